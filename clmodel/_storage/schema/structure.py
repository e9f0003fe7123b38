"""The scaled coordinates, the link and the family."""

from functools import partial

from clmodel._core.curve.families import BINOMIAL, FAMILIES
from clmodel._core.curve.links import LINKS, LOGIT
from clmodel._core.curve.structure import Basis, Structure
from clmodel._storage.codecs import PLAIN, Added, ListOf, Named, Record

BASIS = Record(Basis, {"transform": PLAIN, "one": PLAIN, "constant": PLAIN})

# It reads as a function of the kernel, which the model works out from its compound.
STRUCTURE = Record(
    Structure,
    {
        "bases": ListOf(BASIS),
        "biomarker": PLAIN,
        "ordered": PLAIN,
        "link": Added(Named("link", LINKS), LOGIT),
        "family": Added(Named("family", FAMILIES), BINOMIAL),
        "mean_offset": Added(PLAIN, None),
    },
    get={"biomarker": lambda own: (own.centre, own.spread) if own.biomarker else None},
    make=lambda **fields: partial(Structure, **fields),
    derived=("kernel",),
)
