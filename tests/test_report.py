import csv
import html
import re
from pathlib import Path
from xml.etree import ElementTree

import pytest
from helpers import LOGISTIC

import jaxdyn as jd
from jaxdyn.maps.equations import equations
from jaxdyn.maps.parser import parse
from jaxdyn.results import Table
from jaxdyn.study import formats, sections, typeset


def test_a_study_is_correct_self_contained_and_keeps_text_as_text(shell):
    name = "<b>x & $y_1"
    text = f'name = "{name}"\n[state]\nx = 0.1\n[parameters]\nr = 3.2\n[map]\nx = "r*x*(1 - x)"'
    Path("odd.toml").write_text(text)
    states = shell.json("report odd.toml r=2.5:3.9 --out a.html --export files")["sections"]
    assert [title for title, state in states.items() if state != "done"] == ["The parameter plane"]
    page = Path("a.html").read_text(encoding="utf-8")
    assert f"<h1>{html.escape(name)}</h1>" in page and "<b>" not in page
    assert all(
        link.startswith(("data:", "#")) for link in re.findall(r'(?:src|href)="([^"]*)', page)
    )
    for said in (
        "At r = 3 the fixed point",
        "supercritical flip",
        "3.449489743",
        "<math",
        "jaxdyn report odd.toml",
    ):
        assert said in page
    rows = list(csv.DictReader(Path("files/bifurcation_points_1.csv").read_text().splitlines()))
    assert float(rows[0]["coefficient"]) == pytest.approx(9)
    assert (
        r"\textless{}b\textgreater{}x \& \$y\_1"
        in Path("files/bifurcation_points_1.tex").read_text()
    )
    assert Path("files/orbit_diagram_1.pdf").read_bytes().startswith(b"%PDF")


def test_a_part_that_fails_leaves_the_rest_standing(monkeypatch):
    def broken(*_, **__):
        raise ZeroDivisionError("<oops>")

    monkeypatch.setattr(sections, "bifurcations", broken)
    study = jd.report(LOGISTIC, {"r": (1.5, 2.5)})
    assert study.sections["Bifurcations"] == "Failed. ZeroDivisionError: <oops>"
    assert "nowhere unstable" in study.sections["Control"]
    assert (
        study.sections["Orbit diagram and Lyapunov exponents"] == "done"
        and "<oops>" not in study.html
    )


def test_a_csv_cell_cannot_become_a_formula():
    text = formats.csv_table(Table("", ["=name"], [["-2+cmd"], [-2.5], ['a,"b"']]))
    assert list(csv.reader(text.splitlines())) == [["'=name"], ["'-2+cmd"], ["-2.5"], ['a,"b"']]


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
    assert len(written) == len(model.variables)
    assert all(ElementTree.fromstring(each.mathml).tag == "mrow" for each in written)
