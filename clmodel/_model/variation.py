"""What the summary says of a heterogeneity factor, of weights and of a survey's design."""

from __future__ import annotations

from clmodel._model.fit import Fit

# With fewer degrees of freedom than this, a survey's standard errors are themselves rough.
_FEW_DESIGN_DF = 8


def variation_facts(fit: Fit) -> list[tuple[str, str]]:
    """Return the lines for the summary's head."""
    about, facts = fit.model.about, []
    if fit.scale is not None:
        facts.append(("Scale", f"{fit.scale:.4f}"))
    if about.n_repeated is not None:
        facts.append(("Rows (freq. weights)", str(about.nobs)))
    if fit.model.is_survey:
        facts += [("No. Strata", str(about.n_strata)), ("Sampling Units", str(about.n_units))]
    return facts


def variation_notes(fit: Fit) -> list[str]:
    """Return what a reader must know about the source of the standard errors."""
    notes, about = [], fit.model.about
    if fit.scale is not None and fit.scale < 1:
        notes.append(
            "The scale is under 1, so the standard errors are smaller than the binomial's. That "
            "is usually chance: leave scale out unless the counts vary too much."
        )
    if about.design_df is not None and about.design_df < _FEW_DESIGN_DF:
        notes.append(
            f"The design has only {about.design_df} degrees of freedom (sampling units less "
            "strata), so the standard errors are rough."
        )
    if fit.cov_type in ("HC0", "HC1") and about.n_trials is not None:
        notes.append(
            f"{fit.cov_type} takes each trial as independent, so it does not allow for rows that "
            'vary more than the binomial says. For that use scale="X2".'
        )
    if fit.cov_type == "HC1":
        notes.append("As in statsmodels' Logit, HC1 is HC0: it has no factor n / (n - k).")
    return notes
