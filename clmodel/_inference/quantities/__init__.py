"""Functions of the parameters that users ask for."""
