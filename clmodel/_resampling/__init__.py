"""Repeated fits: the bootstrap, cross-validation and simulation studies."""
