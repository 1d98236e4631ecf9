"""Limits, statistics, verdicts and plots. Nothing here simulates."""
