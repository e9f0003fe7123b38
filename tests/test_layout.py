"""Imports point one way, and importing the package stays light."""

import ast
import subprocess
import sys
from pathlib import Path

import pytest
from threadpoolctl import threadpool_info, threadpool_limits

import clmodel as cl

ROOT = Path(cl.__file__).parent
MAY_IMPORT = {
    "_data": {"_options"},
    "_core": set(),
    "_model": {"_options", "_data", "_core"},
    "_analysis": {"_options", "_data", "_core", "_model"},
}


def imports(layer):
    for path in (ROOT / layer).glob("*.py"):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import):
                yield from ((0, alias.name.split(".")[0]) for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                names = [node.module] if node.module else [alias.name for alias in node.names]
                yield from ((node.level, name.split(".")[0]) for name in names)


@pytest.mark.parametrize("layer", MAY_IMPORT)
def test_layers_import_only_earlier_ones(layer):
    found = set(imports(layer))
    assert found
    assert (0, "clmodel") not in found
    assert {name for level, name in found if level == 2} <= MAY_IMPORT[layer]


def test_the_core_knows_arrays_only():
    outside = {name for level, name in imports("_core") if level == 0}
    assert outside - sys.stdlib_module_names == {"numpy", "scipy", "threadpoolctl"}


def test_import_and_fit_load_no_optional_library():
    code = (
        "import sys, clmodel as cl;"
        "data = cl.datasets.load_nhanes_diabetes();"
        "str(cl.CompoundLogit.from_formula('diabetes ~ hba1c', data).fit().summary());"
        "print(*{name.split('.')[0] for name in sys.modules})"
    )
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    loaded = set(done.stdout.split())
    assert "statsmodels" in loaded
    assert not loaded & {"matplotlib", "dask", "distributed"}


def test_a_fit_leaves_the_number_of_threads_as_it_was():
    with threadpool_limits(2):
        before = threadpool_info()
        cl.CompoundLogit.from_formula("diabetes ~ hba1c", cl.datasets.load_nhanes_diabetes()).fit()
        assert all(pool in threadpool_info() for pool in before)
