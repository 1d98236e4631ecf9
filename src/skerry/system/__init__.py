"""Rules tied to a landscape and a start: what both engines run and the limit is derived from."""
