"""Typeset text is read as the function that it shows, or is refused. It never becomes another."""

import math
import random
from collections import Counter

import numpy as np
import pytest
from helpers import model_text

import jaxdyn as jd
from jaxdyn.language.expression import evaluate

VALUES = {"x": 0.3, "y": 0.7, "a": 1.9, "b": 0.4, "r": 2.3, "k": 1.1, "m": 0.6, "xa": 5.0}
x, y, a, b, r, k, m, _ = VALUES.values()


def read(line, **more):
    """Return the next x, where each lag of a variable starts at half its value."""
    parameters = {name: v for name, v in (VALUES | more).items() if name not in "xy"}
    model = jd.loads(f"{model_text({'y': 'y'}, {'x': x, 'y': y}, {})}\n{line}".replace(
        "[parameters]", "[parameters]\n" + "\n".join(f'"{n}" = {v}' for n, v in parameters.items())
    ))  # fmt: skip
    scope = {name: v / (1 + ("lag" in name)) for name, v in model.initial.items()}
    scope = {name: np.float64(v) for name, v in {**scope, **model.parameters}.items()}
    with np.errstate(all="ignore"):
        return float(evaluate(dict(model._dynamics.rule.equations)["x"], scope, np))


@pytest.mark.parametrize(
    ("line", "value"),
    [
        ("xₙ₊₁ = rxₙ/(1+xₙᵇ)", r * x / (1 + x**b)),
        ("xₙ₊₁ = xₙ(1+yₙ)ᵇ", x * (1 + y) ** b),
        (
            "xₙ₊₁ = xₙ(1+yₙ)⁻ᵇ + xₙ¹⁻ᵐ + x²ₙ + yₙe⁻²",
            x * (1 + y) ** -b + x ** (1 - m) + x**2 + y / math.e**2,
        ),
        ('x = "xᵃ"', x**a),
        ("x(k+1) = r*x(k) + k", r * x + k),
        ("x_{m+1} = r x_{m-1}", r * x / 2),
        ("xₖ₊₁ = rxₖ", r * x),
        ("x_{k+1}=rx_k", r * x),
        ("x_(n+1)=rx_n (1-x_n )", r * x * (1 - x)),
        ("x_{n+1} = x^2_n + y^{2}_{n}", x**2 + y**2),
        ("x_{n+1} = |x_n - y_n| + a|1 - |y_n||", abs(x - y) + a * (1 - y)),
        ("xₙ₊₁ = a√xₙ + √(1 + yₙ)", a * x**0.5 + (1 + y) ** 0.5),
        (r"x_{n+1} = \sin^2(x_n) + a\cos^{2}(y_n)", math.sin(x) ** 2 + a * math.cos(y) ** 2),
        ("xₙ₊₁ = bsin²(xₙ)", b * math.sin(x) ** 2),
        (r"x_{n+1} = \sqrt[3]{x_n - 1}", -((1 - x) ** (1 / 3))),
        (r"x_{n+1} = \log_{10}(x_n) + \log_2(y_n)", math.log10(x) + math.log2(y)),
        (r"x_{n+1} = {\rm e}^{x_n}", math.exp(x)),
        (r'x = "\rm a"', a),
        ('x = """\n\\frac{a}{b}"""', a / b),
        (r"x_{n+1} = x_n + a \pmod{1}", (x + a) % 1),
        (r"x_{n+1} = x_n + 4a, \quad (\mathrm{mod}\ 2\pi)", (x + 4 * a) % math.tau),
        ('x = "x + a (mod 1)"', (x + a) % 1),
        (r"x = 'x_{n+1} &= a x_n \nonumber \label{eq:a-1} \\'", a * x),
        (r"x_{n+1} = {x}_{n}\left( {1 - y_n} \right)", x * (1 - y)),
        (r"x_{n+1} = a\arcsin(x_n)", a * math.asin(x)),
    ],
)
def test_one_meaning_is_read(line, value):
    assert read(line) == pytest.approx(value, rel=1e-14)


@pytest.mark.parametrize(
    ("line", "declared", "value"),
    [
        (r"x_{n+1} = \phi x_n + \varphi", {"phi": 2, "varphi": 3}, 2 * x + 3),
        (r"x_{n+1} = \phi x_n + \varphi", {"ϕ": 2, "φ": 3}, 2 * x + 3),
        (r"x_{n+1} = \theta x_n + \vartheta", {"theta": 2, "vartheta": 3}, 2 * x + 3),
        (r"x_{n+1} = \varepsilon x_n", {"epsilon": 2}, 2 * x),
        (r"x_{n+1} = \rho _{{1}} x_n", {"rho1": 2}, 2 * x),
        ("xₙ₊₁ = βᴴxₙ + rₐ", {"βᴴ": 2, "r_a": 3}, 2 * x + 3),
    ],
)
def test_names_that_look_alike(line, declared, value):
    assert read(line, **declared) == pytest.approx(value, rel=1e-14)


@pytest.mark.parametrize(
    ("line", "declared", "cause"),
    [
        ("x_{n+1} = 2.5×10−3 x_n", {}, "power of ten"),
        ("x_{n+1} = 2.5×103 x_n", {}, "power of ten"),
        ("x_{n+1} = x_n e^-2y_n", {}, "no clear end"),
        ("xₙ₊₁ = xₙe−ayₙ", {"e": 1}, "no longer be raised"),
        ("x_(n+1)=x_n^2y_n", {}, "no clear end"),
        ('x = "x^1/2"', {}, "no clear end"),
        ("xₙ₊₁ = xₙ + a(x∗ − xₙ)", {}, "starred"),
        ("xₙ₊₁ = xₙ + a(x* - xₙ)", {}, "starred"),
        ("xₙ₊₁ = x∗(1 − xₙ)", {}, "starred"),
        (r"x_{n+1} = \theta x_n + \vartheta", {"theta": 2}, "two symbols"),
        ("xₙ₊₁ = Rxₙ + ℛ", {"R": 2}, "two symbols"),
        (r"x_{n+1} = \Gamma(1-x_n)", {"Gamma": 2}, "both a function"),
        ("xₙ₊₁ = gamma(1-xₙ)", {"gamma": 2}, "both a function"),
        ("xₙ₊₁ = yₙ + asin(xₙ)", {}, "two readings"),
        ("xₙ₊₁ = aexp(xₙ)", {"e": 1, "p": 2}, "unknown"),
        ("x_{n+1} = (x_n-y_n)^+ + a", {}, "positive part"),
        ("x_{n+1} = r(1-x_n) [12]", {}, "citation"),
        ("x_{n+1} = r(1-x_n) (3–2)", {}, "equation's number"),
        ("x_{n+1} = r x_{m-1}", {}, "no step"),
        ("x(n+1) = r y(k)", {}, "no step"),
        ("x_{n+1} = r_{ab}", {"r_a": 1}, "unknown name"),
        ("x_{n+1} = x_n", {"x_n": 1}, "your own name"),
        ("x_{n+1} = rxn", {"n": 1}, "unknown name"),
        ('x = """a xₙ\nb + xₙ"""', {}, "lost its bar"),
        (r"x_{n+1} = 2\frac{1}{2}x_n", {}, "sum or a product"),
        (r"x_{n+1} = \sqrt{a}{1 + x_n}", {}, "does not print the braces"),
        ("xₙ₊₁ = √xₙyₙ", {}, "root with no clear end"),
        ("xₙ₊₁ = |a|b|xₙ|", {}, "which bars"),
        (r"x_{n+1} = \sin^{-1}(x_n)", {}, "power of the function"),
        (r'x = "a\bf x"', {}, "cannot be read"),
    ],
)
def test_two_meanings_are_refused(line, declared, cause):
    with pytest.raises(jd.InputError, match=cause):
        read(line, **declared)


def test_a_command_says_once_how_it_read_pasted_text(shell, tmp_path):
    head = "[state]\nx = 0.3\n[parameters]\nr = 2\nb = 1.5\n[map]\n"
    (tmp_path / "pasted.toml").write_text(head + "xₙ₊₁ = rxₙ/(1+xₙᵇ)", encoding="utf-8")
    (tmp_path / "plain.toml").write_text(head + 'x = "(r * x)/(1.0 + x[n-1]**b)"')
    assert shell("orbit pasted.toml")[2].count("x -> r*x/(1 + x^b)") == 1
    assert "read as" not in shell("orbit plain.toml")[2]


def test_a_step_may_be_any_expression_of_the_parameters():
    top = 'scheme = "euler"\nstep = "h^alpha/gamma(1+alpha)"'
    text = model_text({"x": "-x"}, {"x": 1}, {"h": 0.5, "alpha": 0.8}, top)
    model = jd.loads(jd.dumps(jd.loads(text.replace("[map]", "[flow]")))).replace(alpha=0.6)
    field = jd.discretize(lambda x, *, h=0.5: -x, "euler", step="h^0.6/gamma(1.6)", initial=1)
    assert [model(1.0), field(1.0)] == pytest.approx([1 - 0.5**0.6 / math.gamma(1.6)] * 2)


def random_tree(draw, depth):
    if depth == 0 or draw.random() < 0.15:
        return draw.choice(["x", "y", "x", "a", "b", "r", "k", "m", "2", "3", "0.5"])
    kind = draw.choice(["+", "-", "*", "*", "*", "/", "^", "exp", "sqrt", "abs", "sin", "small"])
    first, second = random_tree(draw, depth - 1), random_tree(draw, depth - 1)
    if kind == "^":
        second = draw.choice(["2", "3", "b", "m", ("neg", "b"), ("-", "1", "m"), ("neg", "2")])
    if kind == "exp":
        first = draw.choice([first, ("neg", first)])
    return (kind, first, second) if kind in "+-*/^" else (kind, first)


def value_of(tree):
    if isinstance(tree, str):
        return np.float64(VALUES.get(tree, tree))
    functions = {"+": np.add, "-": np.subtract, "*": np.multiply, "/": np.divide, "^": np.power}
    functions |= {"neg": np.negative, "small": lambda u: 2.5e-3 * u}
    return (functions.get(tree[0]) or getattr(np, tree[0]))(*map(value_of, tree[1:]))


RAISE = str.maketrans("0123456789+-−()abkmrxy", "⁰¹²³⁴⁵⁶⁷⁸⁹⁺⁻⁻⁽⁾ᵃᵇᵏᵐʳˣʸ")
BINDING = {"+": 1, "-": 1, "neg": 1, "*": 2, "/": 2, "small": 2, "^": 3, "exp": 3, "sqrt": 3}
# For each notation: the left side, a variable, a minus, a fraction, a root, bars, a function.
NOTATIONS = {
    "unicode": ("xₙ₊₁", "{}ₙ", " − ", "({})/({})", "√({})", "|{}|", "sin({})"),
    "latex": (
        "x_{k+1}",
        "{}_{{k}}",
        "-",
        r"\frac{{{}}}{{{}}}",
        r"\sqrt{{{}}}",
        "|{}|",
        r"\sin({})",
    ),
    "word": ("x_(m+1)", "{}_m ", "-", "({})/({})", "√({})", "|{}|", "sin\u2061({})"),
    "pdf": ("xₙ₊₁", "{}ₙ", " − ", "{}\n{}", "√({})", "|{}|", "sin({})"),
}


def printed(tree, notation, least=0):
    _, variable, minus, fraction, root, bars, sine = NOTATIONS[notation]
    if isinstance(tree, str):
        return variable.format(tree) if tree in "xy" else tree
    kind, *operands = tree

    def part(i, least=0):
        return printed(operands[i], notation, least)

    def raised(text):
        if notation == "pdf":  # which keeps the line of text, but not the height within it
            return text.replace(" ", "") if text.startswith("−") else f"^({text})"
        if notation == "unicode" and set(text) <= set("01235−+abkmr"):
            return text.translate(RAISE)
        return f"^{{{text}}}" if notation == "latex" else f"^({text})"

    if kind == "*":
        sign = "·" if part(1, 2)[0].isdigit() else " " * (notation == "latex")
        text = part(0, 2 + (operands[0][0] == "/")) + sign + part(1, 2)
    elif kind == "^":
        power = part(1).replace(" ", "")
        text = part(0, 4) + (power.translate(RAISE) if notation == "pdf" else raised(power))
    else:
        text = {
            "+": lambda: f"{part(0)} + {part(1, 2)}",
            "-": lambda: part(0) + minus + part(1, 2),
            "neg": lambda: minus.strip() + part(0, 2),
            "/": lambda: fraction.format(part(0), part(1)),
            "exp": lambda: "e" + raised(part(0)),
            "sqrt": lambda: root.format(part(0)),
            "abs": lambda: bars.format(part(0)),
            "sin": lambda: sine.format(part(0)),
            "small": lambda: f"2.5×10{raised(minus.strip() + '3')} {part(0, 4)}",
        }[kind]()
    return f"({text})" if BINDING.get(kind, 4) < least else text


@pytest.mark.parametrize("notation", NOTATIONS)
def test_random_expressions_are_read_rightly_or_refused(notation):
    draw, outcomes = random.Random(notation), Counter()
    for _ in range(600):
        tree = random_tree(draw, 3)
        line = f"x = '''{NOTATIONS[notation][0]} = {printed(tree, notation)}'''"
        with np.errstate(all="ignore"):
            right = value_of(tree)
        try:
            found = read(line)
        except jd.InputError:
            outcomes["refused"] += 1
            continue
        assert found == pytest.approx(right, rel=1e-9, nan_ok=True), line
        outcomes["read"] += 1
    assert outcomes["read"] > (150 if notation == "pdf" else 420), outcomes
