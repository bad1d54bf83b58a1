"""Cues, utilities and parameter bounds as plain frozen values."""
