"""Ensembles, sweeps, the result folder and the report."""
