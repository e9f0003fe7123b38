"""Clustered data for tests, made without clmodel."""

import numpy as np
import pandas as pd
from scipy.special import expit, ndtr

import clmodel as cl


def sample(clusters=70, sizes=(1, 9), seed=0, shared=0.4, trials=1):
    """Shuffled rows in unequal clusters with text labels, correlated through a latent normal."""
    rng = np.random.default_rng(seed)
    size = rng.integers(sizes[0], sizes[1] + 1, clusters)
    code = np.repeat(np.arange(clusters), size)
    n = len(code)
    data = pd.DataFrame(
        {
            "g": [f"c{i:03d}" for i in code],
            "t": np.concatenate([np.arange(k) for k in size]),
            "z": rng.uniform(-1, 5, n),
            "x": rng.integers(0, 2, n),
            "w": rng.normal(size=n),
            "n": rng.integers(1, trials + 1, n),
        }
    )
    upper = expit(1.4 - 0.5 * data.x)
    p = (0.2 + (upper - 0.2) * expit(2.5 * (data.z - 2 - 0.2 * data.w))).to_numpy()
    latent = np.sqrt(shared) * rng.normal(size=clusters)[code, None]
    latent = latent + np.sqrt(1 - shared) * rng.normal(size=(n, trials))
    data["y"] = ((ndtr(latent) < p[:, None]) & (np.arange(trials) < data[["n"]].to_numpy())).sum(1)
    return data.iloc[rng.permutation(n)]


def expand(data):
    """One 0/1 row for each trial."""
    rows = data.loc[data.index.repeat(data.n)]
    return rows.assign(y=(rows.groupby(level=0).cumcount() < rows.y) * 1).reset_index(drop=True)


def design(data, *columns):
    return np.column_stack([np.ones(len(data)), *(data[name] for name in columns)])


def logit(data, formula="y ~ z", **options):
    return cl.CompoundLogit.from_formula(formula, data, **{"biomarker": "z", **options})


def gee(data, formula="y ~ z", groups="g", **options):
    return cl.CompoundGEE.from_formula(formula, groups, data, **{"biomarker": "z", **options})
