"""Build model data with the per-row options as plain keywords."""

import patsy

from clmodel import _data
from clmodel._data.rows import READERS


def _gather(options):
    return {key: options.pop(key) for key in READERS if key in options}


def from_formula(formula, data, **options):
    row_options = _gather(options)
    defaults = {"names": ["p"], "components": {}, "eval_env": patsy.EvalEnvironment([])}
    return _data.from_formula(formula, data, row_options=row_options, **defaults | options)


def from_arrays(endog, exog, **options):
    row_options = _gather(options)
    defaults = {"names": ["p"], "components": {}}
    return _data.from_arrays(endog, exog, row_options=row_options, **defaults | options)
