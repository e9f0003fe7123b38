"""H and its derivatives with respect to the components' linear predictors."""

from __future__ import annotations

import copy
from collections.abc import Callable, Iterable, Sequence
from functools import cached_property
from itertools import combinations_with_replacement
from typing import TypeAlias, TypeVar, cast

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import logsumexp

from clmodel._core.curve.links import LOGIT, Link

Arrays = Sequence[np.ndarray]
Pairs = dict[tuple[int, int], np.ndarray]
# A constant, or (component, the tree with it at 0, the tree with it at 1).
Tree: TypeAlias = "float | tuple[int, Tree, Tree]"

# How far rounding may take a user's H outside [0, 1].
RANGE_TOLERANCE = 1e-12
# Under this, 1 - H by subtraction has fewer than seven digits, and is extrapolated instead.
_FEW_DIGITS = 1e-9
# Half-widths of the central differences for first and second derivatives, in the predictor. They
# balance rounding against truncation; the first is large since its formula is of fourth order.
_FIRST_DIFFERENCE, _SECOND_DIFFERENCE = 2e-3, 5e-4
# The power with which H nears 1 is read from this distance and twice it.
_POWER_DISTANCE = 2e-4
# A power that is this close to a multiple of 1/2 is that multiple.
_POWER_TOLERANCE = 0.02


def at_rows(eta: Arrays, chosen: np.ndarray) -> np.ndarray:
    """Return the predictors where the (batch, rows) mask is True, as (components, chosen)."""
    return np.array([np.broadcast_to(x, chosen.shape)[chosen] for x in eta])


def _compile(table: np.ndarray, axes: tuple[int, ...]) -> Tree:
    """Turn corner values into a tree ``(component, at 0, at 1)`` without needless branches."""
    if not axes:
        return float(table)
    low, high = _compile(table[0], axes[1:]), _compile(table[1], axes[1:])
    return low if low == high else (axes[0], low, high)


def _fold(tree: Tree, u: Arrays, v: Arrays) -> np.ndarray:
    """Evaluate a tree at `u`, where `v` is ``1 - u``. A constant stays a float, to broadcast."""
    if not isinstance(tree, tuple):
        return cast("np.ndarray", tree)
    # v low + u high, without the passes over the rows that a 0 or a 1 makes needless.
    k, low, high = tree
    if low == 0.0:
        return u[k] if high == 1.0 else u[k] * _fold(high, u, v)
    left = v[k] if low == 1.0 else v[k] * _fold(low, u, v)
    if high == 0.0:
        return left
    return left + (u[k] if high == 1.0 else u[k] * _fold(high, u, v))


_K = TypeVar("_K", bound="_Linked")


class _Linked:
    """The links of a kernel's `size` components: `link` for the first, and then logits.

    Arguments may have further entries, for a family's own predictors. H ignores them.
    """

    size: int
    link: Link = LOGIT

    @cached_property
    def links(self) -> tuple[Link, ...]:
        """One for each component."""
        return (self.link,) + (LOGIT,) * (self.size - 1)

    def with_link(self: _K, link: Link) -> _K:
        """Return the same H with another link for its first component."""
        if link is self.link:
            return self
        out = copy.copy(self)
        out.link, out.links = link, (link, *self.links[1:])
        return out

    def _cdf(self, eta: Arrays | np.ndarray) -> list[np.ndarray]:
        return [link.cdf(x) for link, x in zip(self.links, eta)]

    def _sf(self, eta: Arrays | np.ndarray) -> list[np.ndarray]:
        return [link.sf(x) for link, x in zip(self.links, eta)]

    def _densities(self, eta: Arrays, u: Arrays, v: Arrays) -> list[np.ndarray]:
        return [link.density(x, a, b) for link, x, a, b in zip(self.links, eta, u, v)]


class Multilinear(_Linked):
    """An H that is linear in each component, as both built-in ones are.

    Such an H is the mean of its corner values under independent coin flips. Both H and
    1 - H are then sums of positive terms, which keeps each tail accurate.

    Parameters
    ----------
    corners : ndarray
        H at every combination of 0 and 1, of shape ``(2,) * m``.
    """

    def __init__(self, corners: np.ndarray) -> None:
        self.corners = corners
        self.size = corners.ndim
        self._yes = self._derivative(corners)
        self._no = self._derivative(1.0 - corners)
        self._first = [self._derivative(corners, k) for k in range(self.size)]
        mixed = {
            (j, k): self._derivative(corners, j, k) for k in range(self.size) for j in range(k)
        }
        self._mixed = {pair: tree for pair, tree in mixed.items() if tree != 0.0}

    def _derivative(self, table: np.ndarray, *along: int) -> Tree:
        for k in reversed(along):
            table = table.take(1, k) - table.take(0, k)
        return _compile(table, tuple(k for k in range(self.size) if k not in along))

    def fix(self, values: dict[int, float]) -> Multilinear:
        """Return H as a function of the components that are not in `values`."""
        table = self.corners
        for k in sorted(values, reverse=True):
            low = table.take(0, k)
            table = low + values[k] * (table.take(1, k) - low)
        return Multilinear(table) if values else self

    def value(self, u: Arrays) -> np.ndarray:
        """Return H."""
        return _fold(self._yes, u, [1.0 - x for x in u]) + 0.0 * sum(u)

    def probabilities(self, eta: Arrays, u: Arrays, v: Arrays) -> tuple[np.ndarray, np.ndarray]:
        """Return H and 1 - H."""
        return _fold(self._yes, u, v), _fold(self._no, u, v)

    def first(
        self, eta: Arrays, u: Arrays, v: Arrays
    ) -> tuple[np.ndarray, np.ndarray, list[np.ndarray]]:
        """Return H, 1 - H and the first derivatives."""
        slopes = [
            _fold(tree, u, v) * link.density(x, a, b)
            for tree, link, x, a, b in zip(self._first, self.links, eta, u, v)
        ]
        return _fold(self._yes, u, v), _fold(self._no, u, v), slopes

    def second(self, eta: Arrays, u: Arrays, v: Arrays, slopes: Arrays) -> Pairs:
        """Return the second derivatives that are not zero, for ``j <= k``."""
        out, density = {}, []
        for k, link in enumerate(self.links):
            # H is linear in u_k, so only the link curves: H_u F'' = (H_u F') (F'' / F').
            out[k, k] = slopes[k] * link.log_density_slope(eta[k], u[k], v[k])
            density.append(link.density(eta[k], u[k], v[k]))
        for (j, k), tree in self._mixed.items():
            out[j, k] = density[j] * (density[k] * _fold(tree, u, v))
        return out

    def tail(self, eta: np.ndarray, event: bool) -> tuple[np.ndarray, np.ndarray]:
        """Return log H (or log(1 - H)) and its gradient where H itself would underflow."""
        table = self.corners if event else 1.0 - self.corners
        at_one = np.argwhere(table > 0)[:, :, None] == 1
        log_u, log_v = np.stack([f.log_probabilities(x) for f, x in zip(self.links, eta)], 1)
        by_u, by_v = np.stack([f.log_probability_slopes(x) for f, x in zip(self.links, eta)], 1)
        # H is the sum over corners of the value there times a product of u's and v's.
        terms = np.log(table[table > 0])[:, None] + np.sum(np.where(at_one, log_u, log_v), 1)
        total = logsumexp(terms, axis=0)
        shares = np.exp(terms - total)[:, None, :]
        return total, (shares * np.where(at_one, by_u, by_v)).sum(0)


class Numerical(_Linked):
    """Any other H, with the user's gradient or finite differences in the linear predictors.

    Parameters
    ----------
    func, grad : callable
        As in `Compound`; `grad` may be None.
    size : int
        The number of components, fixed ones included.
    fixed : dict
        Probabilities by position.
    """

    def __init__(
        self,
        func: Callable[..., ArrayLike],
        grad: Callable[..., Iterable[ArrayLike]] | None,
        size: int,
        fixed: dict[int, float],
    ) -> None:
        self._func, self._grad, self._fixed = func, grad, fixed
        self._free = [k for k in range(size) if k not in fixed]
        self.size = len(self._free)

    def fix(self, values: dict[int, float]) -> Numerical:
        """Return H as a function of the components that are not in `values`."""
        return Numerical(self._func, self._grad, self.size, values)

    def _arguments(self, u: Arrays) -> Sequence[np.ndarray]:
        given: dict[int, np.ndarray | float] = {**self._fixed, **dict(zip(self._free, u))}
        # Copies, in case the user's function works in place.
        return [np.array(x) for x in np.broadcast_arrays(*(given[k] for k in sorted(given)))]

    def value(self, u: Arrays) -> np.ndarray:
        """Return H."""
        out = np.asarray(self._func(*self._arguments(u)), dtype=float)
        wrong = (out < -RANGE_TOLERANCE) | (out > 1.0 + RANGE_TOLERANCE)
        if wrong.any():
            raise ValueError(f"compound: func returned {out[wrong][0]:.6g}, outside [0, 1].")
        return np.clip(out, 0.0, 1.0)

    def _slopes(self, eta: Arrays, u: Arrays, v: Arrays) -> list[np.ndarray]:
        if self._grad is not None:
            arguments = self._arguments(u)
            # A derivative that is constant may come back as one number.
            given = [np.broadcast_to(x, arguments[0].shape) for x in self._grad(*arguments)]
            # A derivative may be infinite at 0 or 1, where its product with the density is 0.
            densities = zip(self._free, self._densities(eta, u, v))
            return [np.where(density > 0, given[k] * density, 0.0) for k, density in densities]

        def change(k: int, h: float) -> np.ndarray:
            cdf = self.links[k].cdf
            up, down = (self.value([*u[:k], cdf(eta[k] + s), *u[k + 1 :]]) for s in (h, -h))
            return up - down

        h = _FIRST_DIFFERENCE
        return [(8 * change(k, h) - change(k, 2 * h)) / (12 * h) for k in range(self.size)]

    def probabilities(self, eta: Arrays, u: Arrays, v: Arrays) -> tuple[np.ndarray, np.ndarray]:
        """Return H and 1 - H."""
        yes = self.value(u)
        no = 1.0 - yes
        lost = no < _FEW_DIGITS
        if lost.any():
            no[lost] = self._near_one(at_rows(eta, lost))[0]
        return yes, no

    def first(
        self, eta: Arrays, u: Arrays, v: Arrays
    ) -> tuple[np.ndarray, np.ndarray, list[np.ndarray]]:
        """Return H, 1 - H and the first derivatives."""
        yes = self.value(u)
        no, slopes = 1.0 - yes, self._slopes(eta, u, v)
        lost = no < _FEW_DIGITS
        if lost.any():
            no[lost], falls = self._near_one(at_rows(eta, lost))
            for slope, fall in zip(slopes, falls):
                slope[lost] = -fall
        return yes, no, slopes

    def _near_one(self, eta: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return 1 - H and its gradient, where subtracting from 1 would leave no digits.

        Each component that is close to 0 or 1 adds a power of its distance from there. The
        power and its factor are read off further in, where H still has digits.
        """
        eta = eta[: self.size]
        u, v = np.array(self._cdf(eta)), np.array(self._sf(eta))
        end = (u > v).astype(float)

        def inside(point: np.ndarray, k: int, distance: np.ndarray | float) -> np.ndarray:
            return self.value([*point[:k], np.abs(end[k] - distance), *point[k + 1 :]])

        power = np.empty_like(u)
        for k in range(self.size):
            top = inside(u, k, 0.0)
            further, nearer = (top - inside(u, k, m * _POWER_DISTANCE) for m in (2, 1))
            found = np.log2(further / nearer)
            simple = np.round(2.0 * found) / 2.0
            found = np.where(np.abs(found - simple) < _POWER_TOLERANCE, simple, found)
            power[k] = np.where(np.isfinite(found) & (found > 0), found, 1.0)
        # The distance at which rounding (1e-16) and the next term of the series do equal harm.
        reach = 1e-16 ** (1.0 / (np.maximum(power, 1.0) + 1.0))
        near = np.minimum(u, v) < reach

        # The point itself, then a shift up and a shift down in each component.
        h = _FIRST_DIFFERENCE
        shifts = h * np.hstack([np.zeros((self.size, 1)), np.eye(self.size), -np.eye(self.size)])
        moved = eta[:, None] + shifts[:, :, None]
        moved_u = np.array(self._cdf(moved))
        distance = np.minimum(moved_u, self._sf(moved))
        corner = np.where(near[:, None], end[:, None], moved_u)
        top = self.value(list(corner))
        out = 1.0 - top
        for k in np.flatnonzero(near.any(1)).tolist():
            share = np.where(near[k], distance[k] / reach[k], 0.0)
            out += (top - inside(corner, k, reach[k])) * share ** power[k]
        up, down = np.split(out[1:], 2)
        return np.maximum(out[0], 0.0), (up - down) / (2 * h)

    def second(self, eta: Arrays, u: Arrays, v: Arrays, slopes: Arrays) -> Pairs:
        """Return the second derivatives, for ``j <= k``."""

        def moved(k: int, h: float) -> list[np.ndarray]:
            at = [*eta[:k], eta[k] + h, *eta[k + 1 :]]
            return self.first(at, self._cdf(at), self._sf(at))[2]

        h = _SECOND_DIFFERENCE
        ends = [(moved(k, h), moved(k, -h)) for k in range(self.size)]
        return {
            (j, k): (ends[k][0][j] - ends[k][1][j]) / (2 * h)
            for j, k in combinations_with_replacement(range(self.size), 2)
        }

    def tail(self, eta: np.ndarray, event: bool) -> tuple[np.ndarray, np.ndarray]:
        """Return log H (or log(1 - H)) and its gradient, as far as floats reach."""
        yes, no, slopes = self.first(list(eta), self._cdf(eta), self._sf(eta))
        chance = yes if event else no
        gradient = np.where(chance > 0, np.array(slopes) / chance, 0.0)
        return np.log(chance), gradient if event else -gradient


Kernel = Multilinear | Numerical
