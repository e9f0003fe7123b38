"""A many-start SciPy search for the maximum likelihood, sharing no code with clmodel.

A component that is constant within each level of x is written sin(angle)**2. A probability of
0 or 1 is then an ordinary stationary point, where the logit scale has a flat tail that stalls
optimisers. Only components that depend on the continuous w stay on the logit scale.

Log-likelihoods leave out the binomial coefficients.
"""

from dataclasses import dataclass, replace

import numpy as np
from link_functions import DISTRIBUTIONS, MIRRORS, shape
from random_problems import COMPONENTS
from scipy.optimize import minimize
from scipy.special import expit

STEP_MARGIN = 1.92
KINDS = ("finite", "step", "flat")
_SAME = 1e-6  # log-likelihoods this close are one maximum
_TINY = 1e-100  # keeps the log and the score finite where a line search overshoots


@dataclass(frozen=True)
class Point:
    """The threshold's predictor is slope * (z - anchor[level]) + offset[level], z standardised."""

    slope: float
    anchor: np.ndarray
    offset: np.ndarray
    rest: np.ndarray
    llf: float = -np.inf


class Component:
    """One of the two components beside the threshold."""

    def __init__(self, spec, rows):
        self.spec = spec
        self.size = {"1": 1, "x": 2, "w": 2}.get(spec, 0)
        if spec == "x":
            self.x = rows.x.to_numpy()
            self.design = np.array([1.0 - self.x, self.x])
        elif spec == "w":
            self.design = np.array([np.ones(len(rows)), rows.w])
        else:
            self.design = np.ones((self.size, len(rows)))

    def __call__(self, par):
        """The probability, its complement, and its derivative along the design."""
        if not self.size:
            return self.spec, 1 - self.spec, 0.0
        if self.spec == "w":
            eta = par @ self.design
            u, v = expit(eta), expit(-eta)
            return u, v, u * v
        sin, cos = np.sin(par), np.cos(par)
        index = self.x if self.spec == "x" else 0
        return (sin * sin)[index], (cos * cos)[index], (2 * sin * cos)[index]

    def start(self, rng, level):
        if self.spec == "w":
            return np.array([np.log(level / (1 - level)), rng.normal()])
        return np.arcsin(np.sqrt(level)) * rng.uniform(0.85, 1, self.size)

    def coefficients(self, par):
        if self.spec == "w":
            return list(par)
        logits = np.clip(np.log(np.tan(par) ** 2 + _TINY), -40, 40)
        return list(np.diff(logits, prepend=0))


class Likelihood:
    def __init__(self, problem):
        options = problem.options
        self.efficacy = options["compound"] == "efficacy"
        self.biomarker = "biomarker" in options
        self.link = options.get("link", "logit")
        specs = [options[name] for name in COMPONENTS[options["compound"]]]
        self.levels = 2 if problem.formula.endswith("+ x") else 1

        keys = ["z"] + ["x"] * (self.levels == 2 or "x" in specs) + ["w"] * ("w" in specs)
        data = problem.data if "trials" in options else problem.data.assign(m=1)
        rows = data.groupby(keys, as_index=False)[["y", "m"]].sum()
        self.yes, self.no = rows.y.to_numpy(float), (rows.m - rows.y).to_numpy(float)

        z = rows.z.to_numpy()
        self.dosed = np.isfinite(z)
        self.centre, self.scale = z[self.dosed].mean(), z[self.dosed].std()
        self.z = np.where(self.dosed, (z - self.centre) / self.scale, 0)
        self.control = np.where(self.dosed, 0, -np.inf)
        self.level = rows.x.to_numpy() if self.levels == 2 else np.zeros(len(z), dtype=int)
        self.member = np.array([self.level == k for k in range(self.levels)], dtype=float)
        self.doses = [np.unique(self.z[self.dosed & (row > 0)]) for row in self.member]
        self.first, self.second = (Component(spec, rows) for spec in specs)
        self.design = np.vstack([self.z, self.member, self.first.design, self.second.design])
        self.block = np.repeat([0, 1, 2], [1 + self.levels, self.first.size, self.second.size])

    def eta(self, point):
        distance = self.z - point.anchor[self.level]
        return point.slope * distance + point.offset[self.level] + self.control

    def mean(self, eta, rest):
        """P(y = 1) and P(y = 0), each without cancellation, and dP along the three designs."""
        t, s, density = shape(self.link, eta)
        a, not_a, da = self.first(rest[: self.first.size])
        b, not_b, db = self.second(rest[self.first.size :])
        if self.efficacy:
            unprotected = s + not_a * t
            p, q = b * unprotected, not_b + a * b * t
            slopes = -a * b * density, -b * da * t, db * unprotected
        else:
            p, q = a * s + b * t, not_a * s + not_b * t
            slopes = (b - a) * density, da * s, db * t
        return p + _TINY, q + _TINY, np.array(slopes)

    def loglike(self, eta, rest):
        p, q, _ = self.mean(eta, rest)
        return float(self.yes @ np.log(p) + self.no @ np.log(q))

    def is_mirrored(self, point):
        """Whether the linear form's free asymptotes are in the wrong order."""
        if self.biomarker or self.efficacy or not (self.first.size and self.second.size):
            return False
        first, second = np.split(point.rest, [self.first.size])
        gap = self.second(second)[0] - self.first(first)[0]
        return np.sum(gap * (self.yes + self.no)) < 0

    def is_other_link(self, point):
        """Whether it is a curve of the mirror link, which is another model unless symmetric."""
        return self.link in MIRRORS and self.is_mirrored(point)

    def crossing(self, point):
        """Where each level's logit is 0, kept within its doses."""
        with np.errstate(all="ignore"):
            where = np.nan_to_num(point.anchor - point.offset / point.slope)
        return np.array([np.clip(c, d[0], d[-1]) for c, d in zip(where, self.doses)])

    def anchored(self, point, anchor):
        offset = point.offset + point.slope * (anchor - point.anchor)
        return replace(point, anchor=anchor, offset=offset)

    def chart(self, point, hold_slope=False):
        """The objective in coordinates centred on a point and scaled by the information there.

        Pivoting on the threshold keeps a steep curve as well conditioned as a gentle one.
        """
        point = self.anchored(point, self.crossing(point))
        unit = point.slope if self.biomarker else np.copysign(max(abs(point.slope), 1), point.slope)
        design = self.design.copy()
        distance = self.z - point.anchor[self.level]
        design[0] = 0 if hold_slope else unit * distance
        origin = np.concatenate([[0], point.offset, point.rest])
        split = 1 + self.levels

        p, q, slopes = self.mean(self.eta(point), point.rest)
        information = (design * slopes[self.block]) ** 2 @ ((self.yes + self.no) / (p * q))
        scale = 1 / np.sqrt(1 + np.minimum(information, 1e6))

        def unpack(step):
            par = origin + scale * step
            if self.biomarker:
                growth = np.exp(np.clip(par[0], -40, 40))
                return par, unit * growth, growth
            return par, point.slope + unit * par[0], 1.0

        def objective(step):
            par, slope, growth = unpack(step)
            eta = slope * distance + par[1:split] @ self.member + self.control
            p, q, slopes = self.mean(eta, par[split:])
            score = (design * slopes[self.block]) @ (self.yes / p - self.no / q)
            score[0] *= growth
            return -(self.yes @ np.log(p) + self.no @ np.log(q)), -score * scale

        def locate(step):
            par, slope, _ = unpack(step)
            return Point(slope, point.anchor, par[1:split], par[split:], -objective(step)[0])

        return objective, locate

    def climb(self, point, tight=True, hold_slope=False):
        objective, locate = self.chart(point, hold_slope)
        if tight:
            method, options = "BFGS", {"gtol": 1e-8, "maxiter": 300}
        else:
            method, options = "L-BFGS-B", {"ftol": 1e-10, "gtol": 1e-4, "maxiter": 150}
        zero = np.zeros(len(self.block))
        with np.errstate(all="ignore"):
            return locate(minimize(objective, zero, jac=True, method=method, options=options).x)

    def start(self, rng):
        doses = self.z[self.dosed]
        if rng.random() < 0.6:
            anchor = np.quantile(doses, rng.random(self.levels))
        else:
            anchor = rng.uniform(doses.min(), doses.max(), self.levels)
        if rng.random() < 0.5:
            anchor[:] = anchor[0]
        slope = np.exp(rng.uniform(np.log(0.5), np.log(300)))
        if not self.biomarker:
            slope *= rng.choice([-1, 1])

        # Half the starts stay near the event rate, which uniform draws miss when it is low.
        rate = self.yes.sum() / (self.yes + self.no).sum()
        a, b = rng.uniform(0.02, 0.98, 2)
        if rng.random() < 0.5:
            near = expit(np.log(rate / (1 - rate)) + rng.normal(size=2))
            a, b = (a, near[1]) if self.efficacy else near
        rest = np.concatenate([self.first.start(rng, a), self.second.start(rng, b)])
        return Point(slope, anchor, np.zeros(self.levels), rest)

    def kind(self, point, tol=_SAME):
        """Which limit, if any, has the same likelihood as this point."""
        eta = self.eta(point)

        def matches(other):
            return abs(self.loglike(other, point.rest) - point.llf) < tol

        level_mean = (self.member * self.dosed) @ np.clip(eta, -50, 50)
        constant = (level_mean / (self.member @ self.dosed))[self.level]
        if matches(constant) and matches(constant + self.control):
            return "flat"
        nearest = np.array([np.abs(eta[row > 0]).min() for row in self.member])
        if matches(np.where(np.abs(eta) == nearest[self.level], eta, np.copysign(np.inf, eta))):
            return "step"
        # A slope of 0 leaves only the controls apart from the rest.
        return "flat" if matches(constant + self.control) else "finite"

    def restarts(self, point, kind):
        """Nearby points from which an optimiser that had stalled would climb higher."""
        if self.first.spec == "w":
            for part in (slice(0, 2), slice(2, 4)):
                size = np.abs(point.rest[part]).max()
                if size > 8:
                    for factor in (4 / size, 3):
                        rest = point.rest.copy()
                        rest[part] *= factor
                        yield replace(point, rest=rest)

        crossing = self.crossing(point)
        centred = self.anchored(point, crossing)
        for k, doses in enumerate(self.doses):
            if kind == "step":
                # Put each neighbouring dose on the threshold: it may prefer a value in between.
                right = np.clip(np.searchsorted(doses, crossing[k]), 1, len(doses) - 1)
                for dose in doses[right - 1 : right + 1]:
                    here = np.arange(self.levels) == k
                    anchor, offset = np.where(here, dose, crossing), centred.offset * ~here
                    yield replace(point, anchor=anchor, offset=offset)
            elif kind == "finite" and abs(centred.offset[k]) > 8:
                yield replace(centred, offset=np.clip(centred.offset, -3, 3))

    def escape(self, point):
        """A higher point along the Hessian's direction of upward curvature, if there is one."""
        objective, locate = self.chart(point)
        steps = 1e-5 * np.eye(len(self.block))
        hessian = np.array([objective(h)[1] - objective(-h)[1] for h in steps]) / 2e-5
        values, vectors = np.linalg.eigh(hessian + hessian.T)
        if values[0] > -1e-7:
            return point
        trials = [locate(size * vectors[:, 0]) for size in (-1, -0.1, -0.01, 0.01, 0.1, 1)]
        return max([point, *trials], key=lambda trial: trial.llf)

    def polish(self, point):
        """Climb until no check finds a way up. The kind is None if that never happens."""
        for _ in range(12):
            before, point = point.llf, self.climb(point)
            if point.llf > before + 1e-8:
                continue
            kind = self.kind(point)
            better = self.escape(point)
            if better.llf > point.llf + 1e-10:
                point = better
                continue
            if kind == "finite":
                # A small change, so as not to cross the dip between a true maximum and a step.
                steeper = self.anchored(point, self.crossing(point))
                steeper = self.climb(replace(steeper, slope=1.02 * point.slope), hold_slope=True)
                if steeper.llf > point.llf - 1e-11:
                    point = self.climb(replace(steeper, slope=1.5 * steeper.slope))
                    continue
            trials = [self.climb(start) for start in self.restarts(point, kind)]
            better = max([point, *trials], key=lambda trial: trial.llf)
            # A finite maximum stands even if a restart runs off to a higher step.
            if better.llf < point.llf + 1e-7 or (kind == "finite" != self.kind(better)):
                return kind, point
            point = better
        kind = self.kind(point)
        return (None if kind == "finite" else kind), point

    def params(self, point):
        """Coefficients on the user's scale, in clmodel's order. Large values stand for limits."""
        slope = point.slope / self.scale
        intercepts = point.offset - point.slope * point.anchor - slope * self.centre
        intercepts -= self.biomarker * DISTRIBUTIONS[self.link].median()
        intercepts = np.diff(intercepts, prepend=0)
        first, second = np.split(point.rest, [self.first.size])
        others = [self.first.coefficients(first), self.second.coefficients(second)]
        if self.biomarker:
            threshold = [np.log(slope + _TINY), *(-intercepts / (slope + _TINY))]
        else:
            threshold = np.insert(intercepts, 1, slope)
            if self.is_mirrored(point):
                threshold, others = -threshold, others[::-1]
        return [float(value) for value in (*threshold, *others[0], *others[1])]


def pick(llf):
    """The kind that the rule chooses, given the best log-likelihood (or None) of each."""
    finite, step, flat = (-np.inf if llf[kind] is None else llf[kind] for kind in KINDS)
    if flat > max(finite, step) + _SAME:
        return "flat"
    return "finite" if finite >= step - STEP_MARGIN else "step"


def search(problem, starts=100):
    """The best end point of each kind, and the rule's pick among them."""
    model = Likelihood(problem)
    rng = np.random.default_rng([problem.seed, 1])
    ends = [model.climb(model.start(rng), tight=False) for _ in range(starts)]
    ends = sorted((end for end in ends if np.isfinite(end.llf)), key=lambda end: -end.llf)

    best, last, spare = {}, np.inf, 3
    for end in ends:
        if last - end.llf < 1e-4:
            continue
        # An end point further down cannot change the pick, unless polishing gains a whole unit.
        floor = max(
            (point.llf - STEP_MARGIN * (kind == "step") for kind, point in best.items()),
            default=-np.inf,
        )
        if end.llf < floor - 1:
            if not spare or model.kind(end, tol=1e-3) in best:
                continue
            spare -= 1
        last = end.llf
        kind, point = model.polish(end)
        if kind == "finite" and model.is_other_link(point):
            continue
        if kind and (kind not in best or point.llf > best[kind].llf):
            best[kind] = point

    llf = {kind: float(best[kind].llf) if kind in best else None for kind in KINDS}
    params = {kind: model.params(best[kind]) if kind in best else None for kind in KINDS}
    record = {"seed": problem.seed, "pick": pick(llf), "llf": llf, "params": params}
    return record if model.link == "logit" else {**record, "link": model.link}
