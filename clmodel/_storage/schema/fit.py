"""The record of a fit."""

from clmodel._model.fit import Fit
from clmodel._model.statistics import complete
from clmodel._storage.codecs import PLAIN, Added, Record
from clmodel._storage.schema.estimates import ESTIMATES
from clmodel._storage.schema.kept import KEPT
from clmodel._storage.schema.model import MODEL
from clmodel._storage.schema.settings import SETTINGS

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
    get={"kept": lambda fit: complete(fit).kept},
)
