"""What the summary says."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd

from clmodel._core.curve.compound import BUILT_IN
from clmodel._model.results import ResultsBase
from clmodel._model.tables import Summary, number

_EQUATIONS = {
    BUILT_IN["asymptote"]: "lower * (1 - threshold) + upper * threshold",
    BUILT_IN["efficacy"]: "exposure * (1 - efficacy * threshold)",
}


class Summaries(ResultsBase):
    """The coefficient table, to print or to compute with."""

    def _fit_facts(self) -> list[tuple[str, str]]:
        """Return the lines of the summary's head that depend on the method of fitting."""
        raise NotImplementedError

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return the coefficient table.

        Parameters
        ----------
        alpha : float
            One minus the confidence level.

        Returns
        -------
        DataFrame
            With the columns estimate, se, z, pvalue, ci_lower and ci_upper.
        """
        ends = self.conf_int(alpha)
        columns = (self.params, self.bse, self.tvalues, self.pvalues, ends[0], ends[1])
        names = ("estimate", "se", "z", "pvalue", "ci_lower", "ci_upper")
        return pd.DataFrame(dict(zip(names, columns)))

    def summary(
        self,
        yname: str | None = None,
        xname: Sequence[str] | None = None,
        title: str | None = None,
        alpha: float = 0.05,
    ) -> Summary:
        """Summarise the fit, with a block for each component.

        Parameters
        ----------
        yname : str, optional
            A name for the response.
        xname : list of str, optional
            A name for each parameter.
        title : str, optional
        alpha : float
            One minus the confidence level.

        Returns
        -------
        Summary
            Print it, or use its ``as_text``, ``as_html``, ``as_latex`` or ``as_csv``.
        """
        model, table = self.model, self.summary_frame(alpha).to_numpy()
        names = [name for columns in model._encoder.columns.values() for name in columns]
        if xname is not None and len(xname) != len(names):
            raise ValueError(f"xname must have one name for each of {model._names}.")
        rows = [
            [str(name), *_cells(row)] for name, row in zip(names if xname is None else xname, table)
        ]
        head = ["coef", "std err", "z", "P>|z|", f"[{alpha / 2:g}", f"{1 - alpha / 2:g}]"]
        blocks = [
            [[predictor, *head], *rows[part]]
            for predictor, part in zip(model._encoder.columns, model._structure.slices)
            if rows[part]
        ]
        yname = yname or model.endog_names
        facts = [*data_facts(yname, model._about), *self._fit_facts()]
        if self._labels["penalty"] is not None:
            facts += [("Penalty", self._labels["penalty"])]
            facts += [("Effective Df", f"{self.df_effective:.2f}")]
        facts += [("Covariance Type", self.cov_type), ("Status", self.status)]
        notes = list(self.notes)
        if self._labels["constraints"] is not None:
            notes.append(f"Constrained by {self._labels['constraints']}.")
        title = title or f"{type(model).__name__} Results"
        return Summary(title, facts, self._equations(yname), blocks, notes)

    def _equations(self, yname: str) -> list[str]:
        """Write out the model, and say which end of the curve is which."""
        model = self.model
        compound, encoder, event = model.compound, model._encoder, model._about["event"]
        first, z = compound.names[0], encoder.biomarker
        outcome = outcome_name(yname, event)
        lines = [
            f"P({outcome}) = {_EQUATIONS.get(compound, 'H(' + ', '.join(compound.names) + ')')}"
        ]
        if z is not None:
            lines.append(
                f"logit({first}) = exp(log_slope) * ({z} - x'b), with b in the {first} block"
            )
        logits = [name for name in model._components if z is None or name != first]
        if logits:
            lines.append(f"Coefficients are on the logit scale for: {', '.join(logits)}")
        if encoder.fixed:
            lines.append("Fixed: " + ", ".join(f"{k} = {p:g}" for k, p in encoder.fixed.items()))
        if compound in _EQUATIONS:
            low = "lower" if compound is BUILT_IN["asymptote"] else "exposure"
            where = "as the threshold component goes to 0" if z is None else f"at low {z}"
            lines.append(f"{low} is the limit {where}")
        return lines


def outcome_name(yname: str, event: str | None) -> str:
    """Return what the probability is of: an event, or the successes of two-column counts."""
    return yname.partition(" + ")[0] if event is None else f"{yname} = {event}"


def data_facts(yname: str, about: dict[str, object]) -> list[tuple[str, str]]:
    """Return the lines of a summary's head that describe the data."""
    facts = {
        "Dep. Variable": yname,
        "Event": about["event"],
        "No. Observations": about["nobs"],
        "No. Trials": about["n_trials"],
        "Dropped (missing)": about["n_dropped"],
        "No. Clusters": about["n_groups"],
    }
    return [(label, str(value)) for label, value in facts.items() if value is not None]


def _cells(row: np.ndarray) -> list[str]:
    estimate, se, z, pvalue, low, high = row
    if np.isnan(z):
        shown = "undefined" if np.isnan(estimate) else number(estimate)
        return [shown, "fixed" if se == 0 else "nan", *["nan"] * 4]
    return [number(estimate), number(se), f"{z:.3f}", f"{pvalue:.3f}", number(low), number(high)]
