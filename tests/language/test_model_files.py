import math
import pickle

import numpy as np
import pytest
from helpers import RM, ROOT
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import jaxdyn as jd
from jaxdyn.language.expression import evaluate
from jaxdyn.language.parser import parse
from jaxdyn.language.printer import equations_text

CLEAN = """name = "Prédateur"
positive = ["x"]
[state]
x = 0.2
y = 0.1
[parameters]
sigma = 0.5
r = 2.5
[define]
eaten = "sigma*x*y"
[map]
x = "r*x*(1 - x) - eaten"
y = "eaten - y^2"
"""
GREEK = CLEAN.replace("sigma", "σ").replace("é", "e")


@pytest.mark.filterwarnings("ignore::jaxdyn.JaxdynWarning")
@pytest.mark.parametrize(
    "saved",
    [
        CLEAN,
        *(
            CLEAN.encode(page)
            for page in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252")
        ),
        CLEAN.replace("\n", "\r\n"),
        CLEAN.replace("\n", "\r"),
        GREEK,
        GREEK.encode("cp1253"),
        CLEAN.replace("2.5", '"2.5"'),
        CLEAN.replace("0.5", ".5").replace("2.5", "5/2  # growth"),
        CLEAN.replace('"eaten - y^2"', "“eaten − y²”").replace("r*x*", "r×x·"),
        CLEAN.replace('"eaten - y^2"', "eaten - y**2"),
        "format = 1\n" + CLEAN,
    ],
)
def test_files_as_people_save_them_give_the_clean_result(load_text, saved):
    assert_allclose(load_text(saved)([0.2, 0.1]), [0.39, 0], atol=1e-15)


def test_a_guessed_code_page_is_announced(load_text):
    with pytest.warns(jd.JaxdynWarning, match="cp1253"):
        assert "σ" in load_text(GREEK.encode("cp1253")).parameters


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (
            '"sigma*x',
            '"sigam*x',
            r"prey.toml, \[define\] eaten: unknown name 'sigam'. Did you mean 'sigma'\?",
        ),
        ('y = "eaten - y^2"', "", "missing equation for 'y'"),
        ("2.5", "2,5", "decimal comma"),
        ("2.5", '"2,5"', "decimal comma"),
        ("y^2", "0,5*y", "decimal comma"),
        ("y^2", "min(y, 0,5)", "ambiguous comma"),
        ('"sigma*x*y"', '"a"\na = "eaten"', "circular definition"),
        ("[parameters]", "[paramters]", "Did you mean 'parameters'"),
        ("[map]", "[box]\nx = [2, 0]\n[map]", "reversed"),
        ("[map]", "[box]\nx = [1, 1]\n[map]", "empty"),
        ("[map]", "[flow]", "scheme"),
        ("r*x*", "2x*", r"write 2\*x"),
        ("r*x*", "r x*", r"write r\*x"),
        ("r*x*", "r*x", r"write x\*\("),
        ("r*x*", "rx*", r"write r\*x"),
        ("(1 - x)", "(1 - x", "missing '\\)'"),
        ("y^2", "epx(y)", "Did you mean 'exp'"),
        ("y^2", "exp(x, y)", "takes 1"),
        ("r = 2.5", "r = 2.5\nr = 3", "once"),
        ("r = 2.5", "r = nan", "finite"),
        ("r = 2.5", "r = 2.5\nx = 1", "both a state variable and a parameter"),
        ('["x"]', '["z"]', "unknown variable 'z'"),
        ("name =", "format = 2\nname =", "Upgrade"),
        ("y^2", "(" * 60 + "y" + ")" * 60, "limit of 50"),
        ("y^2", "+y" * 6000, "limit is 10,000"),
        ("y^2", "y" + " " * 300_000, "limit of 256"),
    ],
    ids=lambda text: text[:20],
)
def test_mistakes_get_one_message(load_text, old, new, message):
    with pytest.raises(jd.InputError, match=message):
        load_text(CLEAN.replace(old, new))


@pytest.mark.parametrize(
    "code", ["__import__('os').mkdir('ran')", "x.__class__", "open('ran', 'w')", "lambda: 1"]
)
def test_an_expression_cannot_run_code(load_text, tmp_path, monkeypatch, code):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(jd.InputError):
        load_text(CLEAN.replace("y^2", code))
    assert not (tmp_path / "ran").exists()


def test_names_belong_to_the_user(load_text):
    names = ["e", "E", "S", "lambda", "gamma", "α", "h", "H", "pi", "min", "step", "self"]
    lines = [f"{name} = {2**i}" for i, name in enumerate(names)]
    text = "\n".join(
        ["[state]", "x = 0", "[parameters]", *lines, "[map]", f'x = "{"+".join(names)}"']
    )
    assert load_text(text)(0) == 2 ** len(names) - 1
    assert load_text(text).replace(self=0)(0) == 2 ** (len(names) - 1) - 1


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("-x^2", -9),
        ("2^x^2", 512),
        ("2*x^2 + 1", 19),
        ("x^-1 * x⁻²", 1 / 27),
        ("12/x/2", 2),
        ("mod(-x, 2) + mod(49, 49)", 1),
        ("where(1 < x <= 3, min(x, 5, 2), 0)", 2),
        ("atan2(x, x) + ln(exp(1)) + sign(-x)*floor(2.5)", math.pi / 4 - 1),
        ("9^9^9^9", math.inf),
    ],
)
def test_expressions_mean_what_they_do_on_paper(text, value):
    assert evaluate(parse(text, ["x"]), {"x": 3.0}) == pytest.approx(value)


TERMS = st.recursive(
    st.sampled_from(["x", "2.5", "0.75"]),
    lambda inner: st.one_of(
        st.tuples(inner, st.sampled_from("+-*"), inner).map("".join),
        inner.map("({})".format),
        inner.map("(-{})**2".format),
        inner.map("{}/x".format),
    ),
)


@given(TERMS)
def test_precedence_is_pythons(text):
    mine = evaluate(parse(text.replace("**", "^"), ["x"]), {"x": 1.5}, np)
    assert mine == pytest.approx(eval(text, {"x": 1.5}))


@given(st.text("x2.,+-*/^()e <=²", max_size=12))
def test_any_text_is_parsed_or_refused(text):
    try:
        tree = parse(text, ["x"])
    except jd.InputError as error:
        assert str(error).endswith((".", "?"))
    else:
        with np.errstate(all="ignore"):
            assert np.ndim(evaluate(tree, {"x": np.float64(1.5)}, np)) == 0


def test_a_flow_file_equals_the_python_model_and_pickles():
    model = pickle.loads(pickle.dumps(jd.load(ROOT / "docs/examples/rosenzweig_macarthur.toml")))
    assert_allclose(model([0.3, 0.7]), RM([0.3, 0.7]), rtol=1e-15)


NO_PLAIN_MAPS = {"metapopulation", "neuron_ring", "fractional_henon"}


@pytest.mark.parametrize("name", sorted(jd.models().keys() - NO_PLAIN_MAPS))
def test_the_equations_shown_for_a_python_model_are_that_model(name):
    model = jd.load(name).replace(**({"I": 1e5} if name == "sir" else {}))  # or NumPy cancels
    scope = {"n": 5, "xi": 0.0, **model.parameters, **model.initial}
    lines = [line for line in equations_text(model).splitlines() if "->" in line]
    shown = [evaluate(parse(line.partition("->")[2], scope), scope, np) for line in lines]
    assert_allclose(shown, model(list(model.initial.values()), step=5), rtol=1e-13)
