"""Write ``fits.json``. Run against c768667 only, from outside the checkout:

PYTHONPATH=<a copy of c768667>:<checkout>/tests python -m released.make_fits
"""

from released.problems import SEEDS, draw, outcome
from released.records import HERE, refuse_to_overwrite, write


def main():
    path = HERE / "fits.json"
    refuse_to_overwrite(path)
    write(path, {seed: outcome(draw(seed)) for seed in SEEDS})


if __name__ == "__main__":
    main()
