"""Compound logistic regression."""
