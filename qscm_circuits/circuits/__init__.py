"""PennyLane operations, templates, gradient rules and export."""
