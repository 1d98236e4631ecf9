"""Exact answers for small systems: `skerry.exact` and `skerry exact`."""
