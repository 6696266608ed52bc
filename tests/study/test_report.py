"""A study agrees with itself and with its tables, compiles, and keeps users' text as text."""

import html
import re
import shutil
import subprocess
import warnings
from xml.etree import ElementTree

import pandas as pd
import pytest
from helpers import LOGISTIC, ROOT

import jaxdyn as jd
from jaxdyn.language import typeset
from jaxdyn.language.parser import parse
from jaxdyn.language.printer import equations
from jaxdyn.study import evidence

NAME = r"<b>x & $y_1 {100%} \input é 中"
NUMBER = r"(\d+(?:\.\d+)?)"


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    """The README's model and range, under an awkward name."""
    text = re.search(r"```toml\n(.*?)```", (ROOT / "README.md").read_text(), re.DOTALL)[1]
    model, folder = jd.loads(f"name = '{NAME}'\n{text}"), tmp_path_factory.mktemp("study")
    return jd.report(model, K=(0.15, 0.58), export=folder), folder


def section(study, key):
    markup = re.search(rf'<section id="{key}">(.*?)</section>', study[0].html, re.DOTALL)[1]
    return " ".join(html.unescape(re.sub(r"<[^>]+>", " ", markup)).split())


def test_it_is_whole_self_contained_and_in_words(study):
    page = study[0].html
    assert [title for title, state in study[0].sections.items() if state != "done"] == [
        "The parameter plane"
    ]
    assert f"<h1>{html.escape(NAME)}</h1>" in page and "<b>" not in page
    assert all(
        link.startswith(("data:", "#")) for link in re.findall(r'(?:src|href)="([^"]*)', page)
    )
    text = " ".join(section(study, key) for key in re.findall(r'<section id="(\w+)">', page)[:-1])
    assert not re.findall(r"\(e?s\)|neimark_sacker|\d\.\d{9}|\de-\d", text)
    for kind in ("Figure", "Table"):
        captions = re.findall(rf"<strong>{kind} (\d+)\.", page)
        assert captions == [str(i + 1) for i in range(len(captions))]
        assert set(re.findall(rf"{kind} (\d+)[^.\d]", text)) == set(captions)


def test_the_findings_agree_with_the_tables_and_the_closed_forms(study):
    findings, table = section(study, "findings"), lambda stem: pd.read_csv(study[1] / f"{stem}.csv")
    low, high = map(float, re.search(rf"stable for {NUMBER} ≤ K ≤ {NUMBER}", findings).groups())
    points = table("bifurcation_points_1").query("period == 1").set_index("kind")
    assert (low, high) == pytest.approx(tuple(points.K), abs=5e-5)
    assert tuple(points.K) == pytest.approx(
        (259 * 2.8 / (80 * (25 + 6 * 2.8)), 77 / 190), abs=1e-12
    )
    assert f"a {points.criticality['flip']} flip at K = {points.K['flip']:.6g}" in findings
    assert re.findall(rf"here at K = {NUMBER}", section(study, "closed_forms"))[:2] == [
        f"{K:.6g}" for K in points.K
    ]
    phases = table("orbit_diagram_2")
    [fixed] = phases.query("regime == 'fixed'").itertuples(index=False)
    assert low <= fixed[0] < low + 0.005 and high - 0.005 < fixed[1] <= high
    assert re.findall(rf"\(from {NUMBER}\)", findings) == [f"{K:.3g}" for K in phases["from"][1:]]
    dies = map(float, re.search(rf"y dies out for {NUMBER} ≤ K ≤ {NUMBER}", findings).groups())
    assert tuple(dies) == pytest.approx(tuple(phases.query("extinct == 'y'").iloc[0][:2]), abs=5e-4)
    [seven] = phases.query("period == 7").itertuples(index=False)
    tongue = table("tongues_and_crises_1").set_index("ratio").loc["1/7"]
    assert seven[:2] == pytest.approx((tongue.stable_from, tongue.stable_to), abs=0.001)
    assert "locks at 1/7" in findings


def test_attractors_are_counted_and_named_alike_throughout(study):
    text, found = section(study, "coexistence"), pd.read_csv(study[1] / "coexistence_2.csv")
    words = ["no", "one", "two", "three", "four", "five"]
    assert f"reach {words[found.label.nunique()]} attractors in all" in text
    assert f"up to {words[found.groupby('K').size().max()]} attractors at once" in section(
        study, "findings"
    )
    assert found.query("extinct == 'y'").label.nunique() == 1
    settings = pd.read_csv(study[1] / "reproduction_2.csv").set_index("setting").value
    assert f"each of {settings['values searched for attractors']} values" in text
    assert found.K.nunique() <= settings["values searched for attractors"]
    assert "stable manifold of the saddle 2-cycle" in text


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="pdflatex is not installed")
def test_the_manuscript_and_each_table_compile_within_the_margins(study):
    folder = study[1]
    tables = "".join(rf"\input{{{path.stem}.tex}}" for path in folder.glob("*.csv"))
    (folder / "tables.tex").write_text(
        rf"\documentclass{{article}}\begin{{document}}{tables}\end{{document}}"
    )
    for name in ("study", "tables"):
        command = ["pdflatex", "-interaction=nonstopmode", "-halt-on-error", name]
        done = subprocess.run(command, cwd=folder, capture_output=True, text=True, errors="replace")
        assert done.returncode == 0 and "Overfull" not in done.stdout, done.stdout[-2000:]
    assert (
        r"x \& \$y\_1 \{100\%\} \textbackslash{}input \'{e}" in (folder / "study.tex").read_text()
    )
    assert all(b"/Type3" not in path.read_bytes() for path in folder.glob("*_?.pdf"))


def test_a_part_that_fails_leaves_the_rest_standing(monkeypatch):
    def broken(*_, **__):
        raise ZeroDivisionError("<oops>")

    def doubtful(*arguments, **options):
        warnings.warn("a doubt", jd.JaxdynWarning, stacklevel=1)
        return jd.orbit_diagram(*arguments, **options)

    monkeypatch.setattr(evidence, "surveyed", broken)
    monkeypatch.setattr(evidence, "orbit_diagram", doubtful)
    study = jd.report(LOGISTIC, {"r": (1.5, 2.5)})
    assert "a doubt" in section([study], "orbit_diagram") and study.html.count("a doubt") == 1
    assert study.sections["Bifurcations"] == "Failed. ZeroDivisionError: <oops>"
    assert "nowhere unstable" in study.sections["Control"] and "<oops>" not in study.html
    assert {study.sections[key] for key in ("Findings", "Closed forms", "Phase portraits")} == {
        "done"
    }


def test_typesetting_keeps_the_meaning():
    node = parse("-(x - alpha)^2/(k1*(x + 1)) - (x - 2*3)", ["x", "alpha", "k1"])
    latex = typeset.equation("map", "x", node).latex.replace(" ", "")
    expected = r"x\mapsto\frac{-{\left(x-\alpha\right)}^{2}}{k_{1}\,\left(x+1\right)}"
    expected += r"-\left(x-2\cdot3\right)"
    assert latex == expected


@pytest.mark.parametrize("name", list(jd.models()))
def test_every_built_in_model_typesets(name):
    model = jd.load(name)
    written = [typeset.equation(*each) for each in equations(model._dynamics)]
    assert len(written) == len(getattr(model._dynamics.rule, "fields", model.variables))
    assert all(ElementTree.fromstring(each.mathml).tag == "mrow" for each in written)
