"""What a reader must know about a fit, in the user's terms and with a remedy."""

from __future__ import annotations

import numpy as np

from clmodel._core.search.candidates import STEP_ALLOWANCE
from clmodel._model.cautions import cautions, dispersion_ratio, shows_no_curve
from clmodel._model.fit import Fit, kept
from clmodel._model.record import Model
from clmodel._model.status_notes import listed, status_notes
from clmodel._model.variation import variation_notes

# With 28 clusters, the usual sandwich's 95% intervals cover about 89%.
_MODEST_CLUSTERS = 40
# The likelihood is far from quadratic within a standard error that is over this for a log slope,
# or over this many units of step length for any parameter. In assays under both limits, delta
# intervals cover about 94%.
_VAGUE_LOG_SLOPE, _VAGUE = 0.25, 1.0


@kept("notes")
@np.errstate(all="ignore")
def diagnose(fit: Fit) -> list[str]:
    """Return the notes on a fit. Unless it converged, the first explains its status."""
    # It needs the rows, and the summary may be printed after they are removed.
    dispersion_ratio(fit)
    notes = [*status_notes(fit), *cautions(fit), _direction(fit), _doubt(fit), _clusters(fit)]
    return [note for note in notes if note] + variation_notes(fit)


def _doubt(fit: Fit) -> str | None:
    """Say why delta-method figures may mislead."""
    # A survey's responses cannot be simulated, so its intervals cannot be calibrated.
    method = "profile" if fit.model.is_survey else "calibrated"
    remedy = f' Use method="{method}".'
    if _step_fits_as_well(fit):
        return (
            "A step fits as well as this curve, so the slope has no upper bound and the "
            f"threshold's standard error is too small.{remedy * (fit.status == 'converged')}"
        )
    if fit.status != "converged":
        return None
    if names := _set_by_penalty(fit):
        return (
            f"The penalty, more than the data, determines {listed(names)}, so Wald figures for "
            f"{'it' if len(names) == 1 else 'them'} are no evidence."
            + ' Use method="profile".'
            * (not shows_no_curve(fit))
        )
    if _is_vague(fit) and not shows_no_curve(fit):
        return (
            f"The data say little about some parameters, so delta intervals may not cover.{remedy}"
        )
    return None


def _step_fits_as_well(fit: Fit) -> bool:
    allowance = STEP_ALLOWANCE * fit.settings.dispersion
    return bool(fit.converged and fit.estimates.step_gap[0] < allowance)


def slope_doubt(fit: Fit) -> str:
    """Say briefly why a level's delta interval rests on a slope that the data do not fix."""
    if _step_fits_as_well(fit):
        return "a step fits as well: the delta interval can be far too narrow"
    if set(_set_by_penalty(fit)) & set(fit.model.names[fit.model.structure.first]):
        return 'the penalty shapes the curve: use method="profile"'
    return ""


def _set_by_penalty(fit: Fit) -> list[str]:
    """Return the parameters for which the penalty supplies most of the information."""
    penalty, model, known = fit.settings.penalty, fit.model, fit.estimates.directions.known[0]
    if penalty is None:
        return []
    rows = model.structure.matrix @ known
    share = ((rows @ (known.T @ penalty.matrix @ known)) * rows).sum(1) / (rows * rows).sum(1)
    return [name for name, x, se in zip(model.names, share, fit.bse) if x > 0.5 and se > 0]


def _is_vague(fit: Fit) -> bool:
    """Say whether a Wald interval reaches to where the likelihood is far from quadratic."""
    estimates, structure = fit.estimates, fit.model.structure
    errors = np.linalg.norm(estimates.directions.known[0], axis=1)
    width = errors * np.sqrt(fit.settings.dispersion) / structure.scales(estimates.theta)[0]
    vague_slope = structure.biomarker and width[structure.slices[0]].max() > _VAGUE_LOG_SLOPE
    return bool(vague_slope or width.max() > _VAGUE)


def _direction(fit: Fit) -> str | None:
    """Say so if an efficacy model's threshold component falls, as the linear form lets it."""
    model = fit.model
    if (
        model.built_in != "efficacy"
        or model.structure.biomarker
        or fit.status in ("flat", "failed")
    ):
        return None
    columns = np.flatnonzero(~model.problem.indicators[0])
    if len(columns) != 1 or not fit.params[columns[0]] < 0:
        return None
    return (
        f"The risk rises with {model.encoder.columns[model.components[0]][columns[0]]}, so high "
        "values do not protect. The efficacy here is that of low values."
    )


def _clusters(fit: Fit) -> str | None:
    """Say where the standard errors ignore the clusters, or have too few of them."""
    clusters, name = fit.model.about.n_groups, fit.cov_type
    if clusters and name in ("naive", "observed", "HC0", "HC1"):
        remedy = ' cov_type="exchangeable" and "cluster" allow for them.' * (fit.scale is None)
        return f"These standard errors ignore the clusters.{remedy}"
    if not clusters or clusters > _MODEST_CLUSTERS or fit.status == "failed":
        return None
    if name in ("cluster", "robust") or (name == "bias_reduced" and not fit.use_t):
        remedy = few_clusters_remedy(fit.model)
        return f"With only {clusters} clusters these intervals are too narrow. {remedy}"
    return None


def few_clusters_remedy(model: Model) -> str:
    """Say how to get intervals that hold with few clusters."""
    owner = "CompoundGEE's " * model.has_likelihood
    return f'Use {owner}fit(cov_type="bias_reduced", use_t=True).'
