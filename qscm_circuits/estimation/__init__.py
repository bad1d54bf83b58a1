"""Optimisers, covariance and the record of a fit. They see a likelihood, never a qubit."""
