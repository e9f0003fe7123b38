"""The quantities, intervals, tables and tests that only a mixed model has."""
