"""Later releases may add names and optional parameters, and change nothing else."""

import inspect

import pytest
from released.objects import tables
from released.records import HERE, assert_none, differences, plain, read
from released.surface import functions, keeps_calls_working, member, owners, parameters

import clmodel as cl

API = read(HERE / "api.json")
# The one default that has changed. "auto" is the released interval wherever that was right.
for signature in (item for key, item in API.items() if key.startswith("member ")):
    for parameter in signature if isinstance(signature, list) else ():
        if parameter[0] == "method" and parameter[2:] in (["'wald'"], ["'delta'"]):
            parameter[2] = "'auto'"


def section(kind):
    start = f"{kind} "
    return {key.removeprefix(start): item for key, item in API.items() if key.startswith(start)}


def test_exported_names():
    for module, names in ((cl, API["all clmodel"]), (cl.datasets, API["all datasets"])):
        assert set(names) <= set(module.__all__) & set(dir(module))
    assert isinstance(cl.__version__, str)


@pytest.mark.parametrize("name", section("call"))
def test_functions_and_constructors(name):
    now, then = parameters(functions()[name]), API[f"call {name}"]
    assert keeps_calls_working(now, then), f"{name} is {now}, was {then}"


def changed_members(label):
    owner = owners()[label]
    for key, then in section("member").items():
        start, name = key.split(".")
        if start != label:
            continue
        try:
            now = member(owner, name)
        except AttributeError:
            # A class's property may become a value on its instances, which are checked too.
            if not (inspect.isclass(owner) and then == "attribute"):
                yield f"{key} is missing"
            continue
        if isinstance(then, list) and isinstance(now, list):
            same = keeps_calls_working(now, then)
        else:
            same = now == then or (then == "method" and isinstance(now, list))
        if not same:
            yield f"{key} is {now}, was {then}"


@pytest.mark.parametrize("label", dict.fromkeys(key.split(".")[0] for key in section("member")))
def test_members(label):
    assert_none(changed_members(label))


def test_table_columns():
    found = {name: plain(table.columns) for name, table in tables().items()}
    assert_none(differences(found, section("columns")))


@pytest.mark.parametrize(
    ("now", "allowed"),
    [
        (lambda a, b=1, *, c=2: 0, True),
        (lambda a, b=1, new=0, *, c=2: 0, True),
        (lambda a, b=1, *, new=0, c=2, **more: 0, True),
        (lambda a, new=0, b=1, *, c=2: 0, False),
        (lambda b=1, a=0, *, c=2: 0, False),
        (lambda a, b=1, *, c=2, new: 0, False),
        (lambda a, b=2, *, c=2: 0, False),
        (lambda a, *, b=1, c=2: 0, False),
        (lambda a, b=1: 0, False),
        (lambda x, b=1, *, c=2: 0, False),
    ],
)
def test_the_rule_for_signatures(now, allowed):
    assert keeps_calls_working(parameters(now), parameters(lambda a, b=1, *, c=2: 0)) is allowed
