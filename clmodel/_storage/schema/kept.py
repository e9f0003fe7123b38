"""What a fit has computed from its rows. It outlives them, so no entry may have a value per row."""

from clmodel._storage.codecs import PLAIN, Entries

KEPT = Entries(
    "Fit.kept",
    {
        "deviance": PLAIN,
        "llf": PLAIN,
        "llnull": PLAIN,
        "no_curve": PLAIN,
        "notes": PLAIN,
        "pearson_chi2": PLAIN,
        "profile_ends": PLAIN,
        "qic": PLAIN,
    },
)
