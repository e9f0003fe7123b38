"""Small random tables of counts whose fits are often at a boundary, a step or a flat curve."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from scipy.special import expit

import clmodel as cl

KINDS = ("assay", "assay", "two-choice", "vaccine")
SHAPES = ("plain", "plain", "plain", "steep", "shallow", "flat", "early", "late", "reversed")


@dataclass(frozen=True)
class Case:
    """A table with the columns dose, y and n (or single trials, without n), and how to fit it."""

    kind: str
    table: pd.DataFrame
    options: dict = field(default_factory=dict)
    penalty: str | None = None
    clusters: str | None = None  # "logit" or "gee", for a table with the column tank.
    formula: str = "y ~ 1"
    biomarker: str | None = "np.log(dose)"
    link: str = "logit"

    def fit(self):
        options = {"data": self.table, "biomarker": self.biomarker, "link": self.link}
        options |= self.options
        if "n" in self.table:
            options["trials"] = "n"
        if self.clusters:
            options["groups"] = "tank"
        model = cl.CompoundGEE if self.clusters == "gee" else cl.CompoundLogit
        return model.from_formula(self.formula, **options).fit(penalty=self.penalty)

    @property
    def doses(self):
        """The distinct doses above 0."""
        return np.unique(self.table.dose[self.table.dose > 0])

    def __str__(self):
        settings = {**self.options, "penalty": self.penalty, "clusters": self.clusters}
        chosen = {name: value for name, value in settings.items() if value is not None}
        return f"{self.kind}, {self.link}, {chosen} {self.table.to_dict('list')}"


def draw_case(rng, *, controls=True, penalties=True, clusters=True):
    """Draw a case. The options allow a dose of 0, the weak penalty and tanks."""
    kind = str(rng.choice(KINDS))
    options = {"lower": 0.5} if kind == "two-choice" else {"compound": "efficacy"}
    if kind == "assay":
        options = [{}, {}, {}, {"upper": 1}, {"upper": 1}, {"lower": 0}][rng.integers(6)]
    penalty = "weak" if penalties and rng.random() < 0.35 else None
    clustered = str(rng.choice(["logit", "gee"])) if clusters and rng.random() < 0.25 else None
    table = draw_table(rng, kind, options, controls, tanks=3 if clustered else 1)
    return Case(kind, table, options, penalty, clustered)


def draw_table(rng, kind, options, controls, tanks=1):
    """Draw a table that has both outcomes, and none that the fixed asymptotes rule out."""
    count = rng.integers(6, 11) if kind == "vaccine" else rng.integers(5, 9)
    gaps = np.full(count, np.log(2)) if rng.random() < 0.6 else rng.uniform(0.2, 1.2, count)
    dose = np.round(np.exp(np.cumsum(gaps) - gaps[0]), 2)
    place = np.log(dose) / np.log(dose[-1])
    if controls and kind == "assay" and "lower" not in options and rng.random() < 0.6:
        dose, place = np.r_[0, dose], np.r_[-np.inf, place]
    dose, place = np.repeat(dose, tanks), np.repeat(place, tanks)
    while True:
        size = rng.choice([30, 100, 250] if kind == "vaccine" else [4, 10, 20, 50]) // tanks + 1
        n = rng.integers(size // 2 + 1, size + 1, len(dose)) if rng.random() < 0.4 else size
        mean = _mean(rng, kind, options, place)
        if tanks > 1:
            mean = rng.beta(12 * mean + 1e-3, 12 * (1 - mean) + 1e-3)
        table = pd.DataFrame({"dose": dose, "y": rng.binomial(n, mean), "n": n})
        if 0 < table.y.sum() < table.n.sum():
            return table.assign(tank=range(len(table))) if tanks > 1 else table


def _mean(rng, kind, options, place):
    shape = rng.choice(SHAPES)
    slope = {"steep": 50, "shallow": 2.5}.get(shape, 9) * rng.uniform(0.7, 1.4)
    middle = {"early": 0.0, "late": 1.0}.get(shape, 0.5) + rng.uniform(-0.2, 0.2)
    if kind == "vaccine":
        low = rng.uniform(0.05, 0.3)
        high = low * rng.choice([0, 0.15, 0.4])
    else:
        low = options.get("lower", rng.choice([0, 0.05, 0.2]))
        high = options.get("upper", rng.choice([1, 0.97, 0.8]))
    share = np.full(len(place), 0.4) if shape == "flat" else expit(slope * (place - middle))
    return low + (high - low) * (1 - share if shape == "reversed" else share)


def expanded(table):
    """One row for each trial."""
    rows = table.loc[table.index.repeat(table.n)]
    events = rows.groupby(level=0).cumcount() < rows.y
    return rows.assign(y=events.astype(int)).drop(columns="n").reset_index(drop=True)
