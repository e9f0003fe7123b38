"""Plots."""

from .._model.results import ResultsBase


class Plots(ResultsBase):
    """Adds the plots to the results."""
