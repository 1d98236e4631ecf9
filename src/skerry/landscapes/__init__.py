"""Patches and the links between them: generators, readers and dispersal kernels."""
