"""Saved files: their schema, its migrations, and old pickle paths."""
