"""Draw the manual's pictures from the examples above them: python docs/make_pictures.py [PAGE...]

Each image directive gets the figure that its page last called ``fig``.
"""

import contextlib
import doctest
import io
import os
import re
import sys
import tempfile
import warnings
from pathlib import Path

import matplotlib.pyplot as plt

import clmodel as cl

DOCS = Path(__file__).resolve().parent
IMAGE = re.compile(r"^\.\. image:: (\S+)$", re.MULTILINE)


def draw(page):
    parts = IMAGE.split(page.read_text(encoding="utf-8"))
    names = {"__name__": "__main__"}
    for text, image in zip(parts[::2], parts[1::2]):
        for example in doctest.DocTestParser().get_examples(text):
            if example.exc_msg is None:
                with contextlib.redirect_stdout(io.StringIO()):
                    exec(example.source, names)
        path = (page.parent / image).resolve()
        names.pop("fig").savefig(path, dpi=110)
        plt.close("all")
        print(path.relative_to(DOCS))


if __name__ == "__main__":
    plt.switch_backend("Agg")
    # The pages show their warnings, and the tests check them.
    warnings.simplefilter("ignore", cl.FitWarning)
    pages = [Path(name).resolve() for name in sys.argv[1:]] or sorted(DOCS.rglob("*.rst"))
    # Some examples write files.
    with tempfile.TemporaryDirectory() as scratch:
        os.chdir(scratch)
        for page in pages:
            draw(page)
        os.chdir(DOCS)
