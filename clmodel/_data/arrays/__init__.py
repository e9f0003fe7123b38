"""Designs from arrays."""
