"""From a zero of a test function to a classified bifurcation point."""

import dataclasses
from typing import Any

import numpy as np

from jaxdyn.bifurcation import normal_forms as forms
from jaxdyn.bifurcation.border_collisions import Collision
from jaxdyn.bifurcation.branch_equations import BranchEquations, CycleEquations
from jaxdyn.bifurcation.discriminants import discriminant_l, gamma2
from jaxdyn.numerics.continuation import ContinuationPoint
from jaxdyn.periodic.multipliers import multipliers_of, unit_pair
from jaxdyn.system.derivatives import Mode

NEGATIVE_CYCLE = "the new cycle has negative populations"
_RESONANT = 1e-6


@dataclasses.dataclass(frozen=True, eq=False)
class Point:
    """A codimension-1 point. `side` says where the new orbit lives: above, below or both."""

    kind: str
    period: int
    parameters: dict[str, float]
    state: dict[str, float]
    multipliers: np.ndarray
    coefficient: float | None = None
    slope: float | None = None
    criticality: str | None = None
    side: str | None = None
    flags: tuple[str, ...] = ()
    discriminants: dict[str, float] = dataclasses.field(default_factory=dict)
    multipliers_across: np.ndarray | None = None  # on the other side of a border


def place(equations: CycleEquations, u: np.ndarray) -> dict[str, Any]:
    """Return the fields that say where a point is."""
    real = equations.real(u)
    problem = equations.problem
    dynamics = problem.dynamics
    n = equations.n
    state = dynamics.space.snapped(equations.orbit(u), equations.scale)[0]
    return {
        "period": problem.steps,
        "parameters": {dynamics.parameters[i]: float(v) for i, v in zip(problem.varied, real[n:])},
        "state": dynamics.named(state),
        "multipliers": dynamics.space.own_multipliers(multipliers_of(problem.jet(real).A)),
    }


def classify(equations: BranchEquations, kind: str, sample: ContinuationPoint) -> Point | None:
    """Describe the point where the test `kind` vanishes; None if nothing happens there."""
    point = Point(kind, **place(equations, sample.u))
    if kind == "neimark_sacker" and len(point.multipliers) < 2:
        return None
    values = point.multipliers
    real = equations.real(sample.u)
    jet = equations.problem.jet(real)
    if equations.n > 1 and np.abs(jet.shifted(1)).max() < 1e-7 and _is_flat(equations, real):
        return None  # a step size of zero: the map is the identity
    critical: complex = -1 if kind == "flip" else 1
    if kind == "neimark_sacker":
        critical, partner = unit_pair(values)
        # Real pairs are neutral saddles, or a 1:1 or 1:2 resonance that another test finds too.
        if abs(critical * partner - 1) < 1e-6 and abs(critical.imag) < 1e-5:
            return None
        critical = critical / abs(critical) if critical.imag else np.nan
    if not np.abs(values - critical).min() < 1e-5:
        return dataclasses.replace(point, kind="nonsmooth", flags=("a multiplier jumps",))
    mode = jet.mode(critical)
    if flags := _obstacles(kind, mode, values):
        return dataclasses.replace(point, criticality="degenerate", flags=flags)
    if not forms.is_smooth(mode, equations.scale):
        return dataclasses.replace(point, flags=("not smooth",))
    point = dataclasses.replace(point, **_unfolding(equations, kind, sample, mode))
    return (
        point
        if equations.problem.period == 1
        else _at_widest_phase(point, equations, sample.u, mode)
    )


def has_jump(equations: BranchEquations, sample: ContinuationPoint) -> bool:
    """Tell whether a sample is on the branch, and the Jacobian differs between its two sides."""
    if np.abs(equations.evaluate(sample.u)[0]).max() > 1e-6:
        return False

    def change(step: float) -> float:
        a, b = (
            equations.problem.jet(equations.real(sample.u + s * sample.tangent)).A
            for s in (step, -step)
        )
        return float(np.abs((a - b) * equations.scale / equations.scale[:, None]).max())

    # A steep but smooth change shrinks with the step.
    return not change(1e-10) <= 0.3 * change(1e-9)


def collided(equations: BranchEquations, collision: Collision) -> Point:
    """Describe a border collision. `multipliers` are those on the side of the lower parameter."""
    first, *other = (place(equations, side.u)["multipliers"] for side in collision.sides)
    jumps = len({int((np.abs(each) > 1).sum()) for each in (first, *other)}) > 1
    return Point(
        "nonsmooth",
        **(place(equations, collision.u) | {"multipliers": first}),
        side=collision.exists,
        flags=("border collision", collision.outcome, *["a multiplier jumps"] * jumps),
        multipliers_across=other[0] if other else None,
    )


def _at_widest_phase(point: Point, equations: BranchEquations, u: np.ndarray, mode: Mode) -> Point:
    """Restate a cycle's coefficient, which differs from point to point, where it is smallest."""
    one_step = dataclasses.replace(equations.problem, period=1)
    orbit = equations.orbit(u)
    q = mode.q
    lengths = []
    for x in orbit:
        lengths.append(np.linalg.norm(q))
        q = one_step.jet(np.append(x, equations.real(u)[-1])).A @ q
    phase = int(np.argmax(np.round(lengths, 9)))
    power = 1 if point.kind == "fold" or "transcritical" in point.flags else 2
    state = one_step.dynamics.named(one_step.dynamics.space.snapped(orbit, equations.scale)[phase])
    coefficient = float(point.coefficient / lengths[phase] ** power)
    return dataclasses.replace(point, state=state, coefficient=coefficient)


def _is_flat(equations: BranchEquations, real: np.ndarray) -> bool:
    shift = np.append(0.1 * equations.scale, 0)
    return bool(np.abs(equations.problem.linearise(real + shift)[0] / equations.scale).max() < 1e-7)


def _obstacles(kind: str, mode: Mode, values: np.ndarray) -> tuple[str, ...]:
    """Return the reasons why no codimension-1 normal form holds."""
    complex_pair = kind == "neimark_sacker"
    if complex_pair:
        orders = [j for j in (3, 4) if abs(mode.value**j - 1) < _RESONANT]
    else:
        # A double multiplier splits by the square root of the rounding error.
        double = (np.abs(values - mode.value) < 10 * _RESONANT).sum() > 1
        shifted = mode.jet.shifted(mode.value)
        chained = double and np.linalg.svd(shifted, compute_uv=False)[-2] > 1e-5
        orders = [2 if kind == "flip" else 1] if chained else []
    if orders:
        return (f"strong resonance 1:{orders[0]}",)
    if (np.abs(np.abs(values) - 1) < 1e-7).sum() > 1 + complex_pair:
        return ("further multipliers on the unit circle",)
    return ()


def _unfolding(
    equations: BranchEquations, kind: str, sample: ContinuationPoint, mode: Mode
) -> dict[str, Any]:
    real = equations.real(sample.u)
    scale = equations.scale
    n = equations.n
    if kind == "fold":
        terms = forms.fold_terms(mode)
        size = {"coefficient": abs(float(terms.sum()))}
        if forms.vanishes(terms, mode, scale, order=2):
            return size | {"criticality": "degenerate", "flags": ("the coefficient vanishes",)}
        push = mode.p @ equations.problem.linearise(real)[1][:, n]
        return size | {"side": _side(-push * terms.sum())}

    tangent = sample.tangent * equations.unit
    change = equations.problem.hessian(real)[:, :n] @ (tangent / tangent[n])
    slope = float((np.conj(mode.value) * (mode.p @ change @ mode.q)).real / abs(mode.value))
    fields: dict[str, Any] = {"slope": slope}
    if kind == "branch" and not forms.vanishes(forms.fold_terms(mode), mode, scale, order=2):
        a = abs(float(forms.fold_terms(mode).sum()))
        return fields | {"coefficient": a, "side": "both", "flags": ("transcritical",)}

    terms = _CUBIC[kind](mode)
    fields |= {"coefficient": float(terms.sum()), "flags": ("pitchfork",) * (kind == "branch")}
    if (
        n == 2
        and kind != "branch"
        and equations.problem.period == 1
        and not equations.problem.dynamics.space.dependent
    ):
        planar = {"Gamma1": -slope, "Gamma2": gamma2(mode.jet)} if kind == "flip" else {}
        # With a12 = 0 the papers' basis is singular.
        fields["discriminants"] = (
            (planar or {"L": discriminant_l(mode.jet)}) if mode.jet.A[0, 1] else {}
        )
    if forms.vanishes(terms, mode, scale):
        fields["flags"] += ("the coefficient vanishes",)
    elif not abs(slope) * equations.unit[n] > 1e-7:
        fields["flags"] += ("the multiplier does not cross transversally",)
    else:
        saturation = terms.sum() if kind == "flip" else -terms.sum()
        # A flip across the edge of the quadrant puts every other point of its cycle outside.
        leaves = (abs(real[:n]) < 1e-12 * scale) & (
            abs(mode.q / scale) > 1e-9 * abs(mode.q / scale).max()
        )
        if kind == "flip" and leaves[list(equations.problem.dynamics.positive)].any():
            fields["flags"] += (NEGATIVE_CYCLE,)
        criticality = "supercritical" if saturation > 0 else "subcritical"
        return fields | {"criticality": criticality, "side": _side(slope * saturation)}
    return fields | {"criticality": "degenerate"}


_CUBIC = {
    "flip": forms.flip_terms,
    "neimark_sacker": forms.neimark_sacker_terms,
    "branch": forms.cusp_terms,
}


def _side(sign: float) -> str:
    return "above" if sign > 0 else "below"
