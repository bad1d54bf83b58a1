"""Readers: each is a small adapter from one format onto the tracks table."""
