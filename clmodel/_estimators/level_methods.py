"""The methods for biomarker levels, which fits and bootstraps share."""

from __future__ import annotations

import pandas as pd

from clmodel._estimators.analyses import Analyses
from clmodel._inference.benchmark_table import benchmark_table
from clmodel._inference.level_tables import comparison_table, level_table
from clmodel._inference.quantities.benchmark import BenchmarkDose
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

        References
        ----------
        Fieller, E. C. (1954). Some problems in interval estimation. *Journal of the Royal
        Statistical Society B*, 16, 175-185.

        Examples
        --------
        >>> import numpy as np
        >>> import clmodel as cl
        >>> table = {"dose": [0, 10, 30, 100, 300], "tumours": [4, 6, 11, 27, 44]}
        >>> res = cl.CompoundLogit.from_formula(
        ...     "tumours ~ 1", table, trials=50, biomarker="np.log(dose)", upper=1
        ... ).fit()
        >>> res.threshold().drop(columns="note").round(1)
           relative  estimate    se  ci_lower  ci_upper
        0       0.5      96.2  15.9      69.6     133.1
        >>> res.threshold(method="fieller").drop(columns="note").round(1)
           relative  estimate    se  ci_lower  ci_upper
        0       0.5      96.2  15.9      64.3     130.8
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

        References
        ----------
        Finney, D. J. (1971). *Probit Analysis*, 3rd edition. Cambridge University Press.

        Examples
        --------
        >>> import numpy as np
        >>> import clmodel as cl
        >>> table = {"dose": [0, 10, 30, 100, 300], "tumours": [4, 6, 11, 27, 44]}
        >>> res = cl.CompoundLogit.from_formula(
        ...     "tumours ~ 1", table, trials=50, biomarker="np.log(dose)", upper=1
        ... ).fit()
        >>> res.biomarker_level(relative=[0.1, 0.9]).drop(columns="note").round(1)
           relative  estimate     se  ci_lower  ci_upper
        0       0.1      24.0    8.7      11.8      48.9
        1       0.9     386.0  104.3     227.2     655.5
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

        References
        ----------
        Finney, D. J. (1971). *Probit Analysis*, 3rd edition. Cambridge University Press.

        Examples
        --------
        >>> import numpy as np
        >>> import clmodel as cl
        >>> table = {"dose": [1, 2, 4, 8] * 2, "sex": list("FFFFMMMM")}
        >>> table["dead"] = [2, 5, 11, 17, 4, 10, 16, 19]
        >>> res = cl.CompoundLogit.from_formula(
        ...     "dead ~ sex + np.log(dose)", table, trials=20, lower=0, upper=1
        ... ).fit()
        >>> ratio = res.compare_levels(method="fieller")
        >>> ratio[["sex", "estimate", "ci_lower", "ci_upper"]].round(2).to_numpy().tolist()
        [['M', 0.58, 0.37, 0.86]]
        """
        if relative is absolute is protection is None:
            relative = 0.5
        heights = {"relative": relative, "absolute": absolute, "protection": protection}
        level = make_level(self._fit.model, heights, at, variable)
        chosen = self._interval(method, nrep, rng, n_jobs)
        return comparison_table(self._fit, level, reference, pvalue, chosen, alpha)

    def benchmark_dose(
        self,
        bmr: Heights = 0.1,
        risk: str = "extra",
        at: Table | None = None,
        *,
        variable: str | None = None,
        alpha: float = 0.05,
        method: str = "auto",
        nrep: int | None = None,
        rng: Seed = None,
        n_jobs: int | None = None,
    ) -> pd.DataFrame:
        """Return the dose that raises the risk by `bmr` over the risk at dose 0.

        Parameters
        ----------
        bmr : float or list
            The benchmark response: 0.1 for 10%.
        risk : {"extra", "added"}
            Extra risk is ``(P(dose) - P(0)) / (1 - P(0))``, and added risk ``P(dose) - P(0)``.
        at : DataFrame or dict, optional
            Covariate values. The default is their combinations in the data, if they are few.
        variable : str, optional
            The dose's variable, if the linear form has several numeric ones.
        alpha : float
            What each limit leaves out on its own side. With 0.05 each is a one-sided 95% limit,
            and together they are a 90% interval.
        method, nrep, rng, n_jobs
            How to make the limits, as in the results' ``conf_int``, except that for a fit
            ``"auto"`` is always ``"profile"``.

        Returns
        -------
        DataFrame
            The covariates, then bmr, risk, bmd, bmdl, bmdu and note, in the units of the dose. If
            the fitted curve is flat, falls or levels off too soon, bmd is NaN and the note says
            why. The limits still say where the data allow it to be, and may be 0 or infinite.

        Notes
        -----
        P(0) is the curve where the variable is 0. Write any logarithm in the model, as in
        ``biomarker="np.log(dose)"``: a column of log doses would be read as the dose itself.

        References
        ----------
        Crump, K. S. (1984). A new method for determining allowable daily intakes. *Fundamental
        and Applied Toxicology*, 4, 854-871.

        Examples
        --------
        >>> import numpy as np
        >>> import clmodel as cl
        >>> table = {"dose": [0, 10, 30, 100, 300], "tumours": [4, 6, 11, 27, 44]}
        >>> res = cl.CompoundLogit.from_formula(
        ...     "tumours ~ 1", table, trials=50, biomarker="np.log(dose)", upper=1
        ... ).fit()
        >>> res.benchmark_dose(0.1)[["bmd", "bmdl", "bmdu"]].round(1)
            bmd  bmdl  bmdu
        0  24.0  12.2  43.4
        """
        dose = BenchmarkDose(self._fit.model, bmr, risk, at, variable)
        return benchmark_table(self._fit, dose, self._interval(method, nrep, rng, n_jobs), alpha)
