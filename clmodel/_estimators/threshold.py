"""The hard threshold model, in which the probability jumps at a cut in a biomarker."""

from __future__ import annotations

from numpy.typing import ArrayLike

from clmodel import _data
from clmodel._core.curve.compound import Compound
from clmodel._estimators.model import callers_namespace
from clmodel._estimators.threshold_results import HardThresholdResults
from clmodel._model.build import as_compound
from clmodel._model.hard_threshold.build import (
    biomarker_in,
    build_threshold_model,
    refuse_other_options,
)
from clmodel._model.hard_threshold.fitting import fit_threshold
from clmodel._model.hard_threshold.record import ThresholdModel
from clmodel._storage import format1_threshold
from clmodel._storage.files import KINDS, Kind, Reduced, reduce
from clmodel._storage.schema.hard_threshold import THRESHOLD_FIT, THRESHOLD_MODEL
from clmodel._types import Column, Namespace, Table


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
        The number of trials, when the response counts successes.
    groups : array_like, optional
        Cluster labels. Standard errors, the cut's interval and the test all allow for them.
    event : optional
        The value of `endog` that counts as 1, where that is not plain.
    missing : {"drop", "raise"}
        Whether a row with a missing value is left out, or is an error.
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
        biomarker: Column | None = None,
        trials: Column | None = None,
        groups: Column | None = None,
        event: object = None,
        missing: str = "drop",
        **components: ArrayLike,
    ) -> None:
        chosen = as_compound(compound)
        refuse_other_options(chosen, components)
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
        self._record = build_threshold_model(chosen, data, "exog")

    @classmethod
    def from_formula(
        cls,
        formula: str,
        data: Table,
        subset: ArrayLike | None = None,
        *,
        compound: str | Compound = "asymptote",
        biomarker: str | None = None,
        trials: Column | None = None,
        groups: Column | None = None,
        event: object = None,
        missing: str = "drop",
        eval_env: Namespace = None,
        **components: str | float,
    ) -> HardThreshold:
        """Make the model from patsy formulas, which run as code and so must be trusted.

        Parameters
        ----------
        formula : str
            The response and the biomarker, as in ``"y ~ np.log(dose)"``.
        data : DataFrame or dict
            From pandas or Polars. It is not changed.
        subset : array_like, optional
            A mask or index labels of the rows to use.
        compound : {"asymptote", "efficacy"} or Compound
            How the components are joined into one probability.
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

        Examples
        --------
        >>> import clmodel as cl
        >>> trial = {"titre": [0, 10, 20, 40, 80, 160], "infected": [14, 12, 13, 4, 3, 4]}
        >>> res = cl.HardThreshold.from_formula("infected ~ titre", trial, trials=30).fit()
        >>> res.cut
        40.0
        """
        chosen = as_compound(compound)
        refuse_other_options(chosen, components)
        prepared = _data.from_formula(
            formula,
            data,
            names=chosen.names,
            components=components,
            biomarker=biomarker_in(formula, biomarker, chosen),
            row_options={"trials": trials, "groups": groups},
            event=event,
            subset=subset,
            missing=missing,
            eval_env=callers_namespace(eval_env),
        )
        return cls._from_record(build_threshold_model(chosen, prepared, "formula"))

    @classmethod
    def _from_record(cls, record: ThresholdModel) -> HardThreshold:
        model = cls.__new__(cls)
        model._record = record
        return model

    def __reduce__(self) -> Reduced:
        return reduce("HardThreshold", self._record)

    @property
    def compound(self) -> Compound:
        """The function that joins the components."""
        return self._record.compound

    @property
    def endog_names(self) -> str:
        """The name of the response."""
        return self._record.about.response

    @property
    def exog_names(self) -> list[str]:
        """The names of the parameters, as ``component.column``. The cut is not among them."""
        return list(self._record.names)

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
        return HardThresholdResults(self, fit_threshold(self._record, min_share))


KINDS["HardThreshold"] = Kind(
    THRESHOLD_MODEL, HardThreshold._from_record, format1_threshold.upgrade_model
)
KINDS["HardThresholdResults"] = Kind(
    THRESHOLD_FIT,
    lambda fit: HardThresholdResults(HardThreshold._from_record(fit.model), fit),
    format1_threshold.upgrade_fit,
)
