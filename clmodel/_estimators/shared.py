"""The parts that `CompoundLogit` and `CompoundGEE` are both made of."""

from __future__ import annotations

from typing import Any

from patsy import EvalEnvironment

from clmodel._inference.intervals.profile import Profiles
from clmodel._inference.quantities.margins import Margins
from clmodel._inference.quantities.rates import Rates
from clmodel._model.summary import Summaries
from clmodel._model.wald import WaldTests
from clmodel._plots.figures import Plots
from clmodel._resampling.adequacy import Adequacy
from clmodel._resampling.bootstrap import Bootstrap
from clmodel._storage.files import Storage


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
