"""Imports point one way, files stay small and typed, and importing the package stays light."""

import ast
import subprocess
import sys
from graphlib import TopologicalSorter
from pathlib import Path

from threadpoolctl import threadpool_info, threadpool_limits

import clmodel as cl

ROOT = Path(cl.__file__).parent
# From the bottom up. A module is in the longest of these that its name starts with.
LAYERS = [
    "_core.curve",
    "_core.equations",
    "_core.search",
    "_core",
    "_types",
    "_warnings",
    "_options",
    "_data.columns",
    "_data",
    "_model",
    "_storage",
    "_inference.quantities",
    "_inference.intervals",
    "_inference",
    "_resampling",
    "_plots",
    "_estimators",
    "datasets",
]
SOURCES = {
    ".".join(path.relative_to(ROOT.parent).with_suffix("").parts).removesuffix(".__init__"): text
    for path in ROOT.rglob("*.py")
    for text in [path.read_text(encoding="utf-8")]
}
TREES = {module: ast.parse(text) for module, text in SOURCES.items()}


def imports(module):
    """Every module that this one imports: at the top, in a function, or for types alone."""
    for node in ast.walk(TREES[module]):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert not node.level, f"{module} has a relative import"
            for alias in node.names:
                full = f"{node.module}.{alias.name}"
                yield full if full in TREES else node.module


GRAPH = {module: {name for name in imports(module) if name in TREES} for module in TREES}


def height(module):
    if module == "clmodel":
        return len(LAYERS)
    within = [layer for layer in LAYERS if f"{module}.".startswith(f"clmodel.{layer}.")]
    return LAYERS.index(max(within, key=len))


def test_imports_point_downwards():
    edges = [(module, other) for module, others in GRAPH.items() for other in others]
    assert len(edges) > 100
    assert [(a, b) for a, b in edges if height(b) > height(a)] == []


def test_no_files_import_each_other_in_a_circle():
    assert set(TopologicalSorter(GRAPH).static_order()) == set(GRAPH)


def test_the_core_knows_arrays_only():
    core = [module for module in TREES if module.startswith("clmodel._core")]
    outside = {name.split(".")[0] for module in core for name in imports(module)}
    assert outside - sys.stdlib_module_names == {"clmodel", "numpy", "scipy", "threadpoolctl"}


def test_files_stay_small():
    assert [module for module, text in SOURCES.items() if text.count("\n") > 432] == []


def test_few_annotations_are_any():
    annotations = [
        annotation
        for tree in TREES.values()
        for node in ast.walk(tree)
        if (annotation := getattr(node, "annotation", None) or getattr(node, "returns", None))
    ]
    vague = [x for x in annotations if any(getattr(n, "id", "") == "Any" for n in ast.walk(x))]
    assert len(vague) <= 0.05 * len(annotations)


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
