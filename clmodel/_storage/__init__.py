"""Saved files: their schema, its migrations, and old pickle paths."""

from clmodel._storage.old_paths import install

install()
