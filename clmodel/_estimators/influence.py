"""The measures of influence, under statsmodels' names."""

from __future__ import annotations

import numpy as np
import pandas as pd
from scipy.special import fdtrc

from clmodel._inference.influence import influence
from clmodel._model.fit import Fit


class InfluenceResults:
    """How much each row moves the fit. The arrays are in the order of the rows.

    Attributes
    ----------
    hat_matrix_diag : ndarray
        The leverages. They add up to the number of parameters that are not at a limit.
    resid_studentized : ndarray
        The Pearson residuals over ``sqrt(scale * (1 - leverage))``.
    cooks_distance : tuple of ndarray
        Cook's distances, and their upper tail areas in F.
    d_params : ndarray
        The estimates less those without the row, as one step of the fit predicts them. It is NaN
        for a parameter at a limit.
    dfbetas : ndarray
        `d_params` over the standard errors.
    d_fittedvalues_scaled : ndarray
        The same for each row's own fitted value: DFFITS.
    """

    @np.errstate(all="ignore")
    def __init__(self, fit: Fit) -> None:
        found = influence(fit)
        self.hat_matrix_diag, self.resid_studentized = found.leverage, found.residuals
        self.cooks_distance = found.distances, fdtrc(found.rank, fit.df_resid, found.distances)
        self.d_params, self.d_fittedvalues_scaled = found.changes, found.shifts
        self.dfbetas = found.changes / np.where(fit.bse > 0, fit.bse, np.nan)
        self._names, self._index = fit.model.names, fit.model.data.covariates.index

    def summary_frame(self) -> pd.DataFrame:
        """Return the measures as a table with the index of the rows.

        Returns
        -------
        DataFrame
            ``dfb_`` and each parameter's name, then cooks_d, standard_resid, hat_diag and
            dffits_internal.
        """
        table = pd.DataFrame(self.dfbetas, self._index, [f"dfb_{name}" for name in self._names])
        return table.assign(
            cooks_d=self.cooks_distance[0],
            standard_resid=self.resid_studentized,
            hat_diag=self.hat_matrix_diag,
            dffits_internal=self.d_fittedvalues_scaled,
        )
