"""A sentence on what each bifurcation means."""

from jaxdyn.bifurcation.points import Point
from jaxdyn.results import show

_NAMES = {
    "fold": "fold",
    "flip": "flip",
    "neimark_sacker": "Neimark-Sacker bifurcation",
    "branch": "branch point",
    "nonsmooth": "border collision",
}


def meaning(point: Point) -> str:
    [(name, value)] = point.parameters.items()
    what = "fixed point" if point.period == 1 else f"{point.period}-cycle"
    kind = " ".join(filter(None, [point.criticality, _NAMES[point.kind]]))
    opening = f"At {name} = {value:.10g} the {what} ({show(point.state)}) has a {kind}"
    if "border collision" in point.flags:
        beyond = "" if point.multipliers_across is None else f" to {show(point.multipliers_across)}"
        outcome = {
            "persists": "it persists",
            "folds": f"two {what}s, which exist {point.side} this value, meet and vanish",
            "ends": f"it exists only {point.side} this value",
        }[point.flags[1]]
        verb = "jump from" if beyond else "are"
        return f"{opening}: {outcome}. The multipliers {verb} {show(point.multipliers)}{beyond}."
    if point.side is None:
        return f"{opening}. No normal form decides what follows: {', '.join(point.flags)}."
    where = f"{point.side} this value"
    critical = 2 if point.kind == "neimark_sacker" else 1
    others_stable = (abs(point.multipliers) > 1 - 1e-6).sum() == critical
    if point.kind == "fold":
        return f"{opening}: two {what}s meet and vanish. They exist {where}."
    if point.side == "both":
        return f"{opening}: two branches cross, and a multiplier of each passes through 1."
    born = {
        "flip": f"cycle of period {2 * point.period}",
        "neimark_sacker": "closed invariant curve",
        "branch": f"pair of {what}s",
    }[point.kind]
    if not others_stable:
        return (
            f"{opening}: a {born} exists {where}. Another direction is already unstable, so "
            "typical orbits do not show it."
        )
    if point.criticality == "supercritical":
        return f"{opening}: {where} a small, stable {born} takes over, growing like a square root."
    return (
        f"{opening}: an unstable {born} exists {where}, where the {what} is still stable. On the "
        "other side nothing small attracts, and orbits jump away."
    )
