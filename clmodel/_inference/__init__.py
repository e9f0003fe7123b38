"""Quantities (what is asked) and intervals (how sure the answer is)."""
