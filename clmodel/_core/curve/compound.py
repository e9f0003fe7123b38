"""The compounding function H: the two built-in ones and the user's own."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from typing import SupportsIndex

import numpy as np
from numpy.typing import ArrayLike

from clmodel._core.curve.kernels import RANGE_TOLERANCE, Kernel, Multilinear, Numerical

# A multilinear H is held as its 2^m corners, which for more components than this is too many.
_MAX_CORNER_AXES = 8
# H is multilinear if its corners reproduce it to within rounding.
_MULTILINEAR_TOLERANCE = 1e-14
# Half the width of the central difference against which a user's gradient is checked.
_DIFFERENCE = 1e-6


class Compound:
    """A function H that joins several logistic regressions into one probability.

    Parameters
    ----------
    func : callable
        ``func(u_1, ..., u_m)`` on arrays of component probabilities. It must work
        elementwise and stay within [0, 1].
    names : sequence of str
        A name for each component. The first takes the main formula; the others become
        keywords of the model.
    grad : callable, optional
        ``grad(u_1, ..., u_m)`` returns the m partial derivatives of `func`. It is checked
        against `func`. Without it the derivatives are worked out for you.

    Notes
    -----
    A `func` that is linear in each component, as any rule built from independent events is,
    gets exact derivatives and tails that never underflow. Any other is differentiated
    numerically unless `grad` is given. It is also seen only through floats, so where it is
    within 1e-9 of 1 the remainder is extrapolated, as a sum of one power of each component.

    Examples
    --------
    An event that needs two independent things to happen:

    >>> import clmodel as cl
    >>> cl.Compound(lambda a, b: a * b, ["applies", "accepted"])
    Compound(names=['applies', 'accepted'])
    """

    def __init__(
        self,
        func: Callable[..., ArrayLike],
        names: Sequence[str],
        grad: Callable[..., Iterable[ArrayLike]] | None = None,
    ) -> None:
        if isinstance(names, str) or not len(names):
            raise ValueError(f"names must be a list with one name per component, not {names!r}.")
        if not all(isinstance(name, str) and name.isidentifier() for name in names):
            raise ValueError(f"names must be usable as keywords; got {list(names)}.")
        if len(set(names)) < len(names):
            raise ValueError(f"names must differ from each other; got {list(names)}.")
        self.func, self.names, self.grad = func, tuple(names), grad
        with np.errstate(all="ignore"):
            points = np.random.default_rng(0).uniform(0.02, 0.98, (len(names), 200))
            values = self._probe(points)
            if grad is not None:
                self._check_grad(grad, points)
            self._kernel = self._choose_kernel(points, values)

    def __repr__(self) -> str:
        return f"Compound(names={list(self.names)})"

    def __reduce_ex__(self, protocol: SupportsIndex) -> str | tuple[object, ...]:
        # A copy or a pickle of a built-in compound is that compound again.
        name = built_in_name(self)
        return super().__reduce_ex__(protocol) if name is None else (built_in, (name,))

    def _probe(self, points: np.ndarray) -> np.ndarray:
        """Evaluate `func`, and refuse anything but a probability for each point."""
        try:
            values = np.asarray(self.func(*points.copy()), dtype=float)
        except (TypeError, ValueError) as error:
            raise ValueError(
                f"func must take {len(self.names)} arrays, one for each of {list(self.names)}, "
                f"and work elementwise; calling it so failed with: {error}"
            ) from error
        if values.shape != points.shape[1:]:
            raise ValueError("func must work elementwise: it did not return one value per row.")
        wrong = ~((values >= -RANGE_TOLERANCE) & (values <= 1.0 + RANGE_TOLERANCE))
        if wrong.any():
            at = ", ".join(f"{n}={x:.3g}" for n, x in zip(self.names, points[:, wrong][:, 0]))
            raise ValueError(
                f"func must stay within [0, 1], but gives {values[wrong][0]:.4g} at {at}."
            )
        return values

    def _check_grad(self, grad: Callable[..., Iterable[ArrayLike]], points: np.ndarray) -> None:
        given = [np.asarray(x) for x in grad(*points.copy())]
        if len(given) != len(self.names):
            raise ValueError(
                f"grad must return {len(self.names)} derivatives, one for each of "
                f"{list(self.names)}; it returned {len(given)}."
            )
        shifts = _DIFFERENCE * np.eye(len(given))[:, :, None]
        for name, shift, claimed in zip(self.names, shifts, given):
            actual = (self._probe(points + shift) - self._probe(points - shift)) / (2 * _DIFFERENCE)
            if not np.allclose(claimed, actual, rtol=1e-5, atol=1e-7):
                error = np.max(np.abs(claimed - actual))
                raise ValueError(
                    f"grad is wrong for {name!r}: it differs from the numerical derivative of "
                    f"func by up to {error:.3g}. Correct it, or leave it out."
                )

    def _choose_kernel(self, points: np.ndarray, values: np.ndarray) -> Kernel:
        size = len(self.names)
        if size <= _MAX_CORNER_AXES:
            grid = np.indices((2,) * size, dtype=float)
            self._probe(np.clip(grid.reshape(size, -1), 1e-9, 1 - 1e-9))
            corners = np.asarray(self.func(*grid.reshape(size, -1)), dtype=float)
            if np.isfinite(corners).all():
                exact = Multilinear(np.clip(corners.round(15), 0, 1).reshape((2,) * size))
                if np.allclose(
                    exact.value(list(points)), values, rtol=0, atol=_MULTILINEAR_TOLERANCE
                ):
                    return exact
        return Numerical(self.func, self.grad, size, {})


def _asymptote(threshold: np.ndarray, lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
    return lower * (1 - threshold) + upper * threshold


def _efficacy(threshold: np.ndarray, efficacy: np.ndarray, exposure: np.ndarray) -> np.ndarray:
    return exposure * (1 - efficacy * threshold)


BUILT_IN = {
    "asymptote": Compound(_asymptote, ["threshold", "lower", "upper"]),
    "efficacy": Compound(_efficacy, ["threshold", "efficacy", "exposure"]),
}


def built_in(name: str) -> Compound:
    """Return a built-in compound. Pickles name this function."""
    return BUILT_IN[name]


def built_in_name(compound: Compound) -> str | None:
    """Return the name of a built-in compound; None for the user's own."""
    for name, known in BUILT_IN.items():
        # Not by identity, since an earlier release's pickle opens as a new object.
        if compound.func is known.func and compound.names == known.names:
            return name
    return None


def kernel_of(compound: Compound) -> Kernel:
    """Return what evaluates and differentiates a compound's H."""
    return compound._kernel
