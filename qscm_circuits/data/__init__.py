"""The panel, and reading it from tables."""
