"""Checks against the circuits: of anyone's function, of a table of their answers, and of our own engines."""
