"""Compound logistic regression: binary responses that level off away from 0 and 1."""

from . import datasets
from ._analysis.study import simulation_study
from ._core.compound import Compound
from ._core.penalty import Ridge
from ._estimators.gee import CompoundGEE, CompoundGEEResults
from ._estimators.logit import CompoundLogit, CompoundLogitResults
from ._estimators.threshold import HardThreshold
from ._estimators.threshold_results import HardThresholdResults
from ._model.cov_struct import AR1, Exchangeable, Independence
from ._model.diagnosis import FitWarning
from ._model.storage import load

__version__ = "0.1.0"

__all__ = [
    "AR1",
    "Compound",
    "CompoundGEE",
    "CompoundGEEResults",
    "CompoundLogit",
    "CompoundLogitResults",
    "Exchangeable",
    "FitWarning",
    "HardThreshold",
    "HardThresholdResults",
    "Independence",
    "Ridge",
    "datasets",
    "load",
    "simulation_study",
]
