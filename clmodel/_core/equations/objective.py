"""The estimating equations: their value, score and curvature, summed over blocks of rows."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from clmodel._core.curve.families.base import RowTerms
from clmodel._core.curve.kernels import Pairs, at_rows
from clmodel._core.curve.links import LOGIT
from clmodel._core.curve.mean import Mean
from clmodel._core.curve.own_slopes import OwnSlopes
from clmodel._core.curve.problem import Problem, Responses, times
from clmodel._core.equations.by_cell import CellLikelihood, Sums
from clmodel._core.equations.constraints import Constraint
from clmodel._core.equations.correlations import INDEPENDENCE, Correlation
from clmodel._core.equations.penalty import Penalty

# The least gain in log-likelihood that counts, and the rounding error that each trial adds.
_TOLERANCE, _ROUNDING_PER_TRIAL = 1e-9, 1e-14
# A curvature is stiff if it is this many times what the trials and the penalty usually give.
_STIFF = 100.0
# Half the width of the central difference that gives the tails' second derivatives.
_TAIL_DIFFERENCE = 1e-4


@dataclass(frozen=True)
class Equations:
    """A batch of estimating equations on the same rows: the `Objective` of an ordinary fit.

    Attributes
    ----------
    problem : Problem
    responses : Responses
    owner : ndarray
        For each member of the batch, which of the responses it fits.
    penalty : Penalty, optional
    constraint : callable, optional
    correlation : Correlation
        The working correlation. With independence these are the likelihood equations.
    rho : ndarray, optional
        For each of the responses.
    frozen : ndarray, optional
        For each member, the coordinates that must not move.
    """

    problem: Problem
    responses: Responses
    owner: np.ndarray
    penalty: Penalty | None = None
    constraint: Constraint | None = None
    correlation: Correlation = INDEPENDENCE
    rho: np.ndarray | None = None
    frozen: np.ndarray | None = None

    @property
    def has_value(self) -> bool:
        """Whether there is a likelihood, of which the score is the gradient."""
        return self.correlation.independent

    @cached_property
    def trials(self) -> float:
        """The most trials that any of the responses has."""
        return float(self.responses.total.max())

    @cached_property
    def tolerance(self) -> float:
        """The gain in log-likelihood that counts as none. Rounding grows with the data."""
        return max(_TOLERANCE, _ROUNDING_PER_TRIAL * self.trials)

    @property
    def allows_steps(self) -> bool:
        """Whether the curve can be a step or flat; a penalty on the slope rules both out."""
        structure = self.problem.structure
        if self.problem.offset is not None and structure.bases[0].level and not structure.biomarker:
            # The offset is the whole curve, and no parameter can make it steeper or flatter.
            return False
        slope = structure.slices[0]
        return self.penalty is None or not self.penalty.matrix.diagonal()[slope].all()

    def scales(self, theta: np.ndarray, members: np.ndarray) -> np.ndarray:
        """Return each coordinate's unit of step length, 0 for the frozen ones."""
        scale = self.problem.structure.scales(theta)
        return scale if self.frozen is None else scale * ~self.frozen[members]

    def move(self, theta: np.ndarray, step: np.ndarray) -> np.ndarray:
        """Return the points after `step`; see `Structure.move`."""
        return (self.own_slopes or self.problem.structure).move(theta, step)

    @property
    def own_slopes(self) -> OwnSlopes | None:
        """The groups whose steps have units of their own. A constraint may tie them together."""
        return self.problem.own_slopes if self.constraint is None else None

    @property
    def metric(self) -> Callable[[np.ndarray], np.ndarray] | None:
        """The solver's `metric`, if these equations need one."""
        return None if self.own_slopes is None else self.own_slopes.metric

    def softening(self, curvature: np.ndarray) -> np.ndarray | None:
        """Return symmetric matrices that shrink the stiffest directions; None if none is stiff.

        A steep curve in the linear form is so stiff across its threshold that rounding would
        hide every other eigenvalue. `curvature` is in the units of `scales`.
        """
        if self.problem.structure.biomarker:
            return None
        usual = self.trials + (self.penalty.matrix.max() if self.penalty else 0.0)
        stiff = np.abs(curvature.diagonal(0, 1, 2)).max(1) > _STIFF * usual
        if not stiff.any():
            return None
        eigenvalues, axes = np.linalg.eigh(np.nan_to_num(curvature[stiff], posinf=0.0, neginf=0.0))
        shrink = np.sqrt(usual / np.maximum(np.abs(eigenvalues), usual))
        out = np.tile(np.eye(curvature.shape[1]), (len(curvature), 1, 1))
        out[stiff] -= (axes * (1.0 - shrink[:, None, :])) @ axes.swapaxes(1, 2)
        return out

    def evaluate(
        self, theta: np.ndarray, members: np.ndarray, observed: bool
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Evaluate the penalised equations of `members`, each at its row of `theta`.

        Returns
        -------
        value : ndarray
            The log-likelihood. With a working correlation there is none, and this is 0.
        score : ndarray
        curvature : ndarray
            Minus the score's derivative if `observed`, otherwise the expectation of that.
        """
        owner = self.owner[members]
        sums = self._sum_cells(theta, owner, observed) if self.has_value else None
        value, score, curvature = sums or self._sum_rows(theta, owner, observed)
        if self.penalty is not None:
            distance = theta - self.penalty.centre
            gradient = distance @ self.penalty.matrix
            value -= 0.5 * (gradient * distance).sum(1)
            score -= gradient
            curvature += self.penalty.matrix
        return value, score, curvature

    def _make_likelihoods(self) -> Iterable[CellLikelihood | None]:
        structure = self.problem.structure
        for cells in self.problem.cells():
            yield None if cells is None else CellLikelihood(structure, cells, self.responses)

    @cached_property
    def _likelihoods(self) -> list[CellLikelihood | None]:
        return list(self._make_likelihoods())

    def _sum_cells(self, theta: np.ndarray, owner: np.ndarray, observed: bool) -> Sums | None:
        """Return what `_sum_rows` does, or None unless sums by cell are possible and quicker."""
        totals = None
        for block in self._likelihoods if self.problem.is_cached else self._make_likelihoods():
            if block is None or not block.suits(len(theta)):
                return None
            own = block.evaluate(theta, owner, observed)
            totals = (
                own
                if totals is None
                else (totals[0] + own[0], totals[1] + own[1], totals[2] + own[2])
            )
        assert totals is not None
        # An all but impossible outcome needs the kernel's tails.
        deep = np.isnan(totals[0]).nonzero()[0]
        if len(deep):
            for total, exact in zip(totals, self._sum_rows(theta[deep], owner[deep], observed)):
                total[deep] = exact
        return totals

    def _sum_rows(self, theta: np.ndarray, owner: np.ndarray, observed: bool) -> Sums:
        """Return the value, score and curvature of any model, without the penalty."""
        structure = self.problem.structure
        size, positions = structure.size, structure.pair_positions
        value = np.zeros(len(theta))
        # The score, and then the upper blocks of the curvature, flattened.
        sums = np.zeros((len(theta), size + positions[-1, -1] + 1))
        curvature = np.zeros((len(theta), size, size))
        information: np.ndarray | None
        for block, part in self.problem.of_members(owner).tiles(len(theta)):
            data = self.responses.take(owner[part], block.rows)
            mean = Mean(structure, block, theta[part])
            if self.correlation.independent:
                rows, by_component = _row_terms(mean, data, observed)
                information, by_mean = rows.information, rows.score
                further = _further_weights(mean, rows, observed)
                value[part] += rows.value.sum(1)
            else:
                assert self.rho is not None
                rho = self.rho[owner[part]]
                product, by_mean, information = _gee_terms(
                    mean, data, self.correlation, rho, observed
                )
                by_component = [by_mean * slope for slope in mean.slopes]
                curvature[part] += product
                further = {}
            pieces = [
                times(g, x.swapaxes(-1, -2))
                for g, x in zip(mean.chain(by_component), block.designs)
            ]
            if information is not None:
                weights = pair_weights(
                    mean, information, by_mean if observed else None, by_component, further
                )
                pieces += [block.cross(j, k, weights[j, k]) for j, k in sorted(weights)]
            found = np.concatenate(pieces, axis=1)
            sums[part, : found.shape[1]] += found
        curvature += sums[:, size + positions]
        return value, sums[:, :size], curvature


def loglike(problem: Problem, responses: Responses, theta: np.ndarray) -> np.ndarray:
    """Return each fit's log-likelihood under independence, without the family's constant."""
    value = np.zeros(len(theta))
    for block, part in problem.tiles(len(theta)):
        mean = Mean(problem.structure, block, theta[part])
        value[part] += likelihood_terms(mean, responses.take(part, block.rows), True)[0].sum(1)
    return value


def likelihood_terms(
    mean: Mean, data: Responses, observed: bool
) -> tuple[np.ndarray, list[np.ndarray], np.ndarray, np.ndarray]:
    """Return each row's log-likelihood and its derivatives.

    Returns
    -------
    terms : ndarray
    by_component : list of ndarray
        The derivatives with respect to each component's predictor.
    information : ndarray
        Minus the second derivative with respect to the mean, or its expectation.
    by_mean : ndarray
        The first derivative with respect to the mean.
    """
    rows, by_component = _row_terms(mean, data, observed)
    return rows.value, by_component, rows.information, rows.score


def _row_terms(mean: Mean, data: Responses, observed: bool) -> tuple[RowTerms, list[np.ndarray]]:
    """Return the family's terms with the tails in their value, and the derivatives by `eta`."""
    if mean.structure.extras and data.weight is not None:
        # Copies of an overdispersed row are not one larger row.
        own = Responses(data.successes, data.trials).counts
        rows = mean.family.terms(*own, mean.p, mean.q, observed, False).times(data.weight)
    else:
        binary = data.trials is None and data.weight is None
        rows = mean.family.terms(*data.counts, mean.p, mean.q, observed, binary)
    by_component = [rows.score * slope for slope in mean.slopes]
    if rows.extra is not None:
        by_component[-1] = rows.extra.score
    for event, deep, power in rows.tails:
        if deep.any():
            power = np.broadcast_to(power, deep.shape)[deep]
            log_chance, gradient = mean.structure.kernel.tail(at_rows(mean.eta, deep), event)
            rows.value[deep] += power * log_chance
            for out, extra in zip(by_component, gradient):
                out[deep] += power * extra
    return rows, by_component


def _further_weights(mean: Mean, rows: RowTerms, observed: bool) -> Pairs:
    """Return the curvature that does not come through the mean, by pair of predictors."""
    # A logistic tail is straight, so the solver need not pay for its curvature.
    curved = observed and mean.structure.link is not LOGIT
    out = _tail_weights(mean, rows) if curved else {}
    if rows.extra is not None:
        last = len(mean.slopes) - 1
        out |= {(k, last): rows.extra.cross * mean.slopes[k] for k in range(last)}
        out[last, last] = rows.extra.own
    return out


def _tail_weights(mean: Mean, rows: RowTerms) -> Pairs:
    """Return minus the second derivatives of the all but impossible outcomes' log-likelihood."""
    kernel, out = mean.structure.kernel, Pairs()
    for event, deep, power in rows.tails:
        if not deep.any():
            continue
        eta, power = at_rows(mean.eta[: kernel.size], deep), np.broadcast_to(power, deep.shape)
        for k, shift in enumerate(_TAIL_DIFFERENCE * np.eye(kernel.size)[:, :, None]):
            up, down = (kernel.tail(eta + s, event)[1] for s in (shift, -shift))
            for j in range(k + 1):
                weight = out.setdefault((j, k), np.zeros(deep.shape))
                weight[deep] -= power[deep] * (up[j] - down[j]) / (2 * _TAIL_DIFFERENCE)
    return out


@np.errstate(all="ignore")
def tail_hessian(problem: Problem, responses: Responses, theta: np.ndarray) -> np.ndarray:
    """Return the Hessian of the all but impossible outcomes, where `Equations` leaves it out.

    `theta` is one point, for the first of the responses. The whole Hessian of the
    log-likelihood is this less the observed curvature.
    """
    structure, theta = problem.structure, theta.reshape(1, -1)
    out, eye = np.zeros((structure.size, structure.size)), np.eye(structure.kernel.size)
    for block in problem.blocks() if structure.link is LOGIT else ():
        mean = Mean(structure, block, theta)
        rows = _row_terms(mean, responses.take(slice(1), block.rows), True)[0]
        for (j, k), weight in _tail_weights(mean, rows).items():
            deep = weight[0] != 0
            left, right = (mean.gradient(list(eye[i]))[0][:, deep] for i in (j, k))
            out -= (1 + (j != k)) * (left * weight[0, deep]) @ right.T
    return 0.5 * (out + out.T)


def _gee_terms(
    mean: Mean, data: Responses, correlation: Correlation, rho: np.ndarray, observed: bool
) -> tuple[np.ndarray, np.ndarray, np.ndarray | None]:
    """Return the terms of the equations ``D' V^-1 (y - p) = 0``, where D is the mean's gradient.

    Returns
    -------
    product : ndarray
        The part of the curvature that joins rows. Its expectation is ``D' V^-1 D``.
    by_mean : ndarray
        ``V^-1 (y - p)``.
    information : ndarray or None
        Each row's own weight in the rest of the observed curvature.
    """
    inverse_sd, residual = mean.standardised(data.successes, data.trials)
    gradient = mean.gradient([slope * inverse_sd for slope in mean.slopes])
    stacked = np.concatenate([gradient, residual[:, None]], 1)
    both = correlation.weigh(rho, mean.block, data, stacked)
    by_mean, information = both[:, -1] * inverse_sd, None
    if observed:
        # The standard deviation moves with the mean, which changes residual and gradient alike.
        sd_slope = 0.5 * mean.structure.family.variance_slope(mean.p, mean.q) * inverse_sd
        gradient *= (1.0 + residual * sd_slope)[:, None, :]
        information = by_mean * sd_slope * inverse_sd
    return both[:, :-1] @ gradient.swapaxes(1, 2), by_mean, information


def pair_weights(
    mean: Mean,
    information: np.ndarray,
    by_mean: np.ndarray | None,
    by_component: list[np.ndarray],
    further: Pairs | None = None,
) -> Pairs:
    """Return each row's weight in the curvature, for each pair of designs.

    For predictors j and k it is ``information p_j p_k - by_mean p_jk``, where subscripts are
    derivatives of the mean. The expected curvature lacks the last term, and has no `by_mean`.
    Any `further` weights, by pair of `eta`, are added.
    """
    slopes, weights = mean.slopes, {}
    for j, slope in enumerate(slopes):
        left = information * slope
        for k in range(j, len(slopes)):
            weights[j, k] = left * slopes[k]
    if by_mean is not None:
        for pair, second in mean.structure.kernel.second(mean.eta, mean.u, mean.v, slopes).items():
            weights[pair] -= by_mean * second
    for pair, weight in (further or {}).items():
        weights[pair] += weight
    if not mean.structure.biomarker:
        return weights
    # eta = exp(a) (z - b), so its derivatives by a, aa are eta, and by b, ab are -exp(a).
    eta, by_threshold = mean.rise, -mean.steepness
    out = {(j + 1, k + 1): w for (j, k), w in weights.items() if j}
    for k in range(1, len(slopes)):
        out[0, k + 1], out[1, k + 1] = weights[0, k] * eta, weights[0, k] * by_threshold
    own = weights[0, 0] * eta
    if by_mean is not None:
        own -= by_component[0]
    out[0, 0], out[0, 1] = own * eta, own * by_threshold
    out[1, 1] = weights[0, 0] * (by_threshold * by_threshold)
    return out
