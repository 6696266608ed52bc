"""Each kind of model, written in two ways, gives the same answers in each analysis."""

import functools
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
import pytest
from helpers import as_map, model_text
from numpy.testing import assert_allclose

import jaxdyn as jd

pytestmark = pytest.mark.filterwarnings("ignore::jaxdyn.JaxdynWarning")


class Kind(NamedTuple):
    first: jd.Map
    second: jd.Map
    range: tuple[float, float]  # of the parameter a; each model also has a parameter b
    box: dict[str, tuple[float, float]]  # of the variables that the two have in common


def file(equations, state, a, b, top="", **tables):
    return jd.loads(model_text(equations, state, {"a": a, "b": b}, top, **tables))


def circle(equation, **options):
    return file({"x": equation}, {"x": 0.3}, 1.5, 0.03, **options)


def rotor(reduce):
    kick = "b*y - a/(2*pi)*sin(2*pi*x)"
    return file({"x": reduce.format(f"x + {kick}"), "y": kick}, {"x": 0.1, "y": 0.1}, 1.2, 0.3)


def phases(x, *, a=1.2, b=0.3):
    return (
        x - a / (2 * np.pi) * jnp.sin(2 * np.pi * x) + 0.1 * b * jnp.cos(2 * np.pi * x[::-1])
    ) % 1


def phase(own, other):
    return f"{own} - a/(2*pi)*sin(2*pi*{own}) + 0.1*b*cos(2*pi*{other})"


TURN = "x + b - a/(2*pi)*sin(2*pi*x)"
SEASONS = 'time = "n"\nperiod = 2'
FORCED_TURN = f"{TURN} + 0.02*cos(pi*n)"
RICKER = "x*exp(a*(1 + b*cos(pi*n)) - x)"
ILL = "I + S*(1 - exp(-a*I)) - b*I"
IMMUNE = "0.8*R + b*I"
PATCH = {"x": 0.5, "y": 0.4}
PHASES = {"x_0": 0.1, "x_1": 0.2}

KINDS = {
    "angle": Kind(
        circle(f"mod({TURN}, 1)"), circle(TURN, wrap={"x": 1}), (0.5, 2.4), {"x": (0, 1)}
    ),
    "centred angle": Kind(
        rotor("mod({} + 0.5, 1) - 0.5"),
        rotor("atan2(sin(2*pi*({0})), cos(2*pi*({0})))/(2*pi)"),
        (0.5, 2.9),
        {"x": (-0.5, 0.5), "y": (-1, 1)},
    ),
    "forced angle": Kind(
        circle(f"{FORCED_TURN} - floor({FORCED_TURN})", top=SEASONS),
        circle(FORCED_TURN, top=SEASONS, wrap={"x": 1}),
        (0.5, 2.6),
        {"x": (0, 1)},
    ),
    "angles in an array": Kind(
        as_map(phases, (0.1, 0.2)),
        file(
            {"x_0": phase("x_0", "x_1"), "x_1": phase("x_1", "x_0")},
            PHASES,
            1.2,
            0.3,
            wrap=dict.fromkeys(PHASES, 1),
        ),
        (0.5, 2.2),
        dict.fromkeys(PHASES, (0, 1)),
    ),
    "forced": Kind(
        file({"x": RICKER}, {"x": 0.5}, 1.5, 0.2, top=f'{SEASONS}\npositive = ["x"]'),
        file({"x": RICKER, "n": "mod(n + 1, 2)"}, {"x": 0.5, "n": 0}, 1.5, 0.2, 'positive = ["x"]'),
        (0.8, 2.5),
        {"x": (0.1, 5)},
    ),
    "conserved": Kind(
        file(
            {"I": ILL, "R": IMMUNE, "S": "S*exp(-a*I) + 0.2*R"},
            {"I": 0.1, "R": 0.1, "S": 0.8},
            1.5,
            0.5,
            'positive = ["I", "R"]',
        ),
        file(
            {"I": ILL, "R": IMMUNE},
            {"I": 0.1, "R": 0.1},
            1.5,
            0.5,
            'positive = ["I", "R"]',
            define={"S": "1 - I - R"},
        ),
        (0.3, 3),
        {"I": (0, 0.5), "R": (0, 0.7)},
    ),
    "delayed": Kind(
        file({"x": "a*x*(1 - x[n-1]) + b*x^2"}, {"x": 0.4}, 1.8, 0.05),
        file({"x": "a*x*(1 - y) + b*x^2", "y": "x"}, {"x": 0.4, "y": 0.4}, 1.8, 0.05),
        (1.3, 2.05),
        {"x": (-0.1, 1)},
    ),
}


def shared(kind, state):
    return [state[name] for name in kind.box]


def values(kind, count=12):
    return np.linspace(*kind.range, count)


def without_neutral(model, kind, exponents):
    """A total or a clock that is written as a variable adds an exponent of zero."""
    extra = len(model.variables) - min(len(m.variables) for m in kind[:2])
    return np.delete(exponents, np.argsort(abs(exponents))[:extra])


def orbit(model, kind):
    return shared(kind, jd.orbit(model, steps=20))


def lyapunov(model, kind):
    found = jd.lyapunov(model, steps=2000)
    return [found.period, *without_neutral(model, kind, found.exponents)]


def scan(model, kind):
    found = jd.scan(model, {"a": values(kind), "b": [0, model.parameters["b"]]})
    return [found.regime, found.period]


def diagram(model, kind):
    return jd.orbit_diagram(model, {"a": values(kind)}, carry="up", samples=8).period


def cycles(model, kind):
    found = jd.cycles(model, kind.box).cycles
    return sorted([c.period, *shared(kind, c.states[0]), *abs(c.multipliers)] for c in found)


def stability(model, kind):
    return jd.stability_plane(model, {"a": values(kind)}).spectral_radius


def bifurcations(model, kind):
    points = jd.bifurcations(model, {"a": kind.range}, box=kind.box).points
    assert points
    return sorted([p.parameters["a"], p.period, len(p.kind), p.slope or 0] for p in points)


def critical_value(model, kind):
    crossing = "neimark_sacker" if kind is KINDS["delayed"] else "flip"
    return jd.critical_value(model, "a", kind=crossing, within=kind.range)


def curves(model, kind):
    b = model.parameters["b"]
    ranges = {"a": kind.range, "b": (0.8 * b, 1.2 * b)}
    found = jd.bifurcation_curves(model, ranges, box=kind.box).curves
    ends = ([c.period, *c.values.min(axis=0), *c.values.max(axis=0)] for c in found)
    return sorted(np.round(each, 4).tolist() for each in ends)


def basins(model, kind):
    axes = {name: np.linspace(*ends, 14)[1:-1] + 1e-3 for name, ends in kind.box.items()}
    axes |= {name: [0.4] for name in ("y", "x_lag1") if name in {*model.variables} - {*axes}}
    return [[a.period, a.fraction] for a in jd.basins(model, axes).attractors]


def rotation(model, kind):
    moving = model.replace(a=2.02) if kind is KINDS["delayed"] else model.replace(a=0.5, b=0.4)
    return jd.rotation(moving, steps=20_000).rotation_number


def indicators(model, kind):
    return jd.indicators(model, steps=200).zero_one


def covariant_vectors(model, kind):
    return np.round(jd.covariant_vectors(model, steps=20).exponents, 2)


def manifolds(model, kind):
    found = jd.manifolds(model, length=0.5)
    return [*shared(kind, found.saddle.state), *abs(found.saddle.multipliers)]


def control(model, kind):
    found = jd.control.design(model.replace(a=kind.range[1]), via=next(iter(kind.box)))
    return [*shared(kind, found.target), found.stable, found.settling_steps is None]


QUICK = [lyapunov, scan, cycles]
SLOW = [orbit, diagram, stability, bifurcations, critical_value, curves, basins, rotation]
SLOW += [indicators, covariant_vectors, manifolds, control]


def answer(analysis, kind, model):
    """Where an analysis has no answer, both spellings must be told so."""
    try:
        return np.array(analysis(model, kind), float)
    except jd.JaxdynError:
        assert analysis in (critical_value, rotation, manifolds)
        return np.array(np.nan)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(
    "analysis", [*QUICK, *(pytest.param(each, marks=pytest.mark.slow) for each in SLOW)]
)
def test_both_ways_agree(analysis, kind):
    first, second = map(functools.partial(answer, analysis, KINDS[kind]), KINDS[kind][:2])
    assert first.shape == second.shape
    assert_allclose(first, second, rtol=1e-5, atol=1e-6)
