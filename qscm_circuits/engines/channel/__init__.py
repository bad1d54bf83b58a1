"""The open model's density matrices, in NumPy, compiled, and on circuits."""
