"""Pickle every public object. Run against c768667 only, from outside the checkout:

PYTHONPATH=<a copy of c768667>:<checkout>/tests python -m released.make_pickles

Use the oldest supported dependencies (NumPy 1.26, pandas 2.1, SciPy 1.11, statsmodels 0.14.2),
since newer ones open their pickles but not the other way round.
"""

import pickle

from released.objects import catalogue
from released.records import SAVED, refuse_to_overwrite, write
from released.uses import use

FOLDER = SAVED / "objects"
# Wholly statsmodels' or Python's, so that no change to this package can stop them opening.
NOT_OURS = {"t_test", "wald_test", "f_test", "wald_test_terms", "t_test_pairwise", "model_data"}


def main():
    refuse_to_overwrite(FOLDER)
    FOLDER.mkdir()
    record = {}
    for name, item in catalogue().items():
        if name not in NOT_OURS:
            content, kind = pickle.dumps(item, 4), type(item).__name__
            (FOLDER / f"{name}.pickle").write_bytes(content)
            record[name] = {"class": kind, "gave": use(pickle.loads(content), kind)}
    write(FOLDER / "expected.json", record)


if __name__ == "__main__":
    main()
