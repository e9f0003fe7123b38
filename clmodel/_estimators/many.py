"""A model for each group of rows."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Mapping, Sequence
from dataclasses import fields
from functools import partial
from typing import Any, cast

import numpy as np

from clmodel._data import as_frame
from clmodel._data.by import check_by, split_by
from clmodel._data.formula.rowwise import is_rowwise
from clmodel._estimators.many_results import ForEachResults
from clmodel._estimators.model import CompoundModel, callers_namespace, record_of
from clmodel._estimators.results import CompoundResults, fit_of
from clmodel._model.fitting import FitOptions
from clmodel._model.many import Many, build_each, one_warning
from clmodel._model.outcome import Outcome, require_any
from clmodel._model.record import Model
from clmodel._resampling.many import LABEL, fit_each
from clmodel._resampling.repeat import map_in_parallel
from clmodel._storage.files import KINDS, Kind, Reduced, reduce
from clmodel._storage.schema.many import MANY_MODELS
from clmodel._types import Hypothesis, Namespace
from clmodel._warnings import warn

# The arguments of from_formula that are formulas, besides the components'.
_FORMULAS = ("formula", "biomarker", "slope", "dispersion")


class ForEachModel(CompoundModel):
    """A model that can be made for each group of rows."""

    @classmethod
    def for_each(
        cls,
        by: str | Sequence[str],
        *args: object,
        eval_env: Namespace = None,
        **options: object,
    ) -> ForEach:
        """Make the same model for each group of rows, to be fitted apart.

        Parameters
        ----------
        by : str or list of str
            The column or columns whose values make the groups. A row in which one is missing is
            dropped, unless ``missing="raise"``.
        *args, eval_env, **options
            The arguments of ``from_formula``. Each group is taken as a ``subset``, so it has its
            own doses, categories and stateful transforms, and a survey's design stays whole.

        Returns
        -------
        ForEach
            Its ``fit`` gives tables of statuses, of coefficients and of each derived quantity.

        Raises
        ------
        ValueError
            If the model can be made for no group.

        Examples
        --------
        >>> import clmodel as cl
        >>> table = {
        ...     "strain": ["A"] * 4 + ["B"] * 4,
        ...     "dose": [1, 2, 4, 8, 2, 4, 8, 16],
        ...     "dead": [2, 7, 14, 19, 1, 6, 12, 18],
        ... }
        >>> fits = cl.CompoundLogit.for_each(
        ...     "strain", "dead ~ 1", table, trials=20, biomarker="np.log(dose)", lower=0, upper=1
        ... ).fit()
        >>> fits.threshold()[["strain", "estimate"]].round(1)
          strain  estimate
        0      A       2.6
        1      B       6.3
        """
        columns = check_by(by)
        signature, environment = inspect.signature(cls.from_formula), callers_namespace(eval_env)
        given = signature.bind(*args, eval_env=environment, **options).arguments
        components = given.pop("components", {})
        data, missing = given["data"], given.get("missing", "drop")
        split = split_by(columns, data, given.pop("subset", None), missing)

        def build(mask: np.ndarray) -> Model:
            return record_of(cls.from_formula(**given, **components, subset=mask), "model")

        formulas = [*(given.get(name) for name in _FORMULAS), *components.values()]
        frame, names = as_frame(data), environment.namespace
        rowwise = all(is_rowwise(x, frame, names) for x in formulas if isinstance(x, str))
        return ForEach(build_each(split, build, rowwise))


def _public(model: Model) -> CompoundModel:
    """Return the model of whichever class made the record."""
    name = "CompoundLogit" if model.has_likelihood else "CompoundGEE"
    return cast(CompoundModel, KINDS[name].wrap(model))


class ForEach:
    """The same model for each group of rows, from ``for_each``. Call `fit`."""

    def __init__(self, models: Many[Model]) -> None:
        self._models = models
        self._kind = type(_public(next(x.value for x in models.outcomes if x.value is not None)))

    def __reduce__(self) -> Reduced:
        return reduce("ForEach", self._models)

    def __repr__(self) -> str:
        keys = self._models.keys
        return f"<ForEach: {self._kind.__name__}, {len(keys):,} groups by {', '.join(keys.names)}>"

    def fit(self, *, n_jobs: int | None = None, **options: object) -> ForEachResults:
        """Fit every group. A group that cannot be fitted does not stop the rest.

        Parameters
        ----------
        n_jobs : int, optional
            As in joblib. It does not change the results.
        **options
            For the single model's ``fit``, such as ``penalty="weak"``.

        Returns
        -------
        ForEachResults

        Raises
        ------
        ValueError
            If no group can be fitted.

        Warns
        -----
        FitWarning
            Once, with a count of the statuses, if any single fit would have warned.
        """
        return self._fit("fit", options, n_jobs)

    def fit_constrained(
        self, constraints: Hypothesis, *, n_jobs: int | None = None, **options: object
    ) -> ForEachResults:
        """Fit every group under the same linear constraints.

        Parameters
        ----------
        constraints : str or tuple
            As in the single model's ``fit_constrained``.
        n_jobs, **options
            As in `fit`.

        Returns
        -------
        ForEachResults
        """
        return self._fit("fit_constrained", {"constraints": constraints, **options}, n_jobs)

    def _fit(self, name: str, options: dict[str, Any], n_jobs: int | None) -> ForEachResults:
        models, method = self._models, getattr(self._kind, name)
        if _are_plain(options, method):
            fits = fit_each(models, FitOptions(**options), n_jobs)
        else:
            task = partial(_fit_alone, partial(method, **options))
            public = models.then(_public).outcomes
            done: Many[CompoundResults] = models.having(
                map_in_parallel(task, public, n_jobs, LABEL)
            )
            fits = done.then(partial(fit_of, option="results"))
        require_any(fits.outcomes, "could be fitted")
        if message := one_warning(fits):
            warn(message)
        return ForEachResults(fits)


def _are_plain(options: Mapping[str, object], method: Callable[..., object]) -> bool:
    """Say whether `method` would do no more with `options` than put them in a `FitOptions`."""
    known = {field.name for field in fields(FitOptions)} & set(inspect.signature(method).parameters)
    return set(options) <= known and options.get("maxiter", 0) is not None


def _fit_alone(
    fit: Callable[[CompoundModel], CompoundResults], model: Outcome[CompoundModel]
) -> Outcome[CompoundResults]:
    return model.then(fit)


KINDS["ForEach"] = Kind(MANY_MODELS, ForEach)
