"""The marginal log-likelihood with its score and curvature, for the solver."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from clmodel._core.equations.constraints import Constraint
from clmodel._core.equations.penalty import Penalty
from clmodel._core.equations.solver import Solution, solve
from clmodel._core.mixed.effects import Effects
from clmodel._core.mixed.quadrature import Posterior, Quadrature

# Once an effect's standard deviation is this many units of its component's predictor, a
# cluster's curve is a step on the scale of the nodes. A barrier stops the solver there.
WIDEST_SPREAD = 100.0
# The barrier is half this times the squared excess of the log spread.
_BARRIER = 10.0
# The solver's tolerance, as a share of the error that a cluster's integral may have.
_TOLERANCE_SHARE = 0.003
# Values are too rough to confirm a gain of under so many of those errors.
_ROUGH_GAIN = 3.0
# The most steps by the score alone. An asymptote on its way to 0 or 1 gains less by e in each.
_FINISHING_STEPS = 10


def derivatives(posterior: Posterior, theta: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return a tile's score and observed information.

    Given u, let a cluster's score be s and its information J. Its marginal score is then E(s),
    and its information ``E(J) - Var(s)``, both under the posterior (Louis's identity). Given u,
    the entry (r, c) of L is an ordinary coefficient, whose column is that of effect r times u_c.
    """
    tile, effects = posterior.tile, posterior.tile.effects
    structure, block = effects.structure, tile.block
    # Each set of parameters: its place in theta, its predictor, its design, and its u or None.
    sets: list[tuple[slice, int, np.ndarray, int | None]] = [
        (part, j, block.designs[j], None) for j, part in enumerate(structure.slices)
    ]
    for at, (r, column) in enumerate(zip(*effects.entries), structure.size):
        own = int(effects.owners[r]), tile.columns[r : r + 1], int(column)
        sets.append((slice(at, at + 1), *own))

    scores, upper = np.zeros((effects.size, len(tile.clusters))), np.zeros((effects.size,) * 2)
    squares = np.zeros_like(upper)
    for u, shares in posterior.nodes():
        _, first, second = tile.derivatives(theta, u)
        row_u, row_shares = tile.by_row(u), tile.by_row(shares)
        given_u = np.empty((effects.size, *shares.shape))
        for a, (part, j, design, c) in enumerate(sets):
            given_u[part] = block.by_cluster(design[:, None] * first[j])
            left = row_shares
            if c is not None:
                given_u[part] *= u[c]
                left = left * row_u[c]
            for other, k, other_design, e in sets[a:]:
                weight = second[min(j, k), max(j, k)]
                if e is None:
                    mean = np.einsum("kn,kn->n", left, weight)
                else:
                    mean = np.einsum("kn,kn,kn->n", left, weight, row_u[e])
                upper[part, other] += (design * mean) @ other_design.T
        weighted = given_u * shares
        scores += weighted.sum(1)
        squares += weighted.reshape(effects.size, -1) @ given_u.reshape(effects.size, -1).T
    return scores.sum(1), np.triu(upper) + np.triu(upper, 1).T - squares + scores @ scores.T


@dataclass(frozen=True, eq=False)
class Likelihood:
    """The `Objective` of a mixed model. All members of a batch have the same responses.

    Attributes
    ----------
    quadrature : Quadrature
    penalty : Penalty, optional
        On the whole of `theta`.
    constraint : callable, optional
    slack : float
        A factor for the tolerances, where fewer digits will do.
    has_value : bool
    """

    quadrature: Quadrature
    penalty: Penalty | None = None
    constraint: Constraint | None = None
    slack: float = 1.0
    has_value: bool = True

    @property
    def effects(self) -> Effects:
        """The random effects."""
        return self.quadrature.clusters.effects

    @property
    def tolerance(self) -> float:
        """The gain in log-likelihood that counts as none."""
        own = _TOLERANCE_SHARE * self.quadrature.ladder.tolerance
        return self.slack * max(own, 1e-9, 1e-14 * self.trials)

    @property
    def trials(self) -> float:
        """The number of trials."""
        return float(self.quadrature.clusters.responses.total[0])

    def scales(self, theta: np.ndarray, members: np.ndarray) -> np.ndarray:
        """Return each coordinate's unit of step length."""
        return self.effects.scales(theta)

    def softening(self, curvature: np.ndarray) -> None:
        """Return no preconditioner."""

    def move(self, theta: np.ndarray, step: np.ndarray) -> np.ndarray:
        """Return the points after `step`."""
        return theta + step

    def unpenalised(self, theta: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
        """Return the log-likelihood, its score and the observed information at one `theta`."""
        value, score, information = 0.0, np.zeros(len(theta)), np.zeros((len(theta),) * 2)
        for posterior in self.quadrature.posteriors(theta):
            own_score, own_information = derivatives(posterior, theta)
            value += float(posterior.loglike.sum())
            score += own_score
            information += own_information
        return value, score, information

    def evaluate(
        self, theta: np.ndarray, members: np.ndarray, observed: bool
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return the penalised value, score and curvature. The curvature is always observed."""
        count, size = theta.shape
        value, score = np.full(count, np.nan), np.zeros((count, size))
        curvature = np.zeros((count, size, size))
        for i in np.flatnonzero(np.isfinite(theta.sum(1))):
            value[i], score[i], curvature[i] = self.unpenalised(theta[i])
        if self.penalty is not None:
            distance = theta - self.penalty.centre
            gradient = distance @ self.penalty.matrix
            value -= 0.5 * (gradient * distance).sum(1)
            score -= gradient
            curvature += self.penalty.matrix
        excess = np.log(np.maximum(self.effects.spreads(theta) / WIDEST_SPREAD, 1.0))
        for i, r in np.argwhere(excess > 0):
            gradient = log_spread_gradient(self.effects, theta[i], r)
            value[i] -= 0.5 * _BARRIER * excess[i, r] ** 2
            score[i] -= _BARRIER * excess[i, r] * gradient
            curvature[i] += _BARRIER * np.outer(gradient, gradient)
        return value, score, curvature


def log_spread_gradient(effects: Effects, theta: np.ndarray, effect: int) -> np.ndarray:
    """Return the gradient of the log of one of `Effects.spreads`."""
    structure, out = effects.structure, np.zeros(effects.size)
    own = theta[structure.size :] * (effects.entries[0] == effect)
    out[structure.size :] = own / (own @ own)
    if effects.in_threshold[effect]:
        out[structure.slices[0]] = structure.bases[0].one
    return out


def maximise(likelihood: Likelihood, start: np.ndarray, maxiter: int) -> Solution:
    """Climb from one `start`; the solution is a batch of one.

    The nodes move with `theta`, so the score is the value's gradient only as nearly as the
    integrals are right. Once the gains are as small as their error, the score alone finishes.
    """
    rough = _ROUGH_GAIN * likelihood.quadrature.tolerance
    found = solve(likelihood, start[None], maxiter, prune=lambda progress: progress.gain < rough)
    if found.converged[0] or found.iterations[0] >= maxiter or not np.isfinite(found.value[0]):
        return found
    last = solve(replace(likelihood, has_value=False), found.theta, _FINISHING_STEPS)
    last = replace(last, iterations=found.iterations + last.iterations)
    gain = last.value[0] - found.value[0]
    if last.converged[0] or gain > rough:
        return last
    # Neither finds more than the error, so this is the top as nearly as it can be known.
    return replace(last if gain > -rough else found, converged=np.ones(1, dtype=bool))
