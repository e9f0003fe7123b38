"""The public classes of the model with random effects."""
