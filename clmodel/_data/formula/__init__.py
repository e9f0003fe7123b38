"""Designs from patsy formulas."""
