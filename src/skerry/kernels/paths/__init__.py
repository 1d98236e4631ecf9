"""One class for each algorithm: when it applies, the code it needs generated, and its arrays."""
