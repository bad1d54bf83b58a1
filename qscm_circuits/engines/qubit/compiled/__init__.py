"""The recursion as Numba kernels, which carry several drivers at a time: see ``engines/lanes.py``."""
