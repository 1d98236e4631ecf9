"""Model files, the expression language and the catalogue."""
