"""The parts that `CompoundLogit` and `CompoundGEE` are both made of."""

from __future__ import annotations

from typing import Any

from patsy import EvalEnvironment

from .._analysis.adequacy import Adequacy
from .._analysis.bootstrap import Bootstrap
from .._analysis.margins import Margins
from .._analysis.plots import Plots
from .._analysis.profiles import Profiles
from .._analysis.rates import Rates
from .._model.storage import Storage
from .._model.summary import Summaries
from .._model.wald import WaldTests


class CompoundResults(
    Summaries, WaldTests, Profiles, Bootstrap, Adequacy, Plots, Storage, Rates, Margins
):
    """All that the results of both models offer."""


def callers_namespace(eval_env: Any) -> EvalEnvironment:
    """Return the namespace in which ``from_formula`` was called, or the one asked for."""
    if isinstance(eval_env, dict):
        return EvalEnvironment([eval_env])
    if eval_env == -1:
        return EvalEnvironment([{}])
    return EvalEnvironment.capture(0 if eval_env is None else eval_env, reference=2)
