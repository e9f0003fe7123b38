"""From formulas, frames and arrays to the checked float arrays that the numerical core takes."""

from clmodel._data.arrays.build import from_arrays
from clmodel._data.columns.frames import as_frame
from clmodel._data.encoder import Covariates, Encoder
from clmodel._data.formula.build import from_formula
from clmodel._data.model_data import About, ModelData
from clmodel._data.rows import Rows

__all__ = [
    "About",
    "Covariates",
    "Encoder",
    "ModelData",
    "Rows",
    "as_frame",
    "from_arrays",
    "from_formula",
]
