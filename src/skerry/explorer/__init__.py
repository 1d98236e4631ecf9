"""One run, seen as it unfolds: live in a browser, or saved as an animation."""
