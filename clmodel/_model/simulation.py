"""Drawing responses from a model."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from clmodel._core.curve.problem import Problem
from clmodel._core.equations.correlations import INDEPENDENCE
from clmodel._core.simulate import Sampler
from clmodel._model.fitting import Fitting
from clmodel._options import whole_number
from clmodel._warnings import warn


class Simulation(Fitting):
    """A model that can also draw responses."""

    def simulate(
        self, params: ArrayLike, nsim: int = 1, *, rho: float = 0.0, rng: Any = None
    ) -> np.ndarray:
        """Draw responses for the model's rows.

        Parameters
        ----------
        params : array_like, Series or dict
        nsim : int
        rho : float
            The correlation between two binary responses of a cluster. It is exchangeable,
            unless the model's ``cov_struct`` is AR(1).
        rng : int or Generator, optional

        Returns
        -------
        ndarray
            Integers of shape (nsim, nobs): 0 or 1, or numbers of successes.

        Raises
        ------
        ValueError
            If these means cannot be given `rho`. The message has the feasible range.
        """
        return self._draw(self._sampler(self._theta(params), rho), nsim, rng)

    def _draw(self, sampler: Sampler, nsim: int, rng: Any) -> np.ndarray:
        drawn = sampler.draw(np.random.default_rng(rng), whole_number("nsim", nsim))
        return self._problem.unsort(drawn).astype(np.int64)

    def _sampler(
        self, theta: np.ndarray, rho: float, nearest: bool = False, problem: Problem | None = None
    ) -> Sampler:
        """Prepare to simulate. An estimated rho may be cut to the `nearest` feasible one."""
        data, kind = self._data, self._rho_model() or INDEPENDENCE
        if not -1 <= rho <= 1:
            raise ValueError(f"rho must be a correlation, between -1 and 1, not {rho}.")
        if rho and data.groups is None:
            raise ValueError("rho is the correlation within clusters: give the model groups=.")
        trials = self._responses.trials
        counts = rho and kind.needs_time and trials is not None
        if counts and np.diff(np.asarray(trials)[0])[np.isfinite(self._problem.gaps[1:])].any():
            raise ValueError(
                "AR(1) counts can be simulated only if the rows of a cluster have the same "
                "number of trials. To bootstrap, use kind='cluster'."
            )
        sampler = Sampler(
            problem or self._problem, theta, None if trials is None else trials[0], kind, rho
        )
        if rho:
            low, high = sampler.feasible()
            beyond = (rho < low - 1e-12) | (rho > high + 1e-12)
            # Rounded inwards, so that both ends can be asked for.
            ends = np.trunc(1e4 * np.array([low.max(), high.min()]) * (1 + 1e-13)) / 1e4 + 0.0
            span = f"the feasible range is {ends[0]:g} to {ends[1]:g}"
            if beyond.any() and not nearest:
                raise ValueError(f"rho={rho:g} cannot be simulated with these means: {span}.")
            if beyond.any():
                warn(
                    f"The fitted means cannot be given rho={rho:.3g} in {beyond.sum()} of "
                    f"{len(beyond)} clusters ({span}); those are simulated with the nearest "
                    "that is feasible."
                )
        return sampler
