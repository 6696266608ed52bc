"""The quantities that several papers print, from jaxdyn's public interface."""

import functools
from typing import Any

import jax
import numpy as np
from ledger import Ledger

import jaxdyn as jd

LABELS = {"fixed": "fixed point", "quasiperiodic": "invariant curve"}


def start_at(model: jd.Map, state: Any) -> jd.Map:
    return model.replace(**dict(zip(model.variables, state)))


def interior(model: jd.Map) -> Any:
    """Return the fixed point at which both species live."""
    [point] = [cycle for cycle in jd.cycles(model).cycles if cycle.points.min() > 0]
    return point


def fixed_point(model: jd.Map) -> np.ndarray:
    return interior(model).points[0]


def radius(model: jd.Map) -> float:
    return float(np.abs(interior(model).multipliers[0]))


@jax.jit
def _jacobian(model: jd.Map, state: Any) -> Any:
    return jax.jacfwd(model)(state)


def jacobian(model: jd.Map) -> np.ndarray:
    return np.asarray(_jacobian(model, fixed_point(model)))


def is_stable(model: jd.Map, name: str, low: float, high: float) -> bool:
    """Tell whether the interior point is a sink throughout an open range."""
    values = np.linspace(low, high, 202)[1:-1]
    model = model.replace(**{name: values[100]})
    plane = jd.stability_plane(start_at(model, fixed_point(model)), {name: values})
    return bool((plane["stability"] == 0).all())


def interior_points(model: jd.Map, name: str, ends: Any, kind: str) -> list[Any]:
    model = model.replace(**{name: np.clip(model.parameters[name], *ends)})
    model = start_at(model, fixed_point(model))
    return [
        p for p in jd.bifurcations(model, {name: ends}, from_initial=True).points if p.kind == kind
    ]


def threshold(
    ledger: Ledger, key: str, model: jd.Map, name: str, ends: Any, kind: str, printed: Any = None
) -> tuple[Any, jd.Map]:
    """Record a bifurcation of the interior point. Return it, and the model at it."""
    [point] = interior_points(model, name, ends, kind)
    ledger.record(f"{key}.critical", point.parameters[name], printed)
    ledger.record(f"{key}.critical_fixed_point", list(point.state.values()))
    ledger.record(f"{key}.critical_eigenvalues", point.multipliers)
    ledger.record(f"{key}.coefficient", point.coefficient)
    ledger.record(f"{key}.transversality", point.slope)
    there = model.replace(**point.parameters, **point.state)
    ledger.record(f"{key}.amplitude", amplitudes(there, point))
    return point, there


def amplitudes(model: jd.Map, point: Any) -> list[float]:
    """Return the size of the new orbit just past a bifurcation: measured, then predicted."""
    [(name, value)] = point.parameters.items()
    # The law holds over a shorter range where the new orbit is unstable or grows fast.
    excess = 1e-5 if point.criticality == "subcritical" or abs(point.coefficient) < 0.01 else 1e-4
    predicted = float(np.sqrt(excess / abs(point.coefficient)))
    values, vectors = np.linalg.eig(jacobian(model))
    critical = np.argmin(np.abs(np.abs(values) - 1))
    q, p = vectors[:, critical], np.linalg.inv(vectors)[critical]
    offset = excess / abs(point.slope) * (1 if point.side == "above" else -1)
    model = model.replace(**{name: value + offset})
    centre = fixed_point(model)
    if point.kind == "flip":
        box = {v: (x - 3 * predicted, x + 3 * predicted) for v, x in zip(model.variables, centre)}
        [cycle] = jd.cycles(model, box, period=2).cycles
        states = cycle.points
    else:
        near = start_at(model, centre + 2 * predicted * q.real)
        states = jd.orbit(near, transient=round(8 / excess), steps=20_000).states
    return [float(np.sqrt(np.mean(np.abs((states - centre) @ p) ** 2))), predicted]


def without_cubic_terms(model: jd.Map) -> jd.Map:
    """Return the quadratic Taylor polynomial about the fixed point, where several papers stop."""
    centre = fixed_point(model)
    first, second = jacobian(model), np.asarray(jax.jit(jax.hessian(model))(centre))

    def quadratic(state: Any) -> Any:
        return centre + first @ (state - centre) + second @ (state - centre) @ (state - centre) / 2

    return jd.discrete_map(quadratic, initial=centre)


def spectrum(ledger: Ledger, key: str, model: jd.Map) -> str:
    """Record the exponents of the orbit from the model's start, and return what it settles on."""
    found = jd.lyapunov(model, transient=50_000, steps=400_000)
    ledger.record(f"{key}.lyapunov", found.exponents)
    return f"period-{found.period}" if found.period > 1 else LABELS.get(found.regime, found.regime)


def regimes(model: jd.Map, name: str, values: Any, **options: Any) -> tuple[np.ndarray, np.ndarray]:
    """Return the regime, by name, and the period along one parameter."""
    scan = jd.scan(model, {name: values}, progress=False, **options)
    names = np.array(scan["regime"].attrs["flag_meanings"].split())
    return names[scan["regime"].values], scan["period"].values


def settling(states: np.ndarray, target: np.ndarray, tolerances: Any) -> list[int]:
    """Return the first steps from which the Euclidean error stays below each tolerance."""
    errors = np.linalg.norm(states - target, axis=1)
    return [int(np.flatnonzero(errors >= tolerance)[-1]) + 1 for tolerance in tolerances]


def record_region(ledger: Ledger, key: str, controller: Any) -> None:
    ledger.record(f"{key}.jury_lines", controller.region.lines)
    ledger.record(f"{key}.triangle", controller.region.vertices)


def controller_for(model: jd.Map, method: str, via: str) -> Any:
    return functools.partial(jd.control.design, model, method, via=via)
