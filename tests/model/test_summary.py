import csv
import io
import re
from html.parser import HTMLParser

import numpy as np
import pytest
from numpy.testing import assert_allclose

import clmodel as cl

model = cl.CompoundLogit.from_formula
AWKWARD = ["<10", "<b>R&D</b>", 'a,"b"', "50%_$#{x}\\~^", "=1+1", "größer"]


def test_text_has_the_figures(rising_fit):
    res, text = rising_fit, str(rising_fit.summary(alpha=0.1))
    facts = {"Log-Likelihood": f"{res.llf:.3f}", "AIC": f"{res.aic:.3f}", "Event": "1"}
    facts |= {"No. Observations": 900, "Covariance Type": "naive", "Status": "converged"}
    for label, value in facts.items():
        assert re.search(rf"{label}: +{value}(\s|$)", text), label
    assert "P(y = 1) = lower * (1 - threshold) + upper * threshold" in text
    found, block = {}, None
    for name, *cells in (line.split() for line in text.splitlines()):
        if cells[:1] == ["coef"]:
            block = name
            assert cells[-2:] == ["[0.05", "0.95]"]
        elif block and len(cells) == 6:
            found[f"{block}.{name}"] = list(map(float, cells))
    assert list(found) == list(res.params.index)
    columns = np.c_[res.params, res.bse, res.tvalues, res.pvalues, res.conf_int(0.1)]
    assert_allclose(list(found.values()), columns, atol=5.1e-4)
    assert_allclose(res.summary_frame(0.1), columns)
    assert max(map(len, text.splitlines())) == 78


@pytest.fixture
def awkward(rising):
    data = rising.assign(level=np.resize(["0", *AWKWARD], len(rising)), y=rising.y.astype(bool))
    return model("y ~ z + level", data, lower=0, upper=1).fit().summary(yname="a<b", title="R&D_1")


def test_awkward_text(awkward):
    assert all(f"level[T.{name}] " in awkward.as_text() for name in AWKWARD)


def test_awkward_html(awkward):
    tags, texts, parser = set(), [], HTMLParser()
    parser.handle_starttag = lambda tag, _: tags.add(tag)
    parser.handle_data = texts.append
    parser.feed(awkward.as_html())
    assert tags == {"table", "caption", "tr", "th", "td", "p"}
    assert {"R&D_1", "a<b", *(f"level[T.{name}]" for name in AWKWARD)} <= set(texts)
    assert awkward._repr_html_() == awkward.as_html()


def test_awkward_latex(awkward):
    latex = awkward.as_latex()
    assert r"50\%\_\$\#\{x\}\textbackslash{}\textasciitilde{}\textasciicircum{}" in latex
    bare = re.sub(r"\\[\\&%$#_{}]", "", latex)
    assert not set(bare) & set("%$#_~^<>|")
    assert bare.count("{") == bare.count("}")
    assert {line.count("&") for line in bare.splitlines()} == {0, 3, 6}


def test_awkward_csv(awkward):
    rows = {row[0]: row for row in csv.reader(io.StringIO(awkward.as_csv()))}
    assert all(len(rows[f"level[T.{name}]"]) == 7 for name in AWKWARD)


def test_the_users_own_names(rising_fit):
    names = ["=1+1", "two\nlines", "*", *"defghi"]
    summary = rising_fit.summary(xname=np.array(names))
    assert "\n'=1+1," in summary.as_csv()
    assert re.search(r"^two\\nlines +\d", summary.as_text(), re.MULTILINE)
    assert "\n{*} &" in summary.as_latex()
    with pytest.raises(ValueError, match="xname"):
        rising_fit.summary(xname=["a"])


def test_limits_and_notes_in_every_format(control_deaths_fit):
    summary = control_deaths_fit.summary()
    assert re.search(r"Intercept +inf( +nan){3} +1\.808\d +inf", summary.as_text())
    summary.add_extra_txt(["Larvae only."])
    for text in (summary.as_text(), summary.as_html(), summary.as_latex(), summary.as_csv()):
        for part in ("upper component is at 1", "boundary", "at low np.log(dose)", "Larvae only."):
            assert part in text
    with pytest.raises(NotImplementedError):
        summary.add_table_params(control_deaths_fit)


def test_says_how_the_model_was_set_up(rising):
    rising["y"] = np.where(rising.y, "ill", "well")
    rising.iloc[:3, 0] = np.nan
    options = {"compound": "efficacy", "efficacy": 0.8, "event": "well", "biomarker": "z"}
    made = cl.CompoundGEE.from_formula("y ~ x", "g", rising, **options)
    text = " ".join(str(made.fit_constrained("threshold.x = 0.25", penalty=0.1).summary()).split())
    for part in (
        "P(y = well) = exposure * (1 - efficacy * threshold)",
        "Dropped (missing): 3",
        "No. Clusters: 150",
        "Fixed: efficacy = 0.8",
        "Penalty: 0.1",
        "x 0.2500 fixed",
        "Constrained by threshold.x = 0.25",
    ):
        assert part in text


def test_small_figures_keep_their_digits(rising):
    res = model("y ~ z", rising.assign(z=rising.z * 1e9)).fit()
    row = next(line for line in str(res.summary()).splitlines() if line.startswith("z "))
    assert_allclose(
        [float(x) for x in row.split()[1:3]], res.summary_frame().iloc[1, :2], rtol=1e-3
    )
