"""The algorithms' half of a kernel.

These files are imported afresh for each model, with its generated code standing in for `.model`.
Its constants are known at compile time, so unused branches cost nothing.

Python calls one algorithm's `simulate`, with a stack of packed workspaces. `cache.py` compiles it.
"""
