"""What every model and every result share: from arrays to a fit, and from a fit to a table."""
