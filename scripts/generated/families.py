"""A seeded generator of plausible population, epidemic and economic maps.

Each is made in natural units, where sizes are about 1, with one parameter `p` to vary. In the
equations, hit(u) stands for 1 - exp(-u), and miss(u, k) for 1 - (1 + u/k)^-k.
"""

import dataclasses
import itertools
import math
import re
from collections.abc import Callable
from random import Random


@dataclasses.dataclass(frozen=True)
class Sketch:
    family: str
    equations: dict[str, str]
    start: dict[str, float]
    range: tuple[float, float]  # of p
    positive: bool = True
    seasons: tuple[float, ...] = (1.0,)  # the values that `drive` takes in turn
    lags: tuple[str, ...] = ()  # the variables that hold x one step before, two steps before, ...
    rest: str = ""  # the equation of S, if that is 1 less the sum of the variables
    alike: bool = False  # the variables share one unit, so that a symmetry stays exact


class Draw(Random):
    def between(self, low: float, high: float) -> float:
        return float(f"{self.uniform(low, high):.3g}")

    def magnitude(self, low: float, high: float) -> float:
        """Return a number between 10^low and 10^high."""
        return float(f"{10 ** self.uniform(low, high):.3g}")

    def starts(self, names: str | list[str]) -> dict[str, float]:
        return {name: self.between(0.1, 0.9) for name in names}


def _growth(draw: Draw, x: str, crowd: str, p: str) -> tuple[str, tuple[float, float]]:
    """Return one generation of x at the density `crowd`, and a range for its rate p."""
    laws = [
        (f"{x}*exp({p}*(1 - {crowd}))", (0.5, 3.3)),
        (f"{p}*{x}*exp(-({crowd}))", (0.5, 22.0)),
        (f"{x}*(1 + {p}*(1 - {crowd}))", (0.5, 2.8)),
        (f"max(0, {p}*{x}*(1 - {crowd}))", (0.6, 3.9)),
        (f"{p}*{x}/(1 + {crowd})", (0.5, 6.0)),
        (f"{p}*{x}/(1 + {crowd})^{draw.between(2, 7)}", (0.5, 60.0)),
        (f"{p}*{x}/(1 + ({crowd})^{draw.between(2, 6)})", (0.5, 6.0)),
        (f"{x}*exp({p}*(1 - ({crowd})^{draw.between(1.1, 1.8)}))", (0.4, 2.2)),
    ]
    return draw.choice(laws)


def single(draw: Draw) -> Sketch:
    law, ends = _growth(draw, "x", "x", "p")
    law = draw.choice(
        [
            law,
            f"({law})*x/({draw.between(0.02, 0.2)} + x)",  # a mate must be found
            f"max(0, {law} - {draw.between(0.01, 0.1)})",  # a constant harvest
            f"({law})*{draw.between(0.6, 0.95)} + {draw.magnitude(-3, -1)}",  # immigration
            f"min({law}, {draw.between(0.8, 2)})",  # a ceiling
        ]
    )
    return Sketch("single", {"x": law}, draw.starts("x"), ends)


def competition(draw: Draw) -> Sketch:
    names = list("xyzuv"[: draw.choice([2, 2, 3, 3, 4, 5])])
    equations = {}
    for name in names:
        others = [f"{draw.between(0.05, 1.2 / (len(names) - 1))}*{o}" for o in names if o != name]
        rate = "p" if name == "x" else draw.between(0.5, 2.4)
        equations[name] = f"{name}*exp({rate}*(1 - {' - '.join([name, *others])}))"
    return Sketch("competition", equations, draw.starts(names), (0.5, 3.2))


def _attack(draw: Draw, x: str) -> str:
    """Return the rate at which one predator takes each prey, by one of Holling's four types."""
    half = draw.between(0.3, 1.5)
    return draw.choice(["1", f"1/({half} + {x})", f"{x}/({half} + {x}^2)", f"1/({half} + {x}^2)"])


def predation(draw: Draw) -> Sketch:
    attack, rate = _attack(draw, "x"), draw.between(0.6, 2.3)
    f, g = f"x*{attack}", f"y*{_attack(draw, 'y')}"
    death, three = draw.between(0.2, 0.6), draw.random() < 0.35
    rates = {"x": f"{rate}*x*(1 - x) - y*{f}", "y": f"y*(p*{f} - {death})"}
    if three:
        rates["y"] += f" - z*{g}"
        rates["z"] = f"z*({draw.between(0.3, 1)}*{g} - {draw.between(0.05, 0.3)})"
    form = draw.choice(["euler", "clipped", "exponential"])
    if form == "exponential":
        equations = {"x": f"x*exp({rate}*(1 - x) - y*{attack})"}
        equations["y"] = f"y*exp(p*{f} - {death}{' - z' if three else ''})"
        if three:
            equations["z"] = f"z*exp({draw.between(0.3, 1)}*y - {draw.between(0.05, 0.3)})"
    else:
        step = draw.between(0.3, 1)
        equations = {name: f"{name} + {step}*({each})" for name, each in rates.items()}
        if form == "clipped":
            equations = {name: f"max({each}, 0)" for name, each in equations.items()}
    start = {name: value / 2 for name, value in draw.starts(list(rates)).items()}
    return Sketch("predation", equations, start, (0.1, 2.5))


def parasitism(draw: Draw) -> Sketch:
    rate, k, power = draw.between(0.5, 2.6), draw.between(0.5, 4), draw.between(0.6, 0.9)
    found = draw.choice(
        ["hit(y)", "hit(y)", f"miss(y, {k})", f"hit(y^{power})", "hit(y*x/(0.5 + x))"]
    )
    host = draw.choice([f"exp({rate}*(1 - x))", f"{1 + rate}/(1 + {rate}*x)"])
    equations = {"x": f"x*{host}*(1 - {found})", "y": f"p*x*{found}"}
    return Sketch("parasitism", equations, draw.starts("xy"), (0.4, 4.0))


def stages(draw: Draw) -> Sketch:
    names = list("xyzuv"[: draw.choice([2, 3, 3, 4, 5])])
    adult, crowd = names[-1], f"{names[-1]} + {draw.between(0, 1)}*x"
    births = draw.choice([f"exp(-({crowd}))", f"1/(1 + {crowd})", f"1/(1 + {crowd})^3"])
    equations = {"x": f"p*{adult}*{births}"}
    for younger, name in itertools.pairwise(names):
        equations[name] = f"{draw.between(0.5, 0.95)}*{younger}"
    equations[adult] += f"*exp(-{draw.between(0, 0.6)}*{adult}) + {draw.between(0.05, 0.7)}*{adult}"
    return Sketch("stages", equations, draw.starts(names), (0.2, 25.0))


def epidemic(draw: Draw) -> Sketch:
    mu, recovery = draw.magnitude(-3.3, -1), draw.between(0.1, 0.8)
    kind = draw.choice(["SI", "SIR", "SIRS", "SEIR", "SEIRV", "SIS"])
    chance = draw.choice(
        ["hit(p*I)", "hit(p*I)", "min(1, p*I)", "hit(p*I/(1 + 3*I))", "miss(p*I, 2)"]
    )
    alive, infected = f"(1 - {mu})", f"S*{chance}"
    births = f"S*{draw.between(1.5, 2.6)}*(1 - S - I)" if kind == "SIS" else str(mu)
    inflows = {"S": f"S - {infected}", "I": f"{infected} + (1 - {recovery})*I"}
    if "E" in kind:
        onset = draw.between(0.2, 0.9)
        inflows |= {"E": f"{infected} + (1 - {onset})*E", "I": f"{onset}*E + (1 - {recovery})*I"}
    if "R" in kind:
        waning = draw.magnitude(-3, -1) if kind == "SIRS" else 0
        inflows["R"] = f"(1 - {waning})*R + {recovery}*I"
        inflows["S"] += f" + {waning}*R" if waning else ""
    if "V" in kind:
        inflows["V"] = f"V + {mu}*S*(1 - {chance})"
        inflows["S"] = f"(1 - {mu})*({inflows['S']})"
    if kind == "SIS":
        inflows["S"] += f" + {recovery / 2}*I"
    equations = {name: f"{alive}*({each})" for name, each in inflows.items()}
    equations["S"] += f" + {births}"
    start = dict.fromkeys(equations, 0.0) | {
        "S": draw.between(0.6, 0.99),
        "I": draw.magnitude(-6, -2),
    }
    return Sketch("epidemic", equations, start, (0.3 * recovery, 5 * recovery))


def economy(draw: Draw) -> Sketch:
    a, b = draw.between(0.8, 1.2), draw.between(0.3, 0.9)
    oligopoly = {"x": f"x + p*x*({a} - 2*x - y)", "y": f"y + {b + 1}*y*(1 - 2*y - x)"}
    replies = {"x": f"(1 - {b})*x + {b}*p*y*(1 - y)", "y": f"(1 - {a / 2})*y + {a / 2}*3*x*(1 - x)"}
    growth = {"x": f"p*x^{b}*max(0, 1 - x)^{a + 0.3}"}
    cobweb = {"x": f"(1 - {b})*x + {b}*({a / 2} - tanh(p*x))*3"}
    cycle = {
        "x": f"x + p*(atan(x) - {b / 2}*x - {a / 2}*y)",
        "y": f"{1 - b / 2}*y + {b / 2}*atan(x)",
    }
    equations, ends, positive = draw.choice(
        [
            (oligopoly, (0.5, 3.0), True),
            (replies, (0.8, 3.9), True),
            (growth, (0.5, 2.5), True),
            (cobweb, (0.1, 5.0), False),
            (cycle, (0.1, 3.5), False),
        ]
    )
    start = {name: value / 2 for name, value in draw.starts(list(equations)).items()}
    return Sketch("economy", equations, start, ends, positive)


def seasonal(draw: Draw) -> Sketch:
    base = draw.choice([single, single, competition, predation, epidemic])(draw)
    seasons = tuple(draw.between(0.75, 1.1) for _ in range(draw.choice([2, 2, 3, 4])))
    equations = {k: re.sub(r"\bp\b", "p*drive", each) for k, each in base.equations.items()}
    return dataclasses.replace(base, family="seasonal", equations=equations, seasons=seasons)


def delayed(draw: Draw) -> Sketch:
    lags, now = tuple("yzuv"[: draw.choice([1, 1, 2, 3, 4])]), draw.between(0, 0.6)
    law, (low, high) = _growth(draw, "x", f"({now}*x + {1 - now:.3f}*{lags[-1]})", "p")
    adults = f"{now + 0.3:.3f}*x + p*{lags[-1]}*exp(-{lags[-1]})"
    law, ends = draw.choice(
        [(law, (low / 3, high / (1 + len(lags))))] * 2 + [(adults, (0.05, 12.0))]
    )
    equations = {"x": law} | dict(zip(lags, ("x", *lags)))
    start = dict.fromkeys(equations, draw.between(0.1, 0.9))
    return Sketch("delayed", equations, start, ends, lags=lags)


def conserved(draw: Draw) -> Sketch:
    recovery, waning = draw.between(0.1, 0.8), draw.magnitude(-2.5, -0.5)
    infected = "S*" + draw.choice(["hit(p*I)", "hit(p*I/(1 + 3*I))", "miss(p*I, 2)"])
    equations, back = {"I": f"{infected} + (1 - {recovery})*I"}, f"{recovery}*I"
    if draw.random() < 0.75:
        equations["R"], back = f"(1 - {waning})*R + {recovery}*I", f"{waning}*R"
    if draw.random() < 0.4:
        onset = draw.between(0.2, 0.9)
        equations["E"] = f"{infected} + (1 - {onset})*E"
        equations["I"] = f"{onset}*E + (1 - {recovery})*I"
    start = dict.fromkeys(equations, 0.0) | {"I": draw.magnitude(-6, -2)}
    ends = (0.3 * recovery, 9 * recovery)
    return Sketch("conserved", equations, start, ends, rest=f"S - {infected} + {back}")


def symmetric(draw: Draw) -> Sketch:
    """An odd map, or one that is the same when its two variables are exchanged."""
    a, b = draw.between(0.6, 1), draw.between(0.05, 0.4)
    replies = {k: f"(1 - {a})*{k} + {a}*p*{o}*(1 - {o})" for k, o in ("xy", "yx")}
    equations, ends, positive = draw.choice(
        [
            ({"x": f"p*x - {a}*x^3"}, (0.5, 2.9), False),
            ({"x": f"p*x*exp(-{a}*x^2)"}, (0.5, 6.0), False),
            ({"x": f"p*x - x^3 - {b}*y", "y": "x"}, (0.5, 2.7), False),
            ({"x": f"{b}*x + tanh(p*x - {a}*y)", "y": f"{b}*y + tanh(p*x)"}, (0.2, 3.0), False),
            (replies, (2.0, 3.9), True),
        ]
    )
    return Sketch("symmetric", equations, draw.starts(list(equations)), ends, positive, alike=True)


def coupled(draw: Draw) -> Sketch:
    """Equal patches with migration. Half of them start equal, and so stay equal."""
    names = list("xyz"[: draw.choice([2, 2, 3])])
    law, ends = _growth(draw, "@", "@", "p")
    leaving = draw.between(0.02, 0.35)
    equations = {}
    for name in names:
        others = " + ".join(f"({law.replace('@', other)})" for other in names if other != name)
        own = law.replace("@", name)
        equations[name] = f"(1 - {leaving})*({own}) + {leaving}/{len(names) - 1}*({others})"
    start = draw.starts(names)
    if draw.random() < 0.5:
        start = dict.fromkeys(names, start["x"])
    return Sketch("coupled", equations, start, ends, alike=True)


def conservative(draw: Draw) -> Sketch:
    """A map that preserves area, in its variables or in their logarithms."""
    a = draw.between(0.3, 1.2)
    equations, ends, positive = draw.choice(
        [
            ({"x": "y", "y": f"-x + p*y/(1 + {a}*y^2)"}, (0.2, 3.5), False),
            ({"x": "y", "y": f"-x + p*y - {a / 4}*y^3"}, (0.1, 1.8), False),
            ({"x": "p*x/(1 + y)", "y": f"{a}*p*x*y/(1 + y)"}, (1.3, 3.0), True),
            (
                {"x": "x*exp(p*(1 - y))", "y": f"y*exp({a}*(x*exp(p*(1 - y)) - 1))"},
                (0.1, 0.6),
                True,
            ),
        ]
    )
    return Sketch("conservative", equations, draw.starts("xy"), ends, positive)


def angle(draw: Draw) -> Sketch:
    """A circle map, or a kicked rotor with friction."""
    shift, damping = draw.between(0.02, 0.45), draw.between(0.1, 0.6)
    kick = f"p/{math.tau}*sin({math.tau}*x)"
    equations = draw.choice(
        [
            {"x": f"mod(x + {shift} - {kick}, 1)"},
            {"x": f"mod(x + {shift} + {damping}*y - {kick}, 1)", "y": f"{damping}*y - {kick}"},
        ]
    )
    return Sketch("angle", equations, draw.starts(list(equations)), (0.1, 3.5), positive=False)


FAMILIES: list[Callable[[Draw], Sketch]] = [
    *(single, competition, predation, parasitism, stages, epidemic, economy),
    *(epidemic, predation, seasonal, delayed, conserved),
    *(symmetric, coupled, conservative, angle),
]


def sketch(seed: int) -> Sketch:
    return FAMILIES[seed % len(FAMILIES)](Draw(seed))
