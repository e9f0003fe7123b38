"""Run the examples in the README, the docs and the docstrings."""

import doctest
import importlib
import pkgutil
import re
import warnings
from pathlib import Path

import matplotlib.pyplot as plt
import pandas as pd
import pytest

import clmodel as cl

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.rst", *sorted((ROOT / "docs").rglob("*.rst"))]
FLAGS = doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE


def docstrings():
    names = [found.name for found in pkgutil.walk_packages(cl.__path__, "clmodel.")]
    modules = [cl, *map(importlib.import_module, names)]
    tests = [test for module in modules for test in doctest.DocTestFinder().find(module)]
    return [test for test in tests if test.examples]


@pytest.fixture
def run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    plt.switch_backend("Agg")

    def run(test):
        report = []
        # pandas would otherwise fit its tables to the terminal.
        wide = pd.option_context("display.width", 200, "display.max_columns", 50)
        with wide, warnings.catch_warnings():
            warnings.simplefilter("error")
            warnings.simplefilter("ignore", cl.FitWarning)
            runner = doctest.DocTestRunner(verbose=False, optionflags=FLAGS)
            failed = runner.run(test, out=report.append).failed
        if failed:
            pytest.fail("".join(report), pytrace=False)

    yield run
    plt.close("all")


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.relative_to(ROOT).as_posix())
def test_page(run, page):
    text = page.read_text(encoding="utf-8")
    run(doctest.DocTestParser().get_doctest(text, {"__name__": "__main__"}, page.name, page, 0))


@pytest.mark.parametrize("test", docstrings(), ids=lambda test: test.name)
def test_docstring(run, test):
    # An example must import what it uses, as a reader would have to.
    test.globs = {"__name__": "__main__"}
    run(test)


def test_the_reference_has_every_public_name():
    text = (ROOT / "docs" / "api.rst").read_text(encoding="utf-8")
    documented = re.findall(r"^\.\. auto\w+:: (?:clmodel\.)?(\w+)", text, re.MULTILINE)
    assert set(cl.__all__) <= set(documented)
