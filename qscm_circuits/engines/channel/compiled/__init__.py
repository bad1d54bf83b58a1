"""The open model compiled by Numba, for any number of states."""
