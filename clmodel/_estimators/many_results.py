"""The results of a fit for each group of rows."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping, Sequence
from functools import partial
from operator import attrgetter, methodcaller
from typing import TYPE_CHECKING, Any, cast

import pandas as pd

from clmodel._estimators.results import CompoundResults, fit_of
from clmodel._inference.quantities.levels import Heights
from clmodel._inference.stacking import as_table, stack
from clmodel._model.fit import Fit
from clmodel._model.many import Many, count_of_statuses, first_note, status_table, without_messages
from clmodel._model.outcome import Outcome, require_any
from clmodel._options import did_you_mean
from clmodel._plots.figures import given
from clmodel._plots.forest import level_axis, plot_forest
from clmodel._plots.many import plot_each, plottable
from clmodel._resampling.repeat import map_in_parallel
from clmodel._storage.files import KINDS, Kind, Reduced, reduce, write
from clmodel._storage.schema.many import MANY_FITS
from clmodel._types import File, Table
from clmodel._warnings import warn

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# What gives no table, and would be slow or would change something before that came to light.
_FOR_ONE_GROUP = ("plot_", "summary", "bootstrap", "simulate", "initialize", "load")


def _public(fit: Fit) -> CompoundResults:
    """Return the results of whichever class made `fit`."""
    name = "CompoundLogitResults" if fit.model.has_likelihood else "CompoundGEEResults"
    return cast(CompoundResults, KINDS[name].wrap(fit))


class ForEachResults(Mapping[Hashable, CompoundResults]):
    """A fit for each group of rows, from ``for_each(...).fit()``.

    ``fits[key]`` is one group's ordinary results, where the key is a tuple if the groups come
    from several columns. As in a dict, ``items()`` gives all the groups that have results.

    Whatever gives a table or a number for a single fit gives one table here, with the groups'
    columns in front: ``fits.threshold()``, ``fits.asymptotes()``, ``fits.params``, ``fits.aic``
    and so on. The arguments are the same. A group that has no answer has one row, in which the
    column ``note`` says why.
    """

    def __init__(self, fits: Many[Fit]) -> None:
        self._results = fits.then(_public)

    def __reduce__(self) -> Reduced:
        return reduce("ForEachResults", self._fits)

    def __repr__(self) -> str:
        by = ", ".join(self._results.keys.names)
        return f"<ForEachResults by {by}: {count_of_statuses(self._fits)}>"

    @property
    def _fits(self) -> Many[Fit]:
        return self._results.then(partial(fit_of, option="results"))

    def _position(self, key: Hashable) -> int:
        many = self._results
        if many.keys.nlevels == 1 and isinstance(key, tuple) and len(key) == 1:
            (key,) = key
        if key not in many.positions:
            raise KeyError(
                f"There is no group {key!r}. A key gives {' and '.join(many.keys.names)}, as "
                f"{next(iter(many.positions))!r} does."
            )
        return many.positions[key]

    def __getitem__(self, key: Hashable) -> CompoundResults:
        outcome = self._results.outcomes[self._position(key)]
        if outcome.value is None:
            raise KeyError(f"The group {key!r} could not be fitted: {outcome.error}")
        return outcome.value

    def __iter__(self) -> Iterator[Hashable]:
        many = self._results
        return (key for key, i in many.positions.items() if many.outcomes[i].value is not None)

    def __len__(self) -> int:
        return sum(1 for _ in self)

    def __dir__(self) -> list[str]:
        return sorted({*super().__dir__(), *self._tables()})

    def _tables(self) -> list[str]:
        names = dir(type(next(iter(self.values()))))
        return [name for name in names if not name.startswith(("_", *_FOR_ONE_GROUP))]

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        single = type(next(iter(self.values())))
        if name not in self._tables():
            hint = f" Take it from one group, as in fits[key].{name}, or see summary_frame."
            hint = hint if hasattr(single, name) else did_you_mean(name, dir(self))
            raise AttributeError(f"The results of for_each have no {name!r}.{hint}")
        if not inspect.isfunction(inspect.getattr_static(single, name)):
            return self._table(attrgetter(name), name)

        def method(*args: object, **kwargs: object) -> pd.DataFrame:
            return self._table(methodcaller(name, *args, **kwargs), name)

        method.__name__, method.__doc__ = name, getattr(single, name).__doc__
        return method

    def _table(
        self, function: Callable[[CompoundResults], object], name: str, by_row: bool = False
    ) -> pd.DataFrame:
        def table(results: CompoundResults) -> pd.DataFrame:
            return as_table(function(results), name, results.model.exog_names, by_row)

        # The fits' own warnings have been given.
        fresh = [Outcome(x.value, x.error) for x in self._results.outcomes]
        tables = self._results.having(map_in_parallel(lambda x: x.then(table), fresh, 1, name))
        require_any(tables.outcomes, f"has {name}")
        pairs = enumerate(zip(fresh, tables.outcomes))
        if noted := [i for i, (before, after) in pairs if after.note and not before.error]:
            count = f"{len(noted):,} of {len(fresh):,} groups"
            warn(f"{name} gave a warning or no answer in {count} {first_note(tables, noted)}")
        return stack(tables)

    @property
    def status(self) -> pd.DataFrame:
        """A row for each group, with the columns status, nobs and note.

        The note is what the group's own fit would have warned of. A group that could not be
        fitted is ``"failed"``, with 0 rows used, and its note says why.
        """
        return status_table(self._fits)

    def summary_frame(self, alpha: float = 0.05, **options: object) -> pd.DataFrame:
        """Return every group's coefficient table, with a row for each parameter.

        Parameters
        ----------
        alpha : float
            One minus the confidence level.
        **options
            As for a single fit, such as ``method="profile"``. By default each group that did not
            converge has profile intervals.

        Returns
        -------
        DataFrame
        """
        return self._table(methodcaller("summary_frame", alpha, **options), "summary_frame")

    def get_prediction(self, exog: Table | None = None, which: str = "mean") -> ForEachPrediction:
        """Return every group's predictions, whose ``summary_frame()`` is one table.

        Parameters
        ----------
        exog : DataFrame or dict, optional
            New rows, all of which each group predicts. The default is each group's own rows.
        which : str
            ``"mean"``, or the name of a component.

        Returns
        -------
        ForEachPrediction
        """
        return ForEachPrediction(
            partial(self._table, name="get_prediction", by_row=True), exog, which
        )

    def apply(self, function: Callable[[CompoundResults], object]) -> pd.DataFrame:
        """Return one table of what a function of your own gives for each group.

        Parameters
        ----------
        function : callable
            Takes one group's results, and returns a DataFrame, a Series, a dict or a number.

        Returns
        -------
        DataFrame
        """
        return self._table(function, "value")

    def plot(
        self,
        x: str | None = None,
        *,
        keys: Sequence[Hashable] | None = None,
        ncols: int | None = None,
        **options: object,
    ) -> Figure:
        """Plot each group's curve over its data, in small panels with the same axes.

        Parameters
        ----------
        x : str, optional
            The variable along the axis, as for a single fit.
        keys : list, optional
            The groups to show, in order. The default is all, of which there may be up to 100.
        ncols : int, optional
            The number of panels in a row.
        **options
            For a single fit's ``plot``, such as ``relative=0.5``; but not ``ax`` or ``panels``.

        Returns
        -------
        Figure
            A panel's title gives the status, unless that is ``"converged"``.

        Examples
        --------
        >>> import numpy as np
        >>> import clmodel as cl
        >>> table = {"dose": [1, 2, 4, 8] * 3, "well": np.repeat(list("abc"), 4)}
        >>> table["dead"] = [1, 3, 8, 14, 5, 11, 17, 19, 2, 6, 12, 17]
        >>> fits = cl.CompoundLogit.for_each(
        ...     "well", "dead ~ np.log(dose)", table, trials=20, lower=0, upper=1
        ... ).fit()
        >>> fig = fits.plot(relative=0.5)
        """
        return self._panels("plot", x, keys, ncols, options)

    def plot_protection(
        self,
        x: str | None = None,
        *,
        keys: Sequence[Hashable] | None = None,
        ncols: int | None = None,
        **options: object,
    ) -> Figure:
        """Plot each group's protection against the titre, in small panels with the same axes.

        Parameters
        ----------
        x, keys, ncols
            As in `plot`.
        **options
            For a single fit's ``plot_protection``, such as ``protection=0.8``; but not ``ax``.

        Returns
        -------
        Figure

        Examples
        --------
        >>> import numpy as np
        >>> import clmodel as cl
        >>> table = {"titre": [2, 8, 32, 128, 512] * 2, "site": np.repeat(["a", "b"], 5)}
        >>> table["ill"] = [98, 91, 62, 27, 14, 205, 180, 120, 60, 35]
        >>> fits = cl.CompoundLogit.for_each(
        ...     "site", "ill ~ 1", table, trials=1000, biomarker="np.log2(titre)",
        ...     compound="efficacy",
        ... ).fit()
        >>> fig = fits.plot_protection(protection=0.5)
        """
        return self._panels("plot_protection", x, keys, ncols, options)

    def _chosen(self, keys: Sequence[Hashable] | None) -> list[int]:
        if keys is None:
            return list(range(len(self._results.keys)))
        if isinstance(keys, str) or not isinstance(keys, Iterable):
            raise TypeError(f"keys must be a list of groups, such as {list(self)[:2]}.")
        return [self._position(key) for key in keys]

    def _panels(
        self,
        name: str,
        x: str | None,
        keys: Sequence[Hashable] | None,
        ncols: int | None,
        options: dict[str, object],
    ) -> Figure:
        for option in {"ax", "panels"} & set(options):
            raise TypeError(
                f"{name} makes its own panels. For one group use fits[key].{name}({option}=...)."
            )
        many, log = self._results, cast(bool | None, options.pop("log", None))

        def draw(i: int, x: str, log: bool, ax: Axes) -> None:
            getattr(self[many.keys[i]], name)(x, log=log, ax=ax, **options)

        return plot_each(self._fits, self._chosen(keys), draw, x, log, ncols)

    def plot_levels(
        self,
        at: Table | None = None,
        *,
        relative: Heights = None,
        absolute: Heights = None,
        protection: Heights = None,
        keys: Sequence[Hashable] | None = None,
        variable: str | None = None,
        alpha: float = 0.05,
        sort: bool = False,
        log: bool | None = None,
        ax: Axes | None = None,
        **options: object,
    ) -> Figure:
        """Plot each group's ``biomarker_level`` and its interval, as a forest plot.

        Parameters
        ----------
        at, relative, absolute, protection, variable, alpha, sort, log, ax
            As in `CompoundLogitResults.plot_levels`. The default level is the threshold.
        keys : list, optional
            The groups to show, in order. The default is all.
        **options
            How to make the intervals, such as ``method="profile"``.

        Returns
        -------
        Figure
            A group without a level keeps its row. With over 80 bars, the numbers are left out.

        Examples
        --------
        >>> import numpy as np
        >>> import clmodel as cl
        >>> table = {"dose": [1, 2, 4, 8] * 3, "well": np.repeat(list("abc"), 4)}
        >>> table["dead"] = [1, 3, 8, 14, 5, 11, 17, 19, 2, 6, 12, 17]
        >>> fits = cl.CompoundLogit.for_each(
        ...     "well", "dead ~ np.log(dose)", table, trials=20, lower=0, upper=1
        ... ).fit()
        >>> fig = fits.plot_levels(sort=True)
        """
        many, chosen = self._fits, self._chosen(keys)
        scale = level_axis(list(plottable(many, chosen).values()), variable, log)
        some = ForEachResults(Many(many.keys[chosen], [many.outcomes[i] for i in chosen]))
        wanted = given(relative=relative, absolute=absolute, protection=protection)
        wanted = wanted or {"relative": 0.5}
        table = some.biomarker_level(**wanted, at=at, variable=variable, alpha=alpha, **options)
        return plot_forest(table, next(iter(wanted)), scale, alpha, sort, ax)

    def remove_data(self) -> None:
        """Drop the rows of the data from every group's results.

        The groups' keys stay, as the levels of a category do. Errors and warnings that may quote
        the data go, such as why a group could not be fitted.
        """
        for results in self.values():
            results.remove_data()
        self._results = without_messages(self._fits).then(_public)

    def save(self, fname: File, remove_data: bool = False) -> None:
        """Save the results of all groups in one file, for ``clmodel.load``.

        Parameters
        ----------
        fname : str, path or binary file
            If saving fails, a file that is already there stays as it was.
        remove_data : bool
            Leave the rows of the data out of the file; see `remove_data`. These results keep them.
        """
        saved = ForEachResults(self._fits)
        if remove_data:
            saved.remove_data()
        write(saved, fname)


class ForEachPrediction:
    """Every group's predictions, from `ForEachResults.get_prediction`."""

    def __init__(
        self,
        table: Callable[[Callable[[CompoundResults], object]], pd.DataFrame],
        exog: Table | None,
        which: str,
    ) -> None:
        self._table, self._predict = table, methodcaller("get_prediction", exog, which)

    def summary_frame(self, alpha: float = 0.05, **options: object) -> pd.DataFrame:
        """Return the predictions with their confidence bands, as one table.

        Parameters
        ----------
        alpha : float
            One minus the confidence level.
        **options
            As for a single fit's prediction, such as ``simultaneous=True``.

        Returns
        -------
        DataFrame
            The column ``row`` has the labels of the rows that were predicted.
        """
        return self._table(lambda results: self._predict(results).summary_frame(alpha, **options))


KINDS["ForEachResults"] = Kind(MANY_FITS, ForEachResults)
