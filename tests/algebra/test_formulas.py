"""Closed forms, against those derived by hand for the five papers' models."""

import dataclasses
import time

import numpy as np
import pytest
import sympy as sp
from helpers import RM, model_text

import jaxdyn as jd
from jaxdyn.algebra import verify, worker
from jaxdyn.algebra.stability import Forms, jury
from jaxdyn.language.parser import constant

S = "(sigma*((2+eta+alpha*eta)*sigma-(1+alpha)*omega)/(omega-eta*sigma)^2)"
T = "(sigma*(sigma+eta*sigma-omega)*(sigma+alpha*eta*sigma-alpha*omega)/((eta*sigma-omega)*omega))"
W = "(K*(1-m/(h*r))-A)"
X = f"(({W}+sqrt({W}^2+4*A*K))/2)"
PHI, CROWD = "((exp(r*delta)-1)/r)", f"(1+(exp(r*delta)-1)/K*{X})"
A11, P = f"((1+{PHI}*m*{X}^2/h/(A+{X})^2)/{CROWD})", f"({PHI}*m*{X}/((A+{X})*{CROWD})/h)"
HOLLING3 = {"x": "sqrt(c*e/(b-c))", "y": "a/c*sqrt(c*e/(b-c))"}
PAPERS = [
    (
        "holling_tanner",
        "s",
        {"x": X, "y": f"{X}/h"},
        {"neimark_sacker": f"log(({A11}-{P})/(1-{P}))/delta"},
    ),
    (
        "allee",
        "delta",
        {
            "x": "sigma/(omega-eta*sigma)",
            "y": "k*(1-sigma/(omega-eta*sigma))*(sigma/(omega-eta*sigma)-alpha)",
        },
        {"neimark_sacker": f"{S}/{T}", "flip": f"({S}-sqrt({S}^2-4*{T}))/{T}"},
    ),
    (
        "holling3",
        "h",
        HOLLING3,
        {
            "flip": "(a*(b-2*c)-sqrt(a*(a*(b-2*c)^2-8*b*c*(b-c))))/(2*a*c*(b-c))",
            "neimark_sacker": "(b-2*c)/(2*c*(b-c))",
        },
    ),
    ("holling3", "a", HOLLING3, {"flip": "2*b/(h*(b-2*c)-h^2*c*(b-c))"}),
    (
        "holling3",
        "c",
        HOLLING3,
        {
            "flip": "(b*h+2-sqrt((b*h+2)^2-4*(b*h-2*b/a)))/(2*h)",
            "neimark_sacker": "(b*h+1-sqrt(b^2*h^2+1))/(2*h)",
        },
    ),
    (
        "rosenzweig_macarthur",
        "K",
        {"x": "m*H/(c-m)", "y": "r*(1-m*H/(c-m)/K)*(m*H/(c-m)+H)/b"},
        {
            "flip": "h*H*m*r*(2*c+2*m+h*m*(c-m))/((c-m)*(4*c+2*h*m*r+h^2*m*r*(c-m)))",
            "neimark_sacker": "H*(c+m+h*m*(c-m))/((c-m)*(1+h*(c-m)))",
        },
    ),
]


def is_equal(formula, text, values):
    """Compare the formula's text and its SymPy form with another text, at several other values."""
    names = {name: sp.Symbol(name) for name in values}
    random = np.random.default_rng(5)
    theirs, ours = (sp.sympify(each, names) for each in (text, formula.text))
    for _ in range(3):
        at = {names[k]: sp.Float(v * random.uniform(0.99, 1.01)) for k, v in values.items()}
        if not np.allclose(
            [complex(e.xreplace(at)) for e in (ours, formula.sympy)],
            complex(theirs.xreplace(at)),
            rtol=1e-9,
        ):
            return False
    return True


@pytest.mark.parametrize(
    ("name", "parameter", "state", "thresholds"), PAPERS, ids=lambda v: str(v)[:9]
)
def test_the_papers_closed_forms(name, parameter, state, thresholds):
    found, values = jd.formulas(name, parameter, time_limit=60), jd.load(name).parameters
    [number] = [
        i
        for i, p in enumerate(found.fixed_points)
        if all(is_equal(p.state[k], state[k], values) for k in state)
    ]
    for kind, text in thresholds.items():
        ours = [t.formula for t in found.thresholds if (t.kind, t.point) == (kind, number)]
        assert any(is_equal(each, text, values) and len(repr(each)) < 260 for each in ours), kind


@pytest.mark.parametrize(
    ("equations", "values", "state", "threshold"),
    [
        ({"x": "p*x/(1+(a*x)^b)"}, {"p": 5, "a": 2, "b": 3}, "(p-1)^(1/b)/a", "b/(b-2)"),
        ({"x": "p*x/(1+x)^b"}, {"p": 20, "b": 4}, "p^(1/b)-1", "(b/(b-2))^b"),
        ({"x": "a*x^b+(1-p)*x"}, {"p": 2, "a": 2, "b": 0.3}, "(p/a)^(1/(b-1))", "2/(1-b)"),
        (
            {"x": "sqrt(y/p)-y", "y": "sqrt(x/b)-x"},
            {"p": 2, "b": 1},
            "b/(p+b)^2",
            "b*(3+2*sqrt(2))",
        ),
    ],
)
def test_powers_and_roots(load_text, equations, values, state, threshold):
    model = load_text(model_text(equations, dict.fromkeys(equations, 0.2), values))
    found = jd.formulas(model, "p", time_limit=60)
    assert any(is_equal(each.state["x"], state, values) for each in found.fixed_points)
    assert any(is_equal(each.formula, threshold, values) for each in found.thresholds)
    assert "0^" not in repr(found)


def test_a_quartic_is_left_implicit_and_the_thresholds_use_its_root():
    found = jd.formulas("holling4_harvest", "c", time_limit=60)
    point = found.fixed_points[-1]
    values = {**jd.load("holling4_harvest").parameters, "x": 0.404771583906}
    quartic = (
        "d*x^4+d*(alpha+b-1)*x^3+(d*(alpha*(beta-1)+a+b*(alpha-1))+alpha)*x^2"
        "+alpha*(a*d+(b-1)*beta*d-b*d+b)*x+alpha*beta*d*(a-b)"
    )
    assert point.state["x"] is None and point.state["y"].text == "x/d"
    assert any(is_equal(point.equations[0], f"{sign}({quartic})", values) for sign in "+-")
    N = "(x^2/alpha+x+beta)"
    G, Q = f"(x*(1-x/d*(2*x/alpha+1)/{N}^2-a/(x+b)^2))", f"(x/{N})"
    expected = {"neimark_sacker": f"d*{G}/(d*({G}-1)+{Q})", "flip": f"2*d*({G}-2)/(d*({G}-2)+{Q})"}
    at = {sp.Symbol(name): value for name, value in values.items()}
    for each in found.thresholds:
        theirs = sp.sympify(expected.pop(each.kind), {s.name: s for s in at}).subs(at)
        assert (each.value, each.formula.sympy.subs(at)) == pytest.approx(
            [float(theirs)] * 2, rel=1e-9
        )
    assert not expected


def test_an_epidemics_threshold_and_a_controllers_lines(shell):
    found = shell.json("formulas sir --for beta --time-limit 60")
    [threshold] = found["thresholds"]
    assert found["definitions"] == {"N": "S + I + R"} and "R0 = 1" in threshold["remark"]
    assert found["fixed_points"][threshold["point"]]["state"] == {"S": "N", "I": "0", "R": "0"}
    text = threshold["formula"].replace("gamma", "0.3").replace("mu", "0.1")
    assert constant(text) == pytest.approx(1 / 0.9 - 1 + 0.3)

    point = jd.formulas(RM, control="ogy", via="K", time_limit=60).fixed_points[-1]
    lines = [each.formula.sympy.subs(dict(RM.parameters)) for each in point.control]
    ours = [[line.coeff("k1"), line.coeff("k2"), line.subs({"k1": 0, "k2": 0})] for line in lines]
    theirs = jd.control.design(RM, "ogy", via="K").region.lines[[1, 2, 0]]
    np.testing.assert_allclose(np.array(ours, float), theirs, atol=1e-9)


def test_jurys_conditions_hold_exactly_when_the_roots_are_inside():
    random = np.random.default_rng(0)
    for n in (1, 2, 3, 4, 5) * 12:
        matrix = random.normal(size=(n, n))
        matrix *= (radius := random.uniform(0.7, 1.3)) / abs(np.linalg.eigvals(matrix)).max()
        conditions = jury([sp.Float(each) for each in np.poly(matrix)[1:]])
        assert all(value > 0 for _, value in conditions) == (radius < 1)


def test_a_formula_that_the_engine_contradicts_is_not_shown(monkeypatch):
    begin = verify.Check.__init__

    def spoiled(self, engine, derived, explained):
        # Each is right at the model's own value, 3.8, and nowhere else.
        slip = (sp.Symbol("r") - sp.Rational(19, 5)) / 1000
        if derived.state[0].explicit == 0:
            derived = dataclasses.replace(derived, state=[Forms(slip, slip)])
        derived.jacobian = [Forms(*(e + slip for e in derived.jacobian[0]))]
        derived.thresholds.append(("flip", Forms(sp.Rational(31, 10), sp.Rational(31, 10))))
        begin(self, engine, derived, explained)

    monkeypatch.setattr(verify.Check, "__init__", spoiled)
    found = jd.formulas("logistic")
    [point] = found.fixed_points
    assert point.jacobian is None and sorted(each.value for each in found.thresholds) == [1, 3]
    assert "No closed form was found for the fixed point(s) at x=0." in found.notes


def test_algebra_that_does_not_end_is_stopped(load_text, monkeypatch):
    names = "abcdefgh"
    equations = {
        x: f"({x}^3*{names[i - 1]}^2 + p*{names[i - 3]}^2 + q)/(1 + {x}^4 + {names[i - 2]}^2)"
        for i, x in enumerate(names)
    }
    model = load_text(model_text(equations, dict.fromkeys(names, 0.3), {"p": 0.3, "q": 0.2}))
    with worker.started() as derive:
        from jaxdyn.algebra.formulas import _Derivation

        monkeypatch.setattr(
            "jaxdyn.algebra.formulas.cycles", lambda model, starts: jd.cycles(model, starts=1)
        )
        job, begin = _Derivation(model, "p", None, None).job(1), time.monotonic()
        assert derive(job)[1] and time.monotonic() - begin < 15
