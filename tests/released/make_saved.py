"""Save step and flat fits. Run against c768667 only, from outside the checkout:

PYTHONPATH=<a copy of c768667>:<checkout>/tests python -m released.make_saved
"""

from released.limit_fits import NAMES, bootstraps, figures, fit
from released.records import SAVED, refuse_to_overwrite, write


def main():
    refuse_to_overwrite(*(SAVED / f"{name}.{end}" for name in NAMES for end in ("pickle", "json")))
    for name in NAMES:
        fits = (fit(name, seed) for seed in range(100))
        res = next(res for res in fits if res.status in name.split("_"))
        res.save(SAVED / f"{name}.pickle")
        record = {"figures": figures(res), "notes": res.notes, "bootstraps": bootstraps(res)}
        write(SAVED / f"{name}.json", record)


if __name__ == "__main__":
    main()
