"""Optimisers and covariance. They see a likelihood, and what each parameter declares about itself."""
