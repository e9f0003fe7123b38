"""The methods for biomarker levels, which fits and bootstraps share."""

from __future__ import annotations

import pandas as pd

from clmodel._estimators.analyses import Analyses
from clmodel._inference.level_tables import comparison_table, level_table
from clmodel._inference.quantities.levels import Heights, make_level
from clmodel._types import Seed, Table


class LevelMethods(Analyses):
    """Doses, titres or stimuli at which the response reaches a height."""

    def threshold(
        self,
        at: Table | None = None,
        *,
        variable: str | None = None,
        alpha: float = 0.05,
        method: str = "auto",
        nrep: int | None = None,
        rng: Seed = None,
        n_jobs: int | None = None,
    ) -> pd.DataFrame:
        """Return the biomarker level halfway between the asymptotes, the ED50.

        It is ``biomarker_level(relative=0.5)``, and has the same arguments and columns.

        Parameters
        ----------
        at : DataFrame or dict, optional
            Covariate values. The default is their combinations in the data, if they are few.
        variable : str, optional
            The biomarker's variable, if the linear form has several numeric ones.
        alpha : float
            One minus the confidence level.
        method, nrep, rng, n_jobs
            How to make the intervals, as in the results' ``conf_int``.
        """
        level = make_level(self._fit.model, {"relative": 0.5}, at, variable)
        return level_table(self._fit, level, self._interval(method, nrep, rng, n_jobs), alpha)

    def biomarker_level(
        self,
        *,
        relative: Heights = None,
        absolute: Heights = None,
        protection: Heights = None,
        at: Table | None = None,
        variable: str | None = None,
        alpha: float = 0.05,
        method: str = "auto",
        nrep: int | None = None,
        rng: Seed = None,
        n_jobs: int | None = None,
    ) -> pd.DataFrame:
        """Return the dose, titre or stimulus at which the response reaches a height.

        Give exactly one of `relative`, `absolute` and `protection`, as a number or a list.

        Parameters
        ----------
        relative : float or list, optional
            The share of the way from the asymptote at low values to the other: 0.9 is the ED90.
        absolute : float or list, optional
            P(y = 1) itself: 0.75 for 75% correct.
        protection : float or list, optional
            The share by which the risk is below its unprotected level.
        at : DataFrame or dict, optional
            Covariate values. The default is their combinations in the data, if they are few.
        variable : str, optional
            The biomarker's variable, if the linear form has several numeric ones.
        alpha : float
            One minus the confidence level.
        method, nrep, rng, n_jobs
            How to make the intervals, as in the results' ``conf_int``.

        Returns
        -------
        DataFrame
            The covariates, the height under its keyword's name, estimate, se, ci_lower,
            ci_upper and note. Levels are in the variable's units: a dose, for
            ``np.log(dose)``. One that the fitted curve never reaches is NaN, and the note says
            why. A profile interval still says where the data allow it to be.
        """
        heights = {"relative": relative, "absolute": absolute, "protection": protection}
        level = make_level(self._fit.model, heights, at, variable)
        return level_table(self._fit, level, self._interval(method, nrep, rng, n_jobs), alpha)

    def compare_levels(
        self,
        at: Table | None = None,
        *,
        relative: float | None = None,
        absolute: float | None = None,
        protection: float | None = None,
        variable: str | None = None,
        alpha: float = 0.05,
        reference: object = None,
        pvalue: bool = False,
        method: str = "auto",
        nrep: int | None = None,
        rng: Seed = None,
        n_jobs: int | None = None,
    ) -> pd.DataFrame:
        """Compare a biomarker level at each row of `at` with that at a reference.

        The arguments are `biomarker_level`'s; without a height, thresholds are compared.

        Parameters
        ----------
        at : DataFrame or dict, optional
            Covariate values. The default is their combinations in the data, if they are few.
        variable : str, optional
            The biomarker's variable, if the linear form has several numeric ones.
        alpha : float
            One minus the confidence level.
        reference : dict or label, optional
            The covariate values of the row to compare with. The default is the first row.
        pvalue : bool
            Add a column of p-values for equal levels, by the same method as the intervals.
        method, nrep, rng, n_jobs
            How to make the intervals, as in the results' ``conf_int``.
        relative, absolute, protection
            As in ``biomarker_level``.

        Returns
        -------
        DataFrame
            The other rows, with comparison, estimate, se, ci_lower and ci_upper. The table's
            corner and ``attrs["reference"]`` name the reference.
            The comparison is a ratio, the relative potency's inverse, if the biomarker is a
            logarithm, and otherwise a difference.
        """
        if relative is absolute is protection is None:
            relative = 0.5
        heights = {"relative": relative, "absolute": absolute, "protection": protection}
        level = make_level(self._fit.model, heights, at, variable)
        chosen = self._interval(method, nrep, rng, n_jobs)
        return comparison_table(self._fit, level, reference, pvalue, chosen, alpha)
