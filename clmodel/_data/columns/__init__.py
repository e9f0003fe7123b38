"""Reading and checking single columns."""
