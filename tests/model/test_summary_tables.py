"""In each of a summary's ``tables``, the user's names stay text."""

import csv
import io
import pickle

import pytest

from clmodel._model.tables import Summary

NAME = 'C(g, "a_1")[T.<b>&50%]'


@pytest.fixture(params=["new", "unpickled"])
def tables(request):
    block = [["threshold", "P>|z|"], [NAME, "-0.5"], ["=1+1", "2"]]
    summary = Summary("<i>", [("Dep. Variable", "<b>_$")], [], [block], [])
    return (summary if request.param == "new" else pickle.loads(pickle.dumps(summary))).tables


def test_html(tables):
    assert "<caption>&lt;i&gt;</caption>" in tables[0].as_html()
    assert "<td>&lt;b&gt;_$</td>" in tables[0]._repr_html_()
    assert "[T.&lt;b&gt;&amp;50%]" in tables[1].as_html()


def test_latex(tables):
    assert r"\textless{}b\textgreater{}\_\$" in tables[0]._repr_latex_()
    escaped = r'C(g, "a\_1"){[}T.\textless{}b\textgreater{}\&50\%{]}'
    assert escaped in tables[1].as_latex_tabular()


def test_csv(tables):
    rows = [[cell.strip() for cell in row] for row in csv.reader(io.StringIO(tables[1].as_csv()))]
    assert rows[1:] == [[NAME, "-0.5"], ["'=1+1", "2"]]


def test_text_and_data_are_unchanged(tables):
    tables[1].as_html()
    assert tables[1].data[1][0] == NAME
    assert NAME in tables[1].as_text()
