"""The hard threshold model, in which the probability jumps at a cut in a biomarker."""

from __future__ import annotations

from dataclasses import asdict, replace
from functools import cached_property
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from clmodel import _data
from clmodel._core.curve.compound import Compound, built_in_name
from clmodel._core.curve.structure import Basis, Structure
from clmodel._core.hard_threshold.fit import ThresholdProblem
from clmodel._core.hard_threshold.mean import SIDE_BASIS
from clmodel._core.hard_threshold.scan import TIE, best_cut, change_point_cutoff, likelihood_ratio
from clmodel._data import About, Encoder, ModelData
from clmodel._data.formula.terms import parse
from clmodel._estimators.model import callers_namespace
from clmodel._estimators.threshold_results import HardThresholdResults
from clmodel._model.build import as_compound, build_structure, check_controls, free_kernel
from clmodel._model.fitting import FEW_CLUSTERS
from clmodel._storage.files import (
    READERS,
    compound_state,
    data_state,
    read_compound,
    read_data,
    reduce,
)
from clmodel._warnings import warn


class HardThreshold:
    r"""A probability that jumps where a biomarker reaches an unknown cut.

    Most users start from `from_formula`.

    Parameters
    ----------
    endog : array_like
        A two-valued response, counts of successes with `trials`, or two columns of successes
        and failures.
    exog : array_like or None
        The biomarker, which may be -inf. A constant column before it is ignored.
    compound : {"asymptote", "efficacy"} or Compound
        Its first component is the step.
    biomarker : array_like, str or int, optional
        The name or position of the biomarker's column in `exog`, if it is not the last; or its
        values, if `exog` is None.
    trials : array_like, optional
    groups : array_like, optional
        Cluster labels. Standard errors, the cut's interval and the test all allow for them.
    event : optional
        The value of `endog` that counts as 1, where that is not plain.
    missing : {"drop", "raise"}
    **components : array_like or float
        A design for each other component, or its fixed probability. The default is a constant.

    Notes
    -----
    .. math:: P(y = 1) = H(I\{z \ge c\}, u_2, \dots, u_m), \quad
              u_k = \operatorname{expit}(X_k \beta_k)

    By default that is ``lower`` below the cut c and ``upper`` from it on. The efficacy model
    has ``exposure`` below it and ``exposure (1 - efficacy)`` from it on.
    """

    def __init__(
        self,
        endog: ArrayLike,
        exog: ArrayLike | None,
        *,
        compound: str | Compound = "asymptote",
        biomarker: Any = None,
        trials: Any = None,
        groups: Any = None,
        event: Any = None,
        missing: str = "drop",
        **components: Any,
    ) -> None:
        chosen = as_compound(compound)
        data = _data.from_arrays(
            endog,
            exog,
            names=chosen.names,
            components=components,
            biomarker=-1 if biomarker is None and exog is not None else biomarker,
            row_options={"trials": trials, "groups": groups},
            event=event,
            missing=missing,
        )
        self._setup(chosen, data, "exog")

    @classmethod
    def from_formula(
        cls,
        formula: str,
        data: Any,
        subset: Any = None,
        *,
        compound: str | Compound = "asymptote",
        biomarker: str | None = None,
        trials: Any = None,
        groups: Any = None,
        event: Any = None,
        missing: str = "drop",
        eval_env: Any = None,
        **components: Any,
    ) -> HardThreshold:
        """Make the model from patsy formulas, which run as code and so must be trusted.

        Parameters
        ----------
        formula : str
            The response and the biomarker, as in ``"y ~ np.log(dose)"``.
        data : DataFrame or dict
        subset : array_like, optional
            A mask or index labels of the rows to use.
        compound : {"asymptote", "efficacy"} or Compound
        biomarker : str, optional
            The biomarker's term, if `formula` leaves it out.
        trials, groups, event, missing, eval_env
            As in `CompoundLogit.from_formula`.
        **components : str or float
            A formula for each other component, such as ``lower="asthma"``, or its fixed
            probability, such as ``lower=0.5``. The default is ``"1"``.

        Returns
        -------
        HardThreshold
        """
        chosen = as_compound(compound)
        if isinstance(formula, str):
            terms = [":".join(term) for term in parse(formula, repr(formula))[1] if term]
            if len(terms) > 1:
                raise _covariates_error("formula", terms, chosen)
            if not terms and biomarker is None:
                raise ValueError(f"formula must name the biomarker, as 'y ~ z' does: {formula!r}.")
            biomarker = terms[0] if biomarker is None else biomarker
        prepared = _data.from_formula(
            formula,
            data,
            names=chosen.names,
            components=components,
            biomarker=biomarker,
            row_options={"trials": trials, "groups": groups},
            event=event,
            subset=subset,
            missing=missing,
            eval_env=callers_namespace(eval_env),
        )
        model = cls.__new__(cls)
        model._setup(chosen, prepared, "formula")
        return model

    def _setup(self, compound: Compound, data: ModelData, option: str) -> None:
        encoder, covariates, first = data.encoder, data.covariates, compound.names[0]
        z, main = np.asarray(covariates.biomarker), covariates.designs[first]
        if (main != main[0]).any():
            varying = np.array(encoder.columns[first])[(main != main[0]).any(0)].tolist()
            raise _covariates_error(option, [*varying, str(encoder.biomarker)], compound)
        if z.min() == z.max():
            raise ValueError(
                f"The biomarker {encoder.biomarker} has only one value, so it cannot be cut."
            )
        designs = {first: np.ones((len(z), 1))}
        designs |= {k: covariates.designs[k] for k in compound.names[1:] if k not in encoder.fixed}
        linear = replace(data, covariates=replace(covariates, designs=designs, biomarker=None))
        bases = build_structure(compound, linear).bases[1:]
        self._describe(compound, encoder, bases, data.describe(), data)
        check_controls(self._structure, data)

    def _describe(
        self,
        compound: Compound,
        encoder: Encoder,
        bases: list[Basis],
        about: About,
        data: ModelData | None,
    ) -> None:
        self.compound, self._encoder, self._about, self._held = compound, encoder, about, data
        self._structure = Structure(free_kernel(compound, encoder), [SIDE_BASIS, *bases])
        self._free = [name for name in compound.names[1:] if name not in encoder.fixed]
        self._names = [f"{k}.{column}" for k in self._free for column in encoder.columns[k]]

    @property
    def _data(self) -> ModelData:
        if self._held is None:
            raise ValueError("This needs the data, which was removed from these results.")
        return self._held

    @cached_property
    def _problem(self) -> ThresholdProblem:
        data = self._data
        return ThresholdProblem(
            self._structure,
            [data.covariates.designs[name] for name in self._free],
            np.asarray(data.covariates.biomarker),
            data.rows.successes,
            np.ones(len(data.rows.successes)) if data.rows.trials is None else data.rows.trials,
            data.rows.groups,
            built_in_name(self.compound),
            [self._encoder.fixed.get(name) for name in self.compound.names[1:]],
        )

    @property
    def endog_names(self) -> str:
        """The name of the response."""
        return self._about.response

    @property
    def exog_names(self) -> list[str]:
        """The names of the parameters, as ``component.column``. The cut is not among them."""
        return list(self._names)

    def fit(self, *, min_share: float = 0.05) -> HardThresholdResults:
        """Maximise the likelihood over the cuts between distinct values of the biomarker.

        Parameters
        ----------
        min_share : float
            The least share of the trials on each side of the cut. Without it a few rows at one
            end, fitted perfectly, can beat a real threshold. 0 allows every cut.

        Returns
        -------
        HardThresholdResults

        Warns
        -----
        FitWarning
            Once, if a parameter is at a limit or undefined, the response is flat, `min_share`
            rules out a far better cut, or there are few clusters.

        Notes
        -----
        Of equally good cuts the lowest is taken. Every cut is fitted, unless there is no
        closed form and the data are large (some 3,000 rows with a continuous covariate). Then
        the search goes from coarse to fine, and the summary says so.
        """
        if not isinstance(min_share, Real) or not 0 <= float(min_share) <= 0.5:
            raise ValueError(f"min_share must be between 0 and 0.5, not {min_share!r}.")
        problem, data, clusters = self._problem, self._data, self._about.n_groups
        if clusters is not None and clusters <= max(len(self._names), 1):
            raise ValueError(
                f"groups has too few clusters: {clusters} cannot give a covariance of "
                f"{len(self._names)} parameters."
            )
        allowed = problem.allowed(problem.yes + problem.no, min_share)
        if not allowed.any():
            raise ValueError(
                f"No cut in {self._encoder.biomarker} leaves min_share={min_share:g} of the "
                "trials on each side. Lower min_share."
            )
        values, starts = problem.profile(min_share)
        if not np.isfinite(values[allowed]).any():
            fixed = ", ".join(f"{k}={p:g}" for k, p in self._encoder.fixed.items())
            raise ValueError(
                f"With {fixed}, every cut that min_share={min_share:g} allows makes some "
                "outcome impossible. Leave that component free, or lower min_share."
            )
        at = int(best_cut(values, allowed))
        found = problem.fit(at, None if starts is None else starts[at])
        values += np.sum(data.log_binomials())
        cautions = self._cautions(values, allowed, found.params, found.converged)
        notes = list(cautions)
        if not problem.exhaustive:
            notes.append("There are too many cuts to fit each: the search went coarse to fine.")
        fit = {
            **vars(found),
            "at": at,
            "gap": tuple(problem.ends[at : at + 2].tolist()),
            "llf": float(values[at]),
            "profile": values,
            "min_share": float(min_share),
            "notes": notes,
        }
        if cautions:
            warn(" ".join(cautions))
        return HardThresholdResults(self, fit)

    def _cautions(
        self, values: np.ndarray, allowed: np.ndarray, params: np.ndarray, converged: bool
    ) -> list[str]:
        """Return what the user must be told of a fit, each with a remedy."""
        names, z, out = np.array(self._names), self._encoder.biomarker, []
        if not converged:
            out.append("The likelihood was not maximised at the cut. Simplify the components.")
        if likelihood_ratio(values, allowed) < 100 * TIE:
            out.append(
                f"No cut in {z} fits better than no threshold at all, so the cut means nothing."
                + " The efficacy model can only fall: for a rise, use compound='asymptote'."
                * (built_in_name(self.compound) == "efficacy")
            )
        elif 2 * (values[1:-1].max() - values[allowed].max()) > change_point_cutoff(0.05):
            out.append(
                f"A cut at {z} = {self._problem.ends[values[1:-1].argmax() + 2]:.6g} fits far "
                "better, but leaves too few trials on one side. Lower min_share to allow it."
            )
        if np.isinf(params).any():
            out.append(
                "A component is at 0 or 1 for some or all rows, so there is no Wald interval for "
                f"{', '.join(names[np.isinf(params)])}. The other standard errors take that "
                "limit as known."
            )
        if np.isnan(params).any():
            out.append(
                f"At this cut the data do not determine {', '.join(names[np.isnan(params)])}. "
                "Simplify that component, or raise min_share."
            )
        if (clusters := self._about.n_groups) is not None and clusters < FEW_CLUSTERS:
            out.append(f"With only {clusters} clusters, the standard errors are too small.")
        return out

    def _state(self) -> dict[str, Any]:
        return {
            "compound": compound_state(self.compound),
            "bases": [vars(basis) for basis in self._structure.bases[1:]],
            "about": asdict(self._about),
            **data_state(self._encoder, self._held, self._about.nobs),
        }

    @classmethod
    def _from_state(cls, state: dict[str, Any]) -> HardThreshold:
        encoder, data = read_data(state)
        bases = [Basis(**basis) for basis in state["bases"]]
        model = cls.__new__(cls)
        model._describe(
            read_compound(state["compound"]), encoder, bases, About(**state["about"]), data
        )
        return model

    def _without_data(self) -> HardThreshold:
        model = type(self).__new__(type(self))
        model._describe(self.compound, self._encoder, self._structure.bases[1:], self._about, None)
        return model

    def __reduce__(self) -> tuple[Any, tuple[bytes]]:
        return reduce("HardThreshold", self._state())


def _covariates_error(option: str, terms: list[str], compound: Compound) -> ValueError:
    others = " or ".join(f"{name}=" for name in compound.names[1:])
    return ValueError(
        f"{option} must hold the biomarker alone, but there are {', '.join(terms)}. The cut is "
        "the same for all rows" + (f": give covariates to {others}." if others else ".")
    )


READERS["HardThreshold"] = HardThreshold._from_state
READERS["HardThresholdResults"] = lambda state: HardThresholdResults(
    HardThreshold._from_state(state["model"]), state["fit"]
)
