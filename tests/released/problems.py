"""Small problems, each fixed by its seed. Changing what a seed draws voids ``fits.json``.

Only uniform numbers are drawn, since NumPy may change its other samplers between versions.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from released.records import no_fit_warnings, plain
from scipy.special import expit, logit, ndtri

import clmodel as cl

SEEDS = range(399)
COMPONENTS = {"asymptote": ("lower", "upper"), "efficacy": ("efficacy", "exposure")}
# The seed, modulo their number, chooses among these.
KINDS = [
    *["plain"] * 10,
    *["number", "ridge", "weak", "constrained"],
    *["independence", "exchangeable", "ar1"],
    *["exchangeable", "ar1"],
    "hard",
    "hard",
]
CORRELATIONS = {"independence": cl.Independence, "exchangeable": cl.Exchangeable, "ar1": cl.AR1}


class Draws:
    def __init__(self, seed):
        self.random = np.random.default_rng(seed).random

    def chance(self, p):
        return self.random() < p

    def pick(self, *choices):
        return choices[int(self.random() * len(choices))]

    def uniform(self, low, high, size=None):
        return low + (high - low) * self.random(size)

    def log_uniform(self, low, high):
        return float(np.exp(self.uniform(np.log(low), np.log(high))))

    def normal(self, size=None):
        return ndtri(self.random(size))

    def binomial(self, trials, p):
        return np.array([(self.random(m) < q).sum() for m, q in zip(trials, p)])


@dataclass
class Problem:
    kind: str
    formula: str
    data: pd.DataFrame
    options: dict
    fit_options: dict

    def __str__(self):
        return f"{self.kind}, {self.formula!r}, {len(self.data)} rows, {self.options}"

    def fit(self):
        cls = cl.CompoundGEE if self.kind in CORRELATIONS else cl.CompoundLogit
        cls = cl.HardThreshold if self.kind == "hard" else cls
        model = cls.from_formula(self.formula, data=self.data, **self.options)
        with no_fit_warnings():
            fit = model.fit_constrained if "constraints" in self.fit_options else model.fit
            return fit(**self.fit_options)


def draw(seed):
    rng, kind = Draws(seed), KINDS[seed % len(KINDS)]
    gee = kind in CORRELATIONS
    compound = rng.pick("asymptote", "efficacy")
    biomarker = kind == "hard" or rng.chance(0.5)
    counts = rng.chance(0.15 if gee else 0.4)
    variant = rng.pick(*[None] * 5, "number", "weak", "constrained") if gee else kind
    others = "x" if variant == "constrained" else rng.pick("1", "1", "1", "x", "w", "fixed")
    others = "x" if kind == "hard" and others == "w" else others
    shifted = kind != "hard" and rng.chance(0.12)
    shape = rng.pick(*["curve"] * 7, "jump", "level")

    while True:
        data = _covariates(rng, counts, gee, control=biomarker and rng.chance(0.4))
        mean, levels = _mean(rng, data, compound, biomarker, others, shifted, shape)
        if gee:
            effect = rng.uniform(0, 1) * rng.normal(len(data))
            mean = expit(logit(mean) + effect[data.g])
        data["y"] = rng.binomial(data.m, mean)
        if _identifiable(data):
            break

    first, second = COMPONENTS[compound]
    options, fit_options = {"compound": compound}, {}
    if others == "fixed":
        k = rng.pick(0, 1)
        at_end = levels[k] > 0.8 or (compound == "asymptote" and levels[k] < 0.1)
        # A component fixed at 0 or 1 could make a control row or a step impossible.
        at_end = at_end and kind != "hard" and np.isfinite(data.z).all()
        options[(first, second)[k]] = float(round(levels[k], 0 if at_end else 2))
    elif others != "1":
        options |= dict.fromkeys(COMPONENTS[compound], others)
    if biomarker:
        options["biomarker"] = "z"
    if counts:
        options["trials"] = "m"
    if gee:
        rho = 0.1 if kind != "independence" and rng.chance(0.2) else None
        options |= {"groups": "g", "cov_struct": CORRELATIONS[kind](rho)}
        options |= {"time": "t"} if kind == "ar1" else {}
        fit_options["cov_type"] = rng.pick("robust", "robust", "naive")
        fit_options["iterate_rho"] = kind != "independence" and rho is None and rng.chance(0.3)
    elif kind != "hard":
        fit_options["cov_type"] = rng.pick("naive", "naive", "naive", "HC0")

    if variant == "number":
        fit_options["penalty"] = rng.pick(0.01, 0.1, 1.0)
    elif variant == "weak":
        fit_options["penalty"] = "weak"
    elif variant == "ridge":
        size = 2 + shifted + {"1": 2, "fixed": 1}.get(others, 4)
        diagonal = [rng.pick(0.0, 0.5, 1.0, 2.0) for _ in range(size)]
        center = rng.normal(size).round(1)
        fit_options["penalty"] = cl.Ridge(rng.pick(0.05, 0.5), diagonal, center)
    elif variant == "constrained":
        fit_options["constraints"] = rng.pick(f"{first}.x = {second}.x", f"{second}.x = 0.25")

    terms = ([] if biomarker else ["z"]) + (["x"] if shifted else [])
    return Problem(kind, f"y ~ {' + '.join(terms) or 1}", data, options, fit_options)


def _covariates(rng, counts, clustered, control):
    if counts:
        doses = np.arange(rng.pick(6, 7, 8, 10), dtype=float)
        doses = np.append(-np.inf, doses) if control else doses
        z = np.repeat(doses, 8 if clustered else 2)
        x = np.arange(len(z)) % 2
        m = 1 + (rng.log_uniform(4, 80) * rng.uniform(0.5, 1, len(z))).astype(int)
    else:
        n = round(rng.log_uniform(100 if clustered else 40, 500))
        normal = rng.normal(n)
        z = rng.pick(rng.uniform(-2, 2, n), normal, np.exp(0.7 * normal), np.round(3 * normal))
        x, m = (rng.random(n) < 0.5).astype(int), np.ones(n, dtype=int)
    z = (rng.log_uniform(0.2, 5) * (z + rng.uniform(-2, 4))).round(4)
    g, t = np.divmod(np.argsort(rng.random(len(z))), rng.pick(2, 3, 5))
    return pd.DataFrame({"z": z, "x": x, "w": rng.normal(len(z)).round(3), "m": m, "g": g, "t": t})


def _mean(rng, data, compound, biomarker, others, shifted, shape):
    z, x = data.z.to_numpy(), data.x.to_numpy()
    finite = z[np.isfinite(z)]
    distance = (z - np.quantile(finite, rng.uniform(0.25, 0.75))) / finite.std()
    slope = 40 if shape == "jump" else rng.log_uniform(1.5, 8)
    eta = slope * (distance - shifted * 0.4 * rng.normal() * x)

    low = rng.log_uniform(0.02, 0.35)
    high = rng.uniform(low + 0.35, 0.98)
    if shape == "level":
        low, high = (low + high) / 2 - 0.01, (low + high) / 2 + 0.01
    reverse = rng.chance(0.4)
    if compound == "efficacy":
        # The biomarker form can only fall, so a few of its data sets rise to make it flat.
        levels, reverse = [1 - low / high, high], rng.chance(0.1) if biomarker else reverse
    elif biomarker:
        levels, reverse = [high, low] if reverse else [low, high], False
    else:
        levels = [low, high]

    covariate = data[others].to_numpy() if others in ("x", "w") else 0
    a, b = (expit(logit(level) + 0.5 * rng.normal() * covariate) for level in levels)
    t = expit(-eta if reverse else eta)
    return (b * (1 - a * t) if compound == "efficacy" else a * (1 - t) + b * t), levels


def _identifiable(data):
    def enough(rows):
        doses = rows.z[np.isfinite(rows.z)].nunique()
        return doses >= 5 and 2 <= rows.y.sum() <= rows.m.sum() - 2

    return all(enough(data[data.x == level]) for level in (0, 1))


def outcome(problem):
    """Fit the problem, and return what is pinned."""
    res = problem.fit()
    found = {"events": problem.data.y.sum(), "at_boundary": res.at_boundary}
    if problem.kind == "hard":
        found |= {"llf": res.llf, "cut": res.cut}
    elif problem.kind in CORRELATIONS:
        found |= {"status": res.status, "deviance": res.deviance, "rho": res.rho}
    else:
        found |= {"status": res.status, "llf": res.llf}
    return plain(found | {"params": res.params, "bse": res.bse})
