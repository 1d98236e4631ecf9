"""The deterministic analysis of an experiment, as `skerry.limit` and `skerry limit` offer it."""
