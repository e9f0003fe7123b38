"""What a fit has computed from its rows. It outlives them, so no entry may have a value per row."""

from clmodel._storage.codecs import PLAIN, Entries

KEPT = Entries(
    "Fit.kept",
    {
        "deviance": PLAIN,
        "dispersion_ratio": PLAIN,
        "llf": PLAIN,
        "llnull": PLAIN,
        "notes": PLAIN,
        "pearson_chi2": PLAIN,
        "profile_ends": PLAIN,
        "qic": PLAIN,
        "unpenalised": PLAIN,
    },
)
