"""Compound logistic regression: binary responses that level off away from 0 and 1."""

from clmodel import datasets
from clmodel._core.curve.compound import Compound
from clmodel._core.equations.penalty import Ridge
from clmodel._estimators.compare import compare
from clmodel._estimators.gee import CompoundGEE
from clmodel._estimators.gee_results import CompoundGEEResults
from clmodel._estimators.logit import CompoundLogit
from clmodel._estimators.logit_results import CompoundLogitResults
from clmodel._estimators.mixed.model import CompoundMixed
from clmodel._estimators.mixed.results import CompoundMixedResults
from clmodel._estimators.study import simulation_study
from clmodel._estimators.threshold import HardThreshold
from clmodel._estimators.threshold_results import HardThresholdResults
from clmodel._model.cov_struct import AR1, Exchangeable, Independence
from clmodel._storage.files import load
from clmodel._warnings import FitWarning

__version__ = "0.2.0"

__all__ = [
    "AR1",
    "Compound",
    "CompoundGEE",
    "CompoundGEEResults",
    "CompoundLogit",
    "CompoundLogitResults",
    "CompoundMixed",
    "CompoundMixedResults",
    "Exchangeable",
    "FitWarning",
    "HardThreshold",
    "HardThresholdResults",
    "Independence",
    "Ridge",
    "compare",
    "datasets",
    "load",
    "simulation_study",
]
