"""The compiled engine: the same process, generated from the rules and compiled with Numba."""
