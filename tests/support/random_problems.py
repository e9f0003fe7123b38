"""Random compound logistic problems, each fixed by its seed, with data drawn from the model."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from link_functions import shape
from scipy.special import expit, logit

COMPONENTS = {"asymptote": ("lower", "upper"), "efficacy": ("efficacy", "exposure")}


@dataclass
class Problem:
    """The model is ``CompoundLogit.from_formula(formula, data, **options)``."""

    seed: int
    label: dict
    data: pd.DataFrame
    formula: str
    options: dict


def draw(seed, link="logit"):
    rng = np.random.default_rng(seed)
    label = _kind(rng)
    # The kind is kept while redrawing, or small and rare problems would be under-represented.
    while True:
        data, fixed = _sample(rng, label, link)
        if _identifiable(data):
            break

    options = {"compound": label["compound"]}
    for name in COMPONENTS[label["compound"]]:
        options[name] = fixed.get(name, label["others"] if label["others"] in ("x", "w") else "1")
    if link != "logit":
        options["link"] = link
    if label["form"] == "biomarker":
        options["biomarker"] = "z"
    if label["z"] == "doses":
        options["trials"] = "m"
    else:
        data = data.drop(columns="m")
    return Problem(seed, label, data, "y ~ z + x" if label["threshold_x"] else "y ~ z", options)


def _log_uniform(rng, low, high):
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def _kind(rng):
    compound = str(rng.choice(list(COMPONENTS)))
    form = str(rng.choice(["linear", "biomarker"]))
    z = str(rng.choice(["uniform", "normal", "lognormal", "rounded", "doses"]))
    # With a positive slope the efficacy curve can only fall.
    can_rise = (compound, form) != ("efficacy", "biomarker")
    return {
        "compound": compound,
        "form": form,
        "n": round(_log_uniform(rng, 50, 5000)),
        "rising": can_rise and rng.random() < 0.5,
        "rare": rng.random() < 0.15,
        "z": z,
        "control": z == "doses" and form == "biomarker" and rng.random() < 0.5,
        "slope": round(_log_uniform(rng, 1, 20), 2),  # per standard deviation of z
        "others": str(rng.choice(["1", "x", "fixed", "w"], p=[0.45, 0.3, 0.15, 0.1])),
        "threshold_x": rng.random() < 0.1,
    }


def _covariates(rng, label):
    n = label["n"]
    if label["z"] == "doses":
        doses = np.arange(rng.integers(5, 11), dtype=float)
        if label["control"]:
            doses = np.append(-np.inf, doses)
        z, x = np.repeat(doses, 2), np.tile([0, 1], len(doses))
        m = 1 + rng.multinomial(n - len(z), np.full(len(z), 1 / len(z)))
    else:
        z = {
            "uniform": lambda: rng.uniform(-2, 2, n),
            "normal": lambda: rng.normal(size=n),
            "lognormal": lambda: rng.lognormal(0, rng.uniform(0.5, 1.2), n),
            "rounded": lambda: np.round(rng.uniform(1.5, 5) * rng.normal(size=n)),
        }[label["z"]]()
        x, m = rng.binomial(1, rng.uniform(0.3, 0.7), n), np.ones(n, dtype=int)
    z = _log_uniform(rng, 0.1, 10) * (z + rng.uniform(-3, 10))
    return z, x, rng.normal(size=len(z)), m


def _sample(rng, label, link):
    z, x, w, m = _covariates(rng, label)
    finite = z[np.isfinite(z)]
    location = np.quantile(finite, rng.uniform(0.2, 0.8))
    shift = rng.normal(0, 0.4) * x if label["threshold_x"] else 0
    eta = label["slope"] * ((z - location) / finite.std() - shift)

    if label["rare"]:
        high = rng.uniform(0.03, 0.12)
        low = high * rng.uniform(0.02, 0.3)
    else:
        low = _log_uniform(rng, 0.01, 0.4)
        high = rng.uniform(low + 0.25, 0.99)

    if label["compound"] == "efficacy":
        levels, reverse = [1 - low / high, high], label["rising"]
    elif label["form"] == "biomarker":
        levels, reverse = ([low, high] if label["rising"] else [high, low]), False
    else:
        levels, reverse = [low, high], not label["rising"]

    covariate = {"x": x, "w": w}.get(label["others"], 0)
    values = [expit(logit(level) + rng.normal(0, 0.6) * covariate) for level in levels]
    fixed = {}
    if label["others"] == "fixed":
        k = rng.integers(2)
        value = round(levels[k], 3)
        # Users most often fix a component at the end of its range.
        if rng.random() < 0.5 and (value < 0.15 or value > 0.75):
            value = float(round(value))
            value = value if value or levels[k] == low else round(levels[k], 3)
        values[k] = fixed[COMPONENTS[label["compound"]][k]] = float(value)

    t = shape(link, -eta if reverse else eta)[0]
    if label["compound"] == "efficacy":
        mean = values[1] * (1 - values[0] * t)
    else:
        mean = values[0] * (1 - t) + values[1] * t
    return pd.DataFrame({"y": rng.binomial(m, mean), "z": z, "x": x, "w": w, "m": m}), fixed


def _identifiable(data):
    def enough(rows):
        doses = rows.z[np.isfinite(rows.z)].nunique()
        return doses >= 5 and 0 < rows.y.sum() < rows.m.sum()

    events = data.y.sum()
    return min(events, data.m.sum() - events) >= 3 and all(
        enough(data[data.x == level]) for level in (0, 1)
    )
