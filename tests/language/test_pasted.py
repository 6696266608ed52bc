"""Equations from other sources are read where they have one meaning, and refused where not."""

import contextlib
import math
import random
import time
import warnings

import pytest
from helpers import ROOT

import jaxdyn as jd

X, Y, A, A1, BETA, EPS = 0.3, 0.7, 1.9, 2.3, 0.4, 0.05
HEAD = f"""[State]
x = {X}
y = {Y}
[Parameters]
a = {A}
a1 = {A1}
beta = {BETA}
ϵ = {EPS}
[Map]
y = "y"
"""


@pytest.mark.parametrize(
    ("line", "value"),
    [
        ('x = "a*x(n)*(1 - x[n])"', A * X * (1 - X)),
        ("x_{n+1} = a x_n (1 - x_{n-1})", A * X * (1 - X)),
        ('x = "x_{n+1} = ax_n(1-y_n)"', A * X * (1 - Y)),
        (r'x = "\frac{a x}{1+y}"', A * X / (1 + Y)),
        (r'x = "\beta\times x \cdot e^{-a y}"', BETA * X * math.exp(-A * Y)),
        (r"x = '\left(\frac12 + \sqrt{x}\right)^{2}'", (0.5 + X**0.5) ** 2),
        ("x = a.*x.^2./y;", A * X**2 / Y),
        ('x = "np.exp(-x)*np.maximum(x, y)"', math.exp(-X) * Y),
        ('x = "Exp[x] + Log[y]"', math.exp(X) + math.log(Y)),
        ('x = "log10(x) + a₁"', math.log10(X) + A1),
        ('x = "ε*𝑎*х"', EPS * A * X),
        ('x = "Γ(1 + x)*lgamma(y)*erf(x)"', math.gamma(1 + X) * math.lgamma(Y) * math.erf(X)),
        ('x = "asin(x) - acos(y)*log2(a)"', math.asin(X) - math.acos(Y) * math.log2(A)),
        ('x = "expm1(x)*log1p(y)*ceil(a)"', math.expm1(X) * math.log1p(Y) * 2),
    ],
)
def test_one_meaning_is_read(load_text, line, value):
    model = load_text(HEAD + line)
    assert model(list(model.initial.values()))[0] == pytest.approx(value, rel=1e-14)


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ('x = "x + a mod 1"', r"mod\(a, m\)"),
        ('x = "sin⁻¹(x)"', r"sin\(x\)\^2"),
        ('x = "a*x*(1 - x) (2.1)"', "equation's number"),
        (r'x = "\beta/a x"', "after a division"),
        (r'x = "\beta e^-a y"', "no clear end"),
        ('x = "x[n-a]"', "whole number"),
        ('x = "a2*x"', "Declare it"),
        ('x = "x"\n[define]\nc = 2.5, b = 0.5', "own line"),
    ],
)
def test_two_meanings_are_refused(load_text, line, cause):
    with pytest.raises(jd.InputError, match=cause):
        load_text(HEAD + line)


def test_parameters_that_mislead(load_text):
    def with_parameter(line, equation="x"):
        return load_text(HEAD.replace("[Map]", f"{line}\n[Map]") + f'x = "{equation}"')

    with pytest.raises(jd.InputError, match=r"\[define\]"):
        with_parameter('r = "1/a"')
    with pytest.raises(jd.InputError, match="own line"):
        with_parameter("c = 2.5, b = 0.5")
    with pytest.raises(jd.InputError, match=r"x\[n-1\].*x\*\(n-1\)"):
        with_parameter("n = 3", "x(n-1)")
    with pytest.warns(jd.JaxdynWarning, match="own e"):
        with_parameter("e = 0.2", "e^(-a*y)")


def test_the_reader_gives_a_model_or_an_input_error(load_text):
    samples = [path.read_text() for path in sorted((ROOT / "docs/examples").glob("*.toml"))]
    samples += [
        HEAD + r"x_{n+1} = \frac{a x_n}{1 + x_{n-2}} e^{-\beta y_n}",
        'time = "n"\nperiod = 2\n' + HEAD.replace("2.3", "[1, 2]") + 'x = "a1[n]*x[n-1]"',
    ]
    pieces = [*"()[]{}\\_^*/+-=,.;\"'#\n\t\0 ²ₙ′|&$", "1e999", "9" * 400, "(" * 900, "[n-7]"]
    pieces += [r"\frac", r"\left(", "x_lag1", "where(", "time = 'a'\n", "period = 0\n", "[[a]]"]
    draw, models = random.Random(0), 0
    for _ in range(1500):
        text = draw.choice(samples)
        for _ in range(draw.randint(1, 3)):
            at = draw.randrange(len(text))
            text = text[:at] + draw.choice([*pieces, ""]) + text[at + draw.choice([0, 0, 1, 5]) :]
        began = time.thread_time()  # which a busy machine does not lengthen
        with contextlib.suppress(jd.InputError), warnings.catch_warnings(action="ignore"):
            models += isinstance(load_text(text), jd.Map)
        assert time.thread_time() - began < 1, text
    assert 50 < models < 1400
