"""The record of a fit."""

from clmodel._model.fit import Fit
from clmodel._model.statistics import complete
from clmodel._storage.codecs import PLAIN, Added, Record
from clmodel._storage.privacy import shareable_notes
from clmodel._storage.schema.estimates import ESTIMATES
from clmodel._storage.schema.kept import KEPT
from clmodel._storage.schema.model import MODEL
from clmodel._storage.schema.settings import SETTINGS


def kept_to_save(fit: Fit) -> dict[str, object]:
    """Return what was computed from the rows; without them, notes quote none of their values."""
    kept = dict(complete(fit).kept)
    for name, value in kept.items() if fit.model.held is None else ():
        if isinstance(value, list) and all(isinstance(item, str) for item in value):
            kept[name] = shareable_notes(value, fit.model)
    return kept


FIT = Record(
    Fit,
    {
        "model": MODEL,
        "estimates": ESTIMATES,
        "settings": SETTINGS,
        "penalty_label": PLAIN,
        "constraints_label": PLAIN,
        "kept": KEPT,
        "use_t": Added(PLAIN, False),
        "scale": Added(PLAIN, None),
        "scale_df": Added(PLAIN, None),
    },
    # Files have `known_df` under the name of its first use.
    get={"kept": kept_to_save, "scale_df": lambda fit: fit.known_df},
    make=lambda scale_df, **fields: Fit(known_df=scale_df, **fields),
    derived=("known_df",),
)
