"""Describing some of a model's rows in the user's terms."""

from __future__ import annotations

import numpy as np

from clmodel._model.record import Model

# More levels than this are counted, not listed.
_MOST_LEVELS = 6


def threshold_variables(model: Model) -> list[str]:
    """Return the variables of the biomarker and of the first component."""
    return model.encoder.variables_in(["biomarker", model.components[0], "log_slope"])


def where(model: Model, variables: list[str], rows: np.ndarray) -> str:
    """Describe `rows` by the levels of some of `variables`, if a few levels do it."""
    frame = model.data.frame
    categories = [name for name in variables if name in model.encoder.levels]
    singly = [[name] for name in dict.fromkeys(categories + variables)]
    for names in filter(None, [*singly, categories, variables]):
        table = frame[names].reset_index(drop=True)
        levels = table[rows].drop_duplicates()
        if len(levels) <= _MOST_LEVELS and len(table.merge(levels)) == rows.sum():
            cells = levels.sort_values(names).itertuples(index=False)
            text = (" and ".join(f"{k} = {v}" for k, v in zip(names, cell)) for cell in cells)
            return "where " + ", or ".join(text)
    return f"in {rows.sum()} of {len(rows)} rows"
