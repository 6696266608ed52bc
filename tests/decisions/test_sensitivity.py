"""Sensitivity indices and R0, against closed forms that were differentiated at 40 digits."""

import jax
import pytest
import sympy as sp
from helpers import model_text

import jaxdyn as jd

HOLLING = jd.loads(
    model_text(
        {"x": "x + h*(r*x*(1 - x/K) - b*x*y/(a + x))", "y": "y + h*y*(c*x/(a + x) - d - m)"},
        {"x": 1.0, "y": 1.0},
        {"h": 0.5, "r": 1.2, "K": 3.0, "b": 0.8, "a": 1.5, "c": 0.9, "d": 0.4, "m": 0.0},
    )
)


def seir(**infections):
    equations = {
        "S": "Lambda + (1 - mu)*(1 - v)*S*exp(-force)",
        "E": "(1 - mu)*(S*(1 - exp(-force)) + (1 - sigma)*E)",
        "I": "(1 - mu)*(sigma*E + (1 - gamma)*I)",
        "R": "(1 - mu)*(R + gamma*I + v*S*exp(-force))",
    }
    values = {
        "Lambda": 10,
        "mu": 0.02,
        "beta": 0.0012,
        "sigma": 0.25,
        "gamma": 0.2,
        "v": 0.01,
        "k": 0.3,
    }
    tables = {"define": {"force": "beta*(I + k*E)"}, "infections": infections}
    return jd.loads(model_text(equations, {"S": 300, "E": 1, "I": 1, "R": 0}, values, **tables))


NEW = "(1 - mu)*S*(1 - exp(-force))"
SEIR = seir(E=NEW, I="0")


@pytest.mark.parametrize(
    ("given", "kind", "value", "indices"),
    [
        (
            {"K": (2, 4)},
            "neimark_sacker",
            3.36,
            {
                "h": -0.1285714285714,
                "r": 0,
                "b": 0,
                "a": 1,
                "c": -1.388571428571,
                "d": 1.26,
                "m": 0,
            },
        ),
        ({"h": (0.1, 3)}, "neimark_sacker", 1, {"K": -5, "a": 5, "c": -7.8, "d": 6.8}),
        (
            {"h": (0.1, 2), "r": 3, "K": 1.4},
            "flip",
            0.8546070647007,
            {"r": -1.017697104102, "K": 1.721397589407, "c": 3.029841807557, "d": -3.012144703456},
        ),
        ({"K": (0.5, 2)}, "branch", 1.2, {"a": 1, "c": -1.8, "d": 1.8, "r": 0}),  # K = a d/(c - d)
    ],
)
def test_thresholds(given, kind, value, indices):
    found = jd.sensitivity(HOLLING, kind=kind, **given)
    assert found.value == pytest.approx(value, abs=1e-9)
    assert {name: found.indices[name] for name in indices} == pytest.approx(indices, abs=1e-8)
    assert found.derivatives["m"] == pytest.approx(found.derivatives["d"])


def test_a_fold_and_a_parameter_that_destroys_a_branch_point():
    model = jd.loads(
        model_text({"x": "x + r*x*(1 - x/K) - H"}, {"x": 1}, {"r": 0.8, "K": 2, "H": 0})
    )
    fold = jd.sensitivity(model, H=(0.1, 1))
    assert (fold.kind, fold.value) == ("fold", pytest.approx(0.4))
    assert fold.indices == pytest.approx({"r": 1, "K": 1})
    crossing = jd.loads(model_text({"x": "r*x*(1 - x) + c"}, {"x": 0.3}, {"r": 2, "c": 0}))
    assert "no derivative in c" in jd.sensitivity(crossing, r=(0.5, 1.5)).notes[0]
    with pytest.raises(jd.SearchError, match=r"No flip was found.*There is a fold at 0\.4"):
        jd.sensitivity(model, H=(0.1, 1), kind="flip")


def test_the_reproduction_number():
    found = jd.sensitivity(SEIR)
    assert found.value == pytest.approx(2.135860312636, abs=1e-10)
    assert found.state == pytest.approx({"S": 335.5704697987, "E": 0, "I": 0, "R": 164.4295302013})
    indices = {"Lambda": 1, "mu": -0.8161611189178, "beta": 1, "sigma": -0.133695506535}
    indices |= {"gamma": -0.717607536523, "v": -0.3288590604027, "k": 0.2091672046482}
    assert found.indices == pytest.approx(indices, abs=1e-9)
    assert jd.sensitivity(jd.loads(jd.dumps(SEIR))).value == found.value


def test_the_disease_invades_where_it_is_one():
    def threshold(gamma):
        return jd.critical_value(
            SEIR.replace(gamma=gamma), "beta", kind="branch", within=(1e-4, 2e-3)
        )

    value, slope = jax.value_and_grad(threshold)(0.2)
    assert value == pytest.approx(0.0005618344949342, rel=1e-9)
    assert 0.2 * slope / value == pytest.approx(0.717607536523, abs=1e-8)


def test_closed_forms_of_it():
    formula = jd.formulas(SEIR).R0.sympy
    values = {sp.Symbol(name): value for name, value in SEIR.parameters.items()}
    assert float(formula.xreplace(values)) == pytest.approx(2.135860312636)
    beta, gamma, mu = sp.symbols("beta gamma mu")
    right = beta * (1 - mu) / (1 - (1 - mu) * (1 - gamma))
    assert sp.simplify(jd.formulas("sir").R0.sympy - right) == 0
    assert jd.sensitivity("sir").value == pytest.approx(1.5 * 0.99 / 0.505)


def test_with_vectors_it_is_a_geometric_mean():
    equations = {"h": "0.9*h + a*m*(1 - h)", "m": "0.6*m + b*h*(1 - m)"}
    new = {"h": "a*m*(1 - h)", "m": "b*h*(1 - m)"}
    model = jd.loads(
        model_text(equations, {"h": 0.1, "m": 0.1}, {"a": 0.3, "b": 0.5}, infections=new)
    )
    found = jd.sensitivity(model)
    assert found.value == pytest.approx((0.3 * 0.5 / 0.04) ** 0.5)
    assert found.indices == pytest.approx({"a": 0.5, "b": 0.5})


@pytest.mark.parametrize(
    ("infections", "message"),
    [
        ({"E": "0", "I": NEW}, "new infections of I are no part.*does not read S"),
        ({"E": f"2*{NEW}", "I": "0"}, "without them is negative"),
        ({"E": NEW}, "do not stay at 0"),
        ({"E": "S", "I": "0"}, "not 0 where no one is infected"),
        ({"E": "0", "I": "0"}, "do not die out"),
        ({"X": NEW}, "Unknown variable 'X'"),
        ({}, r"has no \[infections\]"),
    ],
)
def test_infections_that_are_no_part_of_the_equations(infections, message):
    with pytest.raises(jd.InputError, match=message):
        jd.sensitivity(seir(**infections))


def test_the_command(shell):
    found = shell.json("sensitivity henon a=0:0.5 --kind flip --plot a.png --out a.csv")
    assert found["value"] == pytest.approx(0.3675)  # which is 3 (1 - b)^2 / 4
    assert found["derivatives"] == pytest.approx({"b": -1.05})
