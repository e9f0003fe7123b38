"""Intervals for any quantity."""
