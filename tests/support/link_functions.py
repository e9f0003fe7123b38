"""Each link's distribution from scipy.stats, for references that share no code with clmodel."""

import numpy as np
from scipy import special, stats

DISTRIBUTIONS = {
    "logit": stats.logistic,
    "probit": stats.norm,
    "cloglog": stats.gumbel_l,
    "loglog": stats.gumbel_r,
    "cauchit": stats.cauchy,
}
MIRRORS = {"cloglog": "loglog", "loglog": "cloglog"}


def shape(link, eta):
    """F, 1 - F and F', without the overhead of a frozen distribution."""
    if link == "logit":
        u, v = special.expit(eta), special.expit(-eta)
        return u, v, u * v
    if link == "probit":
        density = np.exp(-(np.clip(eta, -50, 50) ** 2) / 2) / np.sqrt(2 * np.pi)
        return special.ndtr(eta), special.ndtr(-eta), density
    if link == "cauchit":
        return np.arctan2(1, -eta) / np.pi, np.arctan2(1, eta) / np.pi, 1 / (np.pi * (1 + eta**2))
    if link == "loglog":
        v, u, density = shape("cloglog", -eta)
        return u, v, density
    hazard = np.exp(np.minimum(eta, 50))
    return -np.expm1(-hazard), np.exp(-hazard), hazard * np.exp(-hazard)
