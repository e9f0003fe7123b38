"""Many rows as a few hundred bins along the curve, for a slope that a sample leaves in doubt.

A sample loses a faint trend, and has steps of its own. Bins keep every response. They are single
rows beside the best steps, which cumulative sums find, and at both ends; away from those they widen
in proportion. A step is then exact, and any curve centred there spans many bins.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from clmodel._core.curve.distinct import distinct_rows
from clmodel._core.curve.families import BINOMIAL
from clmodel._core.curve.problem import Problem
from clmodel._core.equations.objective import Equations
from clmodel._core.search import tuning
from clmodel._core.search.cuts import SortedRows
from clmodel._core.search.starts import Starts


def can_bin(problem: Problem) -> bool:
    """Say whether the rows differ only along one curve, and by a few categories."""
    structure = problem.structure
    if structure.extras or problem.offset is not None or structure.first.stop != 2:
        return False
    if not all(basis.constant for basis in structure.bases[: structure.lead]):
        return False
    others = zip(structure.bases[structure.lead :], problem.indicators[structure.lead :])
    if not all(basis.level or indicators.all() for basis, indicators in others):
        return False
    return 2 ** (structure.size - len(structure.bases) - (not structure.biomarker)) <= (
        tuning.MAX_CELLS
    )


def best_step_gain(equations: Equations) -> float:
    """Return roughly how much the best step raises the log-likelihood above a constant rate."""
    rows, loglike = Starts(equations.problem, equations.responses).main_cuts()
    yes, no = (x.sum(1) for x in equations.responses.counts)
    return float(loglike[rows.can_cut].max(initial=-np.inf) - BINOMIAL.saturated(yes, no)[0])


def binned(equations: Equations, finenesses: Sequence[int]) -> list[Equations]:
    """Return one replicate's equations on bins, for each of some multiples of the usual number."""
    problem, out = equations.problem, []
    rows, loglike = Starts(problem, equations.responses).main_cuts()
    cuts = rows.best_cuts(loglike, tuning.BINNED_CUTS, tuning.BINNED_SPACING)[0]
    categories, codes = _categories(problem), np.empty(problem.n, dtype=np.intp)
    for fineness in finenesses:
        ends = _bin_ends(rows, cuts, fineness)
        codes[rows.order[0]] = np.repeat(np.arange(len(ends)), np.diff(ends, prepend=-1))
        out.append(_averaged(equations, codes * (categories.max() + 1) + categories))
    return out


def _averaged(equations: Equations, codes: np.ndarray) -> Equations:
    """Return the equations with the rows of each code as one, at their mean."""
    problem = equations.problem
    sizes = np.bincount(codes)
    codes, sizes = (np.cumsum(sizes > 0) - 1)[codes], sizes[sizes > 0]
    examples = np.empty(len(sizes), dtype=np.intp)
    examples[codes] = np.arange(problem.n)
    bins = problem.subset(examples)
    if problem.z is not None:
        bins.z = np.bincount(codes, problem.z) / sizes
    else:
        bins.designs[0] = bins.designs[0].astype(float)
        for j in np.flatnonzero(~problem.indicators[0]):
            bins.designs[0][:, j] = np.bincount(codes, problem.designs[0][:, j]) / sizes
    return replace(equations, problem=bins, responses=equations.responses.summed(codes))


def _bin_ends(rows: SortedRows, cuts: np.ndarray, fineness: int) -> np.ndarray:
    """Return the rank of each bin's last row. No bin ends among tied rows."""
    n, index = rows.problem.n, rows.index[0]
    widening = np.log(1 + tuning.BIN_GROWTH / fineness)
    # Beyond this many rows from a cut, the even bins are the narrower.
    reach = n / tuning.EVEN_BINS / tuning.BIN_GROWTH
    distances = np.exp(np.arange(0, np.log(reach), widening)).astype(int)
    around = np.append(cuts, [-1, n - 1])[:, None] + np.concatenate([[0], distances, -distances])
    # Bins of equal length as well as of equal size, so that none spans a wide gap.
    grid = np.linspace(index[0], index[-1], tuning.EQUAL_LENGTH_BINS * fineness)
    lengths = index.searchsorted(grid) - 1
    even = np.linspace(0, n, tuning.EVEN_BINS * fineness, dtype=int)
    wanted = np.concatenate([around.ravel(), even, lengths])
    allowed = np.append(np.flatnonzero(rows.can_cut[0]), n - 1)
    # A tie that holds a wanted end gets a bin of its own.
    after = allowed.searchsorted(np.clip(wanted, 0, n - 1))
    tied = after[allowed[after] > wanted]
    return np.unique(allowed[np.concatenate([after, np.maximum(tied - 1, 0), [-1]])])


def _categories(problem: Problem) -> np.ndarray:
    """Number the rows' combinations of the other components' covariates, and of a dose of 0."""
    structure = problem.structure
    pairs = list(zip(structure.bases, problem.designs))[structure.lead :]
    columns = [design for basis, design in pairs if not basis.level]
    if problem.z is not None and problem.z.min() == -np.inf:
        columns.append(np.isinf(problem.z)[:, None].astype(float))
    return distinct_rows(columns, None)[0] if columns else np.zeros(problem.n, dtype=np.intp)
