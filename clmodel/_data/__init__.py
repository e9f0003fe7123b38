"""From formulas, frames and arrays to the checked float arrays that the numerical core takes."""

from .arrays import from_arrays
from .encoder import Covariates, Encoder
from .formulas import from_formula
from .frames import as_frame
from .model_data import ModelData

__all__ = ["Covariates", "Encoder", "ModelData", "as_frame", "from_arrays", "from_formula"]
