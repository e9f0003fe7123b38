"""The table of marginal effects, which also answers to statsmodels' names."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from clmodel._inference.intervals.base import Interval
from clmodel._inference.quantities.base import Quantity
from clmodel._inference.quantities.margins import SYMBOLS
from clmodel._inference.tables import report
from clmodel._model.fit import Fit
from clmodel._model.tables import Summary, number
from clmodel._options import probability


@dataclass(frozen=True)
class _Request:
    """What a table was made from, so that it can be made again at another level."""

    fit: Fit
    effects: Quantity
    interval: Interval
    alpha: float
    method: str
    at: str


class MarginalEffects(pd.DataFrame):
    """A DataFrame of estimate, se, ci_lower and ci_upper, with statsmodels' names for them too.

    A copy, a part or a pickle of it is a plain DataFrame.
    """

    _request: _Request

    def __reduce__(self) -> tuple[Callable[..., pd.DataFrame], tuple[pd.DataFrame]]:
        # The request holds the data, which a table of estimates must not carry into a file.
        return pd.DataFrame.copy, (self.copy(),)

    @property
    def margeff(self) -> np.ndarray:
        """The estimates."""
        return self["estimate"].to_numpy()

    @property
    def margeff_se(self) -> np.ndarray:
        """Their standard errors."""
        return self["se"].to_numpy()

    @property
    def tvalues(self) -> np.ndarray:
        """The estimates over their standard errors."""
        return self.margeff / np.where(self.margeff_se > 0, self.margeff_se, np.nan)

    @property
    def pvalues(self) -> np.ndarray:
        """The two-sided p-values of `tvalues`."""
        return self._request.fit.reference.pvalue(self.tvalues)

    def conf_int(self, alpha: float | None = None) -> np.ndarray:
        """Return the intervals, as two columns.

        Parameters
        ----------
        alpha : float, optional
            One minus the confidence level. The default is that of the table.
        """
        table, request = self, self._request
        if alpha is not None and alpha != request.alpha:
            table = report(request.fit, request.effects, request.interval, alpha).loc[self.index]
        return table[["ci_lower", "ci_upper"]].to_numpy()

    def summary_frame(self, alpha: float | None = None) -> pd.DataFrame:
        """Return the table with z statistics and p-values, under statsmodels' column names.

        Parameters
        ----------
        alpha : float, optional
            One minus the confidence level. The default is that of the table.
        """
        figures = [self.margeff, self.margeff_se, self.tvalues, self.pvalues, self.conf_int(alpha)]
        # The last name is spelled as statsmodels spells it.
        names = ["Std. Err.", "z", "Pr(>|z|)", "Conf. Int. Low", "Cont. Int. Hi."]
        columns = [SYMBOLS[self._request.method], *names]
        return pd.DataFrame(np.column_stack(figures), self.index, columns)

    def summary(self, alpha: float | None = None) -> Summary:
        """Return the table for printing.

        Parameters
        ----------
        alpha : float, optional
            One minus the confidence level. The default is that of the table.
        """
        request = self._request
        fit, alpha = request.fit, probability("alpha", request.alpha if alpha is None else alpha)
        facts = [("Dep. Variable", fit.model.about.response), ("Method", request.method)]
        facts += [("At", request.at), ("Intervals", request.interval.name)]
        figures = self.summary_frame(alpha).to_numpy()
        z, ends = "t" if fit.use_t else "z", [f"[{alpha / 2:g}", f"{1 - alpha / 2:g}]"]
        block = [["", SYMBOLS[request.method], "std err", z, f"P>|{z}|", *ends]]
        for name, row in zip(self.index, figures):
            tests = [f"{x:.3f}" for x in row[2:4]]
            block.append([str(name), *map(number, row[:2]), *tests, *map(number, row[4:])])
        notes = []
        if fit.status != "converged":
            notes.append(
                f'The status is "{fit.status}". Standard errors and p-values that take a limit as '
                "known can be far too small."
            )
        return Summary("Marginal Effects", facts, [], [block], notes)


def margins_table(
    fit: Fit, effects: Quantity, interval: Interval, alpha: float, method: str, at: object
) -> MarginalEffects:
    """Return the effects with their intervals."""
    plain = report(fit, effects, interval, alpha)
    table = MarginalEffects(plain)
    table.attrs.update(plain.attrs)
    place = at if isinstance(at, str) else "given rows"
    table._request = _Request(fit, effects, interval, alpha, method, place)
    return table
