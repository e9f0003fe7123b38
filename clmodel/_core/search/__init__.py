"""The search for the best of the likelihood's many maxima."""
