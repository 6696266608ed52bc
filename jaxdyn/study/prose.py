"""Words for bifurcations and attractors."""

from collections.abc import Sequence

from jaxdyn.bifurcation.codim1 import NEGATIVE_CYCLE, Point
from jaxdyn.study.stability import Stable
from jaxdyn.study.stretches import RegimeStretch
from jaxdyn.text import words


def name_of(point: Point) -> str:
    kind = {"neimark_sacker": "Neimark-Sacker bifurcation"}.get(point.kind, words.KINDS[point.kind])
    for special in ("transcritical", "pitchfork"):
        kind = f"{special} bifurcation" if special in point.flags else kind
    return " ".join(filter(None, [point.criticality, kind]))


def without(extinct: Sequence[str]) -> str:
    if len(extinct) > 3:
        return f" without {len(extinct)} of the populations"
    return f" without {words.listed([*map(words.symbol, extinct)])}" if extinct else ""


def phase_name(phase: RegimeStretch, conservative: bool) -> str:
    if phase.regime in ("escaped", "extinct"):
        return "escape" if phase.regime == "escaped" else "extinction, where the map is undefined"
    if phase.regime == "undecided":
        return "undecided outcome"
    name = words.attractor(phase.regime, phase.period) + without(phase.extinct)
    name = name.replace("attractor", "orbit") if conservative else name
    return name + (" with negative values" if phase.negative else "")


def cycle_name(stretch: Stable) -> str:
    """Return what is stable, as "a fixed point without y" or "a mirror pair of 2-cycles"."""
    what = words.cycle(stretch.period)
    copies = len(stretch.cycles)
    # Among more variables, there can be further images than those that were found.
    several = f"a symmetric set of at least {words.counted(copies, what)}"
    if copies == 2 and stretch.cycles[0].shape[1] <= 2:
        several = f"a mirror pair of {what}s"
    return (several if copies > 1 else words.with_article(what)) + without(stretch.extinct)


def distinct(points: Sequence[Point]) -> list[Point]:
    """Return one of each set of mirror images."""
    first: dict[tuple[str, int, str], Point] = {}
    for point in points:
        first.setdefault(
            (point.kind, point.period, f"{next(iter(point.parameters.values())):.7g}"), point
        )
    return list(first.values())


def meaning(point: Point) -> str:
    [(name, value)] = point.parameters.items()
    what = words.cycle(point.period)
    opening = (
        f"At {words.equals(name, value)} the {what} {'at' if point.period == 1 else 'through'} "
        f"{words.point(point.state)} has {words.with_article(name_of(point))}"
    )
    if "border collision" in point.flags:
        outcome = {
            "persists": "it persists",
            "folds": f"two {what}s, which exist {point.side} this value, meet and vanish",
            "ends": f"it exists only {point.side} this value",
        }[point.flags[1]]
        before = words.numbers(point.multipliers)
        across = point.multipliers_across
        jump = (
            f"are {before}" if across is None else f"jump from {before} to {words.numbers(across)}"
        )
        return f"{opening}: {outcome}. The multipliers {jump}."
    if point.side is None:
        return f"{opening}. No normal form decides what follows: {words.listed(point.flags)}."
    where = f"{point.side} this value"
    if point.kind == "fold":
        return f"{opening}: two {what}s, which exist {where}, meet and vanish."
    if point.side == "both":
        return f"{opening}: two branches cross, and exchange their stability."
    born = {
        "flip": words.cycle(2 * point.period),
        "neimark_sacker": "closed invariant curve",
        "branch": f"pair of {what}s",
    }[point.kind]
    warning = f" That {born} has negative values." if NEGATIVE_CYCLE in point.flags else ""
    if point.criticality == "supercritical":
        return f"{opening}: {where} a small, stable {born} takes over.{warning}"
    return (
        f"{opening}: an unstable {born} exists {where}, where the {what} is still stable. On the "
        f"other side nothing small attracts, and orbits jump away.{warning}"
    )
