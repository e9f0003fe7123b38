"""Profile intervals for one curve on a small table, by brute force and without clmodel.

    region = Region(z, y, n, upper=1)      # or lower=0.5, both, neither, or efficacy=True
    region.top                             # the supremum, with the binomial coefficients
    region.relative(0.5), region.absolute(0.75), region.protection_level(0.5)   # in units of z
    region.lower(), region.upper(), region.log_slope(), region.ceiling()
    region.prediction(z0), region.protection(z0)

Each call returns (least, greatest) over the curves whose likelihood ratio is under the cut-off.
The curves are p = a (1 - u) + b u, with u = cdf(slope (z - t)) and slope > 0, and their limits.
So `lower` (a) is the level at low z, and may be above `upper` (b). In the efficacy model b <= a,
and the ceiling is 1 - b / a. Controls have z = -inf. A level is +inf for a curve that stays short
of the height, and -inf for one that is past it everywhere.

A grid of shapes u, steps and flat curves among them, is crossed with points around each shape's
best (a, b). SLSQP then pushes the most extreme of these to the region's edge. Every end is the
value at a point that was checked to be inside, so an error can only make an interval too short.
"""

import numpy as np
from scipy.optimize import minimize
from scipy.special import expit, gammaln, logit
from scipy.stats import chi2

CUTOFF = chi2.ppf(0.95, 1)
# Log slopes that stand for a constant and a step, with z scaled to a range of 1.
LEVEL, STEP = -18.0, 25.0
FAR = 1e4  # A scaled level or a risk ratio beyond this is infinite.
TINY = 1e-10
SLACK = 1e-4  # How far below the floor a point's log-likelihood may be.
HEIGHTS = np.array([TINY, 0.003, 0.02, 0.07, 0.15, 0.27, 0.42])
HEIGHTS = np.r_[HEIGHTS, 1 - HEIGHTS[::-1]]
NUDGES = 1e-6 * np.c_[np.zeros(4), np.eye(4)]


class Region:
    """The curves that y successes of n at z do not reject.

    `top` replaces the supremum of the log-likelihood, and `effort` multiplies the number of
    slopes and starts. A point is a column (anchor, eta, log slope, a, b), on the scaled z, where
    eta is the predictor at the anchor. With a dose as the anchor, a step can have any height there.
    """

    def __init__(
        self,
        z,
        y,
        n,
        *,
        lower=None,
        upper=None,
        efficacy=False,
        cutoff=CUTOFF,
        top=None,
        cdf=expit,
        quantile=logit,
        effort=1,
    ):
        z, y, n = np.broadcast_arrays(*(np.asarray(v, dtype=float) for v in (z, y, n)))
        constant = np.sum(gammaln(n + 1) - gammaln(y + 1) - gammaln(n - y + 1))
        z, index = np.unique(z, return_inverse=True)
        self.y, self.n = np.bincount(index, y), np.bincount(index, n)
        self.dosed = np.isfinite(z)
        self.origin, self.unit = z[self.dosed][0], np.ptp(z[self.dosed])
        self.x = np.where(self.dosed, self._scaled(z), 0.0)
        self.doses = self.x[self.dosed]
        self.fixed, self.efficacy = (lower, upper), efficacy
        self.cdf, self.quantile, self.effort = cdf, quantile, effort
        # Beyond this log slope, at most one dose is on the rise.
        self.steep = np.log(12 / np.diff(self.doses).min())

        points = self._best_ends(self._shapes())
        starts = self._leaders(points, self._loglike(points), 4 * effort)
        points = np.column_stack([points, *(self._climb(start) for start in starts.T)])
        self.supremum = self._loglike(points).max() + constant
        self.top = self.supremum if top is None else top
        self.floor = self.top - constant - cutoff / 2
        self.points = self._surround(self._inside(points))
        self._known = {}

    def lower(self):
        return self._once("lower", lambda p: p[3], 0, 1)

    def upper(self):
        return self._once("upper", lambda p: p[4], 0, 1)

    def ceiling(self):
        return self._once("ceiling", _ceiling, 0 if self.efficacy else -FAR, 1)

    def log_slope(self):
        low, high = self._range(lambda p: p[2], -np.log(FAR), self.steep + np.log(FAR))
        low, high = (low if low > -np.log(FAR) else -np.inf), _cap(high, self.steep + np.log(FAR))
        return low - np.log(self.unit), high - np.log(self.unit)

    def prediction(self, z):
        if z == -np.inf:
            return self.lower()
        self._add_steps(z)
        return self._range(lambda p: p[3] + (p[4] - p[3]) * self._share(p, z), 0, 1)

    def protection(self, z):
        self.ceiling()
        self._add_steps(z)
        least = 0 if self.efficacy else -FAR
        return self._range(lambda p: _ceiling(p) * self._share(p, z), least, 1)

    def relative(self, share):
        return self._level(lambda p: np.full(p.shape[1], share))

    def absolute(self, height):
        # The curves that never reach the height are among those with extreme asymptotes.
        self.lower(), self.upper()
        return self._level(lambda p: (height - p[3]) / np.where(p[4] == p[3], TINY, p[4] - p[3]))

    def protection_level(self, protection):
        self.ceiling()
        return self._level(lambda p: protection / np.maximum(_ceiling(p), TINY))

    def _level(self, share_of):
        def level(p):
            share = share_of(p)
            x = p[0] + (self.quantile(np.clip(share, TINY, 1 - TINY)) - p[1]) * np.exp(-p[2])
            return np.where(share >= 1, 2 * FAR, np.where(share <= 0, -2 * FAR, x))

        return tuple(self.origin + self.unit * end for end in self._range(level, -FAR, FAR))

    def _scaled(self, z):
        return (z - self.origin) / self.unit

    def _share(self, p, z):
        with np.errstate(over="ignore"):
            return self.cdf(p[1] + np.exp(p[2]) * (self._scaled(z) - p[0]))

    def _shares(self, p):
        with np.errstate(over="ignore"):
            return self.cdf(p[1] + np.exp(p[2]) * (self.x[:, None] - p[0])) * self.dosed[:, None]

    def _means(self, p):
        mean = p[3] + (p[4] - p[3]) * self._shares(p)
        return np.minimum(np.maximum(mean, 1e-14), 1 - 1e-14)

    def _loglike(self, p):
        mean = self._means(p)
        return self.y @ np.log(mean) + (self.n - self.y) @ np.log(1 - mean)

    def _inside(self, p):
        return p[:, self._loglike(p) >= self.floor - SLACK]

    def _shapes(self):
        """Columns of (anchor, eta, log slope)."""
        etas = self.quantile(HEIGHTS)
        slopes = np.r_[np.linspace(-0.7, self.steep, 12 * self.effort), STEP]
        grids = [(self.doses, etas[1:-1], slopes[:-1]), (self.doses, etas, [STEP])]
        grids.append(([0.5], etas, [LEVEL, -3.0, -1.5]))
        shapes = [np.reshape(np.meshgrid(*grid), (3, -1)) for grid in grids]
        # The best step through each dose, and the best constant, match three pooled proportions.
        for anchor, log_slope in [*((x, STEP) for x in self.doses), (0.5, LEVEL)]:
            side = np.where(self.dosed, np.sign(self.x - anchor) * (log_slope == STEP), -1)
            a, p, b = (self._pooled(side == s) for s in (-1, 0, 1))
            a, b = (free if held is None else held for free, held in zip((a, b), self.fixed))
            for low in [0, 1] if np.isnan(a) else [a]:
                for high in [0, 1] if np.isnan(b) else [b]:
                    if low != high:
                        share = np.clip((p - low) / (high - low), TINY, 1 - TINY)
                        shapes.append([[anchor], [self.quantile(share)], [log_slope]])
        return np.hstack(shapes)

    def _pooled(self, rows):
        return self.y[rows].sum() / self.n[rows].sum() if self.n[rows].sum() else np.nan

    def _curvature(self, u, weight):
        """Minus the Hessian in (a, b), in which a fixed asymptote is very stiff."""
        stiff = [1e-7 if held is None else 1e30 for held in self.fixed]
        aa, ab, bb = ((weight * v).sum(0) for v in ((1 - u) ** 2, u * (1 - u), u**2))
        return aa * (1 + 1e-9) + stiff[0], ab, bb * (1 + 1e-9) + stiff[1]

    def _best_ends(self, shapes):
        """Add each shape's best (a, b), by Newton steps that stop short of 0 and 1."""
        u, y, n = self._shares(shapes), self.y[:, None], self.n[:, None]
        pooled = self.y.sum() / self.n.sum()
        start = np.clip(pooled, 0.05, 0.95)
        a, b = (np.full(u.shape[1], start if held is None else held, float) for held in self.fixed)
        for _ in range(12 if None in self.fixed else 0):
            mean = np.clip(a + (b - a) * u, 1e-12, 1 - 1e-12)
            hits, misses = y / mean, (n - y) / (1 - mean)
            aa, ab, bb = self._curvature(u, hits / mean + misses / (1 - mean))
            gb = ((hits - misses) * u).sum(0)
            ga = (hits - misses).sum(0) - gb
            da = np.clip((bb * ga - ab * gb) / (aa * bb - ab**2), -0.75 * a, 0.75 * (1 - a))
            db = np.clip((gb - ab * da) / bb, -0.75 * b, 0.75 * (1 - b))
            da = np.clip((ga - ab * db) / aa, -0.75 * a, 0.75 * (1 - a))
            a, b = a + da, b + db
        if self.efficacy:
            a, b = np.where(b > a, pooled, a), np.where(b > a, pooled, b)
        return np.vstack([shapes, a, b])

    def _surround(self, p):
        """Add the points inside that lie on a few ellipses around each point's (a, b)."""
        if None not in self.fixed:
            return p
        mean = np.clip(self._means(p), 0.3 / (self.n[:, None] + 1), 1 - 0.3 / (self.n[:, None] + 1))
        aa, ab, bb = self._curvature(self._shares(p), self.n[:, None] / (mean * (1 - mean)))
        aa, bb = aa + 1, bb + 1
        radius = np.sqrt(2 * np.maximum(self._loglike(p) - self.floor, 0))
        count = 8 if self.fixed == (None, None) else 4
        found = [p]
        for angle in np.arange(count) * 2 * np.pi / count:
            db = radius * np.sin(angle) / np.sqrt(bb - ab**2 / aa)
            da = radius * np.cos(angle) / np.sqrt(aa) - ab / aa * db
            left = np.arange(p.shape[1])
            for reach in np.linspace(1.4, 0.25, 4 * self.effort**2):
                q = p[:, left]
                q[3:] = np.clip(q[3:] + reach * np.array([da[left], db[left]]), 0, 1)
                q[4] = np.minimum(q[3], q[4]) if self.efficacy else q[4]
                inside = self._loglike(q) >= self.floor
                found.append(q[:, inside])
                left = left[~inside]
        return np.hstack(found)

    def _add_steps(self, z):
        """Add the steps at z, where there may be no dose."""
        shapes = np.reshape(
            np.meshgrid(self._scaled(z), self.quantile(HEIGHTS[[0, -1]]), STEP), (3, -1)
        )
        self.points = np.c_[self.points, self._surround(self._inside(self._best_ends(shapes)))]

    def _leaders(self, p, merit, count):
        """The best points that differ in their steepness, direction or place."""
        steepness = np.searchsorted([-5, 1.5, (1.5 + self.steep) / 2, self.steep + 1], p[2])
        place = np.searchsorted(self.doses, p[0] - p[1] * np.exp(-p[2]) * (steepness < 4))
        kind = (steepness * 2 + (p[4] > p[3])) * (len(self.doses) + 1) + place
        merit, chosen = merit.copy(), []
        while len(chosen) < count and merit.max() > -np.inf:
            chosen.append(merit.argmax())
            # Steps are often tied, and must not take all the places.
            tied = steepness[chosen[-1]] == 4 and np.sum(steepness[chosen] == 4) >= count // 3
            merit[steepness == 4 if tied else kind == kind[chosen[-1]]] = -np.inf
        return p[:, chosen]

    def _chart(self, start):
        """Return a map from four free numbers, of about unit information, to points."""
        anchor, eta, log_slope, a, b = start
        ends = np.clip([a, b / max(a, TINY) if self.efficacy else b], 1e-4, 1 - 1e-4)
        centre = np.r_[eta, log_slope, np.arcsin(np.sqrt(ends))][:, None]

        def point(v):
            p = np.empty((5, v.shape[1]))
            p[0], p[1], p[3:] = anchor, v[0], np.sin(v[2:]) ** 2
            p[2] = np.minimum(np.maximum(v[1], LEVEL), STEP)
            if self.efficacy:
                p[4] *= p[3]
            for row, held in enumerate(self.fixed, 3):
                if held is not None:
                    p[row] = held
            return p

        angles = 2 * np.arcsin(np.sqrt(self._means(point(centre + NUDGES))))
        jacobian = (angles[:, 1:] - angles[:, :1]) * 1e6
        information = jacobian.T * self.n @ jacobian + np.diag([1.0, 2.0, 10.0, 10.0])
        root = np.linalg.inv(np.linalg.cholesky(information)).T
        return lambda w: point(centre + root @ (w[:, None] + NUDGES))

    def _climb(self, start):
        chart = self._chart(start)

        def loss(w):
            values = -self._loglike(chart(w))
            return values[0], (values[1:] - values[0]) * 1e6

        best = minimize(loss, np.zeros(4), jac=True, method="SLSQP", options={"ftol": 1e-8})
        return chart(best.x)[:, 0]

    def _push(self, start, merit):
        """Return the points inside that SLSQP visits as it raises the merit."""
        chart, seen = self._chart(start), {}

        def at(w):
            key = w.tobytes()
            if key not in seen:
                p = chart(w)
                values = np.array([-np.arcsinh(merit(p)), self._loglike(p) - self.floor])
                seen[key] = values[:, 0], (values[:, 1:] - values[:, :1]) * 1e6, p[:, 0]
            return seen[key]

        scale = 1 / max(np.linalg.norm(at(np.zeros(4))[1][0]), 1e-4)
        minimize(
            lambda w: at(w)[0][0] * scale,
            np.zeros(4),
            jac=lambda w: at(w)[1][0] * scale,
            method="SLSQP",
            constraints={
                "type": "ineq",
                "fun": lambda w: at(w)[0][1],
                "jac": lambda w: at(w)[1][1],
            },
            options={"ftol": 1e-5, "maxiter": 40 * self.effort},
        )
        return [p for values, _, p in seen.values() if values[1] >= -SLACK]

    def _range(self, value, least, most):
        """The least and greatest value. There is no need to search beyond `least` and `most`."""
        if not self.points.size:
            raise ValueError("No curve is within the cut-off of this top.")
        ends = []
        for sign, limit in ((-1, -least), (1, most)):

            def merit(p, sign=sign):
                return sign * value(p)

            merits = merit(self.points)
            best, found = merits.max(), []
            if best < limit - 1e-6:
                for start in self._leaders(self.points, merits, 3 * self.effort).T:
                    found += self._push(start, merit)
            if found:
                self.points = np.c_[self.points, np.transpose(found)]
                best = max(best, merit(np.transpose(found)).max())
            ends.append(sign * _cap(float(best), FAR))
        return tuple(ends)

    def _once(self, name, value, least, most):
        held = dict(zip(("lower", "upper"), self.fixed)).get(name)
        if name not in self._known:
            self._known[name] = self._range(value, least, most) if held is None else (held, held)
        return self._known[name]


def _ceiling(p):
    return 1 - p[4] / np.maximum(p[3], 1e-14)


def _cap(value, limit):
    return value if value < limit else np.inf
