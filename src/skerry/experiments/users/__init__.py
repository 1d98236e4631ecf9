"""A user's own Python: how it is loaded, recorded, sent to workers and checked."""
