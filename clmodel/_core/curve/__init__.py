"""The curve: H, the link, scaled coordinates, and the mean at a batch of parameters."""
