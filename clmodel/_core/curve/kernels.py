"""H and its derivatives with respect to the components' linear predictors."""

from __future__ import annotations

import copy
from collections.abc import Callable, Sequence
from itertools import combinations_with_replacement
from typing import Any, TypeVar

import numpy as np
from scipy.special import logsumexp

from clmodel._core.curve.links import LOGIT, Link

Arrays = Sequence[np.ndarray]
Pairs = dict[tuple[int, int], Any]


def at_rows(eta: Arrays, chosen: np.ndarray) -> np.ndarray:
    """Return the predictors where the (batch, rows) mask is True, as (components, chosen)."""
    return np.array([np.broadcast_to(x, chosen.shape)[chosen] for x in eta])


def _compile(table: np.ndarray, axes: tuple[int, ...]) -> Any:
    """Turn corner values into a tree ``(component, at 0, at 1)`` without idle branches."""
    if not axes:
        return float(table)
    low, high = _compile(table[0], axes[1:]), _compile(table[1], axes[1:])
    return low if low == high else (axes[0], low, high)


def _fold(tree: Any, u: Arrays, v: Arrays) -> Any:
    """Evaluate a tree from `_compile` at ``u``, where ``v`` is ``1 - u``."""
    if isinstance(tree, float):
        return tree
    k, low, high = tree
    left = None if low == 0.0 else v[k] if low == 1.0 else v[k] * _fold(low, u, v)
    if high == 0.0:
        return left
    right = u[k] if high == 1.0 else u[k] * _fold(high, u, v)
    return right if left is None else left + right


_K = TypeVar("_K", bound="_Linked")


class _Linked:
    """The links of a kernel's `size` components: `link` for the first, and then logits."""

    size: int
    link: Link = LOGIT

    @property
    def links(self) -> tuple[Link, ...]:
        """One for each component."""
        return (self.link,) + (LOGIT,) * (self.size - 1)

    def with_link(self: _K, link: Link) -> _K:
        """Return the same H with another link for its first component."""
        if link is self.link:
            return self
        out = copy.copy(self)
        out.link = link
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

    def _derivative(self, table: np.ndarray, *along: int) -> Any:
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

    def first(self, eta: Arrays, u: Arrays, v: Arrays) -> tuple[Any, Any, list[np.ndarray]]:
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
        log_u, log_v = zip(*(link.log_probabilities(x) for link, x in zip(self.links, eta)))
        by_u, by_v = zip(*(link.log_probability_slopes(x) for link, x in zip(self.links, eta)))
        # H is the sum over corners of the value there times a product of u's and v's.
        terms = np.log(table[table > 0])[:, None] + np.where(at_one, log_u, log_v).sum(1)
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
        func: Callable[..., Any],
        grad: Callable[..., Any] | None,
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
        given: dict[int, Any] = {**self._fixed, **dict(zip(self._free, u))}
        # Copies, in case the user's function works in place.
        return [np.array(x) for x in np.broadcast_arrays(*(given[k] for k in sorted(given)))]

    def value(self, u: Arrays) -> np.ndarray:
        """Return H."""
        out = np.asarray(self._func(*self._arguments(u)), dtype=float)
        wrong = (out < -1e-12) | (out > 1.0 + 1e-12)
        if wrong.any():
            raise ValueError(f"compound: func returned {out[wrong][0]:.6g}, outside [0, 1].")
        return np.clip(out, 0.0, 1.0)

    def _slopes(self, eta: Arrays, u: Arrays, v: Arrays) -> list[np.ndarray]:
        if self._grad is not None:
            given = self._grad(*self._arguments(u))
            # A derivative may be infinite at 0 or 1, where its product with the density is 0.
            densities = zip(self._free, self._densities(eta, u, v))
            return [np.where(density > 0, given[k] * density, 0.0) for k, density in densities]

        def change(k: int, h: float) -> np.ndarray:
            cdf = self.links[k].cdf
            up, down = (self.value([*u[:k], cdf(eta[k] + s), *u[k + 1 :]]) for s in (h, -h))
            return up - down

        h = 2e-3
        return [(8 * change(k, h) - change(k, 2 * h)) / (12 * h) for k in range(self.size)]

    def probabilities(self, eta: Arrays, u: Arrays, v: Arrays) -> tuple[np.ndarray, np.ndarray]:
        """Return H and 1 - H."""
        yes = self.value(u)
        no = 1.0 - yes
        lost = no < 1e-9
        if lost.any():
            no[lost] = self._near_one(at_rows(eta, lost))[0]
        return yes, no

    def first(self, eta: Arrays, u: Arrays, v: Arrays) -> tuple[Any, Any, list[np.ndarray]]:
        """Return H, 1 - H and the first derivatives."""
        yes = self.value(u)
        no, slopes = 1.0 - yes, self._slopes(eta, u, v)
        lost = no < 1e-9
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
        u, v = np.array(self._cdf(eta)), np.array(self._sf(eta))
        end = (u > v).astype(float)

        def inside(point: np.ndarray, k: int, distance: Any) -> np.ndarray:
            return self.value([*point[:k], np.abs(end[k] - distance), *point[k + 1 :]])

        power = np.empty_like(u)
        for k in range(self.size):
            top = inside(u, k, 0.0)
            found = np.log2((top - inside(u, k, 4e-4)) / (top - inside(u, k, 2e-4)))
            simple = np.round(2.0 * found) / 2.0
            found = np.where(np.abs(found - simple) < 0.02, simple, found)
            power[k] = np.where(np.isfinite(found) & (found > 0), found, 1.0)
        # Where rounding and the next term of the series do equal harm.
        reach = 1e-16 ** (1.0 / (np.maximum(power, 1.0) + 1.0))
        near = np.minimum(u, v) < reach

        # The point itself, then a step up and a step down in each component.
        h = 2e-3
        steps = h * np.hstack([np.zeros((self.size, 1)), np.eye(self.size), -np.eye(self.size)])
        moved = eta[:, None] + steps[:, :, None]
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

        h = 5e-4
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
