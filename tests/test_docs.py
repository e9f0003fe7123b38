"""Run the examples in the README, the docs and the docstrings, and check the reference."""

import doctest
import importlib
import inspect
import pkgutil
import re
import warnings
from pathlib import Path

import matplotlib.pyplot as plt
import pandas as pd
import pytest
from numpydoc.docscrape import NumpyDocString

import clmodel as cl

ROOT = Path(__file__).parents[1]
REFERENCE = (ROOT / "docs" / "api.rst").read_text(encoding="utf-8")
FLAGS = doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE
WARNING = "FitWarning:"


def parse(text, name):
    # An example must import what it uses, as a reader would have to.
    return doctest.DocTestParser().get_doctest(text, {"__name__": "__main__"}, name, name, 0)


def pages():
    paths = [ROOT / "README.rst", *sorted((ROOT / "docs").rglob("*.rst"))]
    tests = [parse(p.read_text(encoding="utf-8"), p.relative_to(ROOT).as_posix()) for p in paths]
    return [test for test in tests if test.examples]


def docstrings():
    names = [found.name for found in pkgutil.walk_packages(cl.__path__, "clmodel.")]
    modules = [cl, *map(importlib.import_module, names)]
    tests = [test for module in modules for test in doctest.DocTestFinder().find(module)]
    return [parse(test.docstring, test.name) for test in tests if test.examples]


class Checker(doctest.OutputChecker):
    def check_output(self, want, got, optionflags):
        # An ellipsis may shorten a warning, but may not stand for one.
        shown = want.count(WARNING) == got.count(WARNING)
        return shown and super().check_output(want, got, optionflags)


def failures(test):
    """Run the examples with each FitWarning as part of the output, and any other as an error."""
    report = []
    # pandas would otherwise fit its tables to the terminal.
    wide = pd.option_context("display.width", 200, "display.max_columns", 50)
    with wide, warnings.catch_warnings():
        warnings.simplefilter("error")
        warnings.simplefilter("always", cl.FitWarning)
        warnings.showwarning = lambda message, *where: print(WARNING, message)
        runner = doctest.DocTestRunner(Checker(), verbose=False, optionflags=FLAGS)
        runner.run(test, out=report.append)
    return "".join(report)


@pytest.mark.parametrize("test", pages() + docstrings(), ids=lambda test: test.name)
def test_examples(test, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    plt.switch_backend("Agg")
    report = failures(test)
    plt.close("all")
    if report:
        pytest.fail(report, pytrace=False)


@pytest.mark.parametrize(
    ("shown", "passes"),
    [("a\nFitWarning: Take care.\nb", True), ("a\nb", False), ("a\n...\nb", False)],
)
def test_an_example_must_show_its_warning(shown, passes):
    text = ">>> import warnings, clmodel\n"
    text += ">>> print('a'); warnings.warn('Take care.', clmodel.FitWarning); print('b')\n"
    assert (failures(parse(text + shown, "example")) == "") is passes


def test_the_reference_has_every_public_name():
    documented = re.findall(r"^\.\. auto\w+:: (?:clmodel\.)?(\w+)", REFERENCE, re.MULTILINE)
    assert set(cl.__all__) <= set(documented)


def public_callables():
    """Yield the reference's functions, constructors and methods, with their names."""
    entry = r"^\.\. auto(?:class|function):: ([\w.]+)(\(\))?((?:\n   :.*)*)"
    for path, no_constructor, options in re.findall(entry, REFERENCE, re.MULTILINE):
        module, _, name = path.rpartition(".")
        found = getattr(importlib.import_module(module or "clmodel"), name)
        if not no_constructor:
            yield name, found
        excluded = re.findall(r"\w+", options.partition(":exclude-members:")[2])
        for member, method in inspect.getmembers(found, inspect.isroutine):
            ours = (getattr(method, "__module__", None) or "").startswith("clmodel")
            if ours and callable(method) and member[0] != "_" and member not in excluded:
                yield f"{name}.{member}", method


def undescribed(function):
    entries = NumpyDocString(inspect.getdoc(function) or "")["Parameters"]
    names = ",".join(entry.name for entry in entries if entry.desc)
    described = {"self", *re.findall(r"\w+", names)}
    parameters = list(inspect.signature(function).parameters)
    # A method that only raises an error, to say what to use instead, takes anything.
    if parameters == ["self", "args", "kwargs"]:
        return []
    return [name for name in parameters if name not in described]


def test_every_public_parameter_is_described():
    missing = {name: undescribed(function) for name, function in public_callables()}
    assert "CompoundLogitResults.threshold" in missing
    assert {name: names for name, names in missing.items() if names} == {}
