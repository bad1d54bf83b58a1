"""Angles in; states, decisions and derivatives out."""
