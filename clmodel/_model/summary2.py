"""The summary in the layout of statsmodels' ``summary2``, whose tables are DataFrames."""

from __future__ import annotations

import copy
import html
from collections.abc import Sequence

import pandas as pd
from statsmodels.iolib.summary2 import Summary as StatsmodelsSummary2

from clmodel._model.tables import Summary


class Summary2(StatsmodelsSummary2):
    """The facts, coefficients and notes of a `Summary`.

    Parameters
    ----------
    summary : Summary
    coefficients : DataFrame
        The numbers in its blocks.
    float_format : str
    """

    def __init__(self, summary: Summary, coefficients: pd.DataFrame, float_format: str) -> None:
        super().__init__()
        facts, first_block = summary.tables[:2]
        head: Sequence[str] = first_block.data[0]
        self.add_title(facts.title)
        self.add_df(pd.DataFrame(facts.data), index=False, header=False, align="l")
        table = coefficients.set_axis(["Coef.", "Std.Err.", *head[3:]], axis=1)
        self.add_df(table, float_format=float_format)
        for note in (summary.extra_txt or "").splitlines():
            self.add_text(note)

    def as_html(self) -> str:
        """Return the summary as HTML, in which the user's names stay text."""

        def escaped(cell: object) -> object:
            return html.escape(cell) if isinstance(cell, str) else cell

        shown = copy.copy(self)
        shown.tables = [x.map(escaped).rename(index=escaped, columns=escaped) for x in self.tables]
        shown.extra_txt = [html.escape(text) for text in self.extra_txt]
        return str(StatsmodelsSummary2.as_html(shown))
