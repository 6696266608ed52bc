"""The parameters at which one stable cycle has its best mean.

The unknowns are a point of the cycle and the parameters, so a fold is no obstacle. The cycle must
solve F(x) = x, and stay stable. With its multipliers m_i, it does so for as long as the products of
1 - m_i, of 1 + m_i, and of 1 - m_i m_j over all pairs stay positive. Sequential quadratic
programming solves that problem, with exact derivatives of the map.
"""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxdyn.bifurcation.branch_equations import CycleEquations
from jaxdyn.compiler.cpu import LARGEST_NATIVE, call_once
from jaxdyn.decisions.objective import Objective
from jaxdyn.maps.dynamics import Dynamics
from jaxdyn.maps.map import Box, parameter_index
from jaxdyn.numerics.control_flow import Count
from jaxdyn.periodic.multipliers import pair_products
from jaxdyn.system.derivatives import Problem
from jaxdyn.system.system import System

_KINDS = ("fold", "flip", "neimark_sacker")
_ON_EDGE = 1e-6  # of a multiplier from the unit circle


class BestCycle(NamedTuple):
    values: np.ndarray  # of the varied parameters
    state: np.ndarray
    score: float  # the mean, with the sign that makes larger better
    period: int  # in steps
    bifurcations: list[str]


def _mean(
    stepwise: Dynamics,
    objective: Objective,
    varied: tuple[int, ...],
    u: Array,
    theta: Array,
    steps: Count,
) -> tuple[Array, Array]:
    """Return the gradient and the value of the mean over so many steps from u."""
    n = len(u) - len(varied)

    def mean(u: Array) -> tuple[Array, Array]:
        own = dict(zip(varied, u[n:]))
        values = jnp.stack([own.get(i, value) for i, value in enumerate(theta)])
        step = stepwise.at(values)

        def add(_: Count, carry: tuple[Array, Array]) -> tuple[Array, Array]:
            return step(carry[0]), carry[1] + objective(carry[0], values)

        start = jnp.pad(u[:n], (0, stepwise.size - n)), jnp.zeros(())
        total = jax.lax.fori_loop(0, steps, add, start)[1]
        return total / steps, total / steps

    return jax.jacfwd(mean, has_aux=True)(u)


def _margins(A: np.ndarray) -> np.ndarray:
    values = np.linalg.eigvals(np.nan_to_num(A))
    return np.real([np.prod(1 - each) for each in (values, -values, pair_products(values))])


def best_cycle(
    system: System,
    objective: Objective,
    ranges: Box,
    start: BestCycle,
    scale: np.ndarray,
    spread: float,
) -> BestCycle | None:
    """Improve on a stable cycle, or return None. `spread` is the objective's typical change."""
    from scipy.optimize import minimize

    reduced = system.reduced()
    varied = tuple(parameter_index(system.model, name) for name in ranges)
    problem = Problem(reduced, reduced.theta, varied, reduced.iterates(start.period), scale)
    equations = CycleEquations(problem, list(ranges.values()))
    n = problem.size
    static = system.stepwise, objective, varied

    def cost(u: np.ndarray) -> tuple[float, np.ndarray]:
        numbers = equations.real(u), system.theta, start.period
        gradient, value = call_once(_mean, static, *numbers, small=n <= LARGEST_NATIVE)
        return float(start.score - value) / spread, -gradient * equations.unit / spread

    @functools.lru_cache(maxsize=1)
    def linearised(*u: float) -> tuple[np.ndarray, np.ndarray]:
        return equations.fixed_point_equations(np.array(u))

    def margins(u: np.ndarray) -> np.ndarray:
        return _margins(equations.matrix(linearised(*u)[1]))

    def slopes_of_margins(u: np.ndarray) -> np.ndarray:
        A = equations.matrix(linearised(*u)[1])
        raw = problem.hessian(equations.real(u))[:, :n]
        changes = np.moveaxis(raw * np.outer(scale, equations.unit) / scale[:, None, None], 2, 0)
        return (
            np.transpose([_margins(A + 1e-6 * c) - _margins(A - 1e-6 * c) for c in changes]) / 2e-6
        )

    constraints = [
        {"type": "eq", "fun": lambda u: linearised(*u)[0], "jac": lambda u: linearised(*u)[1]},
        {"type": "ineq", "fun": margins, "jac": slopes_of_margins},
    ]
    u = equations.scaled(np.append(start.state, start.values))
    # Each round stays near its start, or a step could land on another branch.
    for _ in range(12):
        reach = np.append(0.25 * (1 + abs(u[:n])), np.full(len(varied), 0.1))
        low, high = u - reach, u + reach
        low[n:], high[n:] = np.maximum(low[n:], 0), np.minimum(high[n:], 1)
        options = {"ftol": 1e-16, "maxiter": 100}
        bounds = np.transpose([low, high])
        found = minimize(
            cost,
            u,
            method="SLSQP",
            jac=True,
            bounds=bounds,
            constraints=constraints,
            options=options,
        )
        u, is_inside = found.x, (abs(found.x - u) < 0.99 * reach).all()
        if is_inside or not np.isfinite(u).all():
            break
    r, G = linearised(*u)
    if not (is_inside and np.isfinite(G).all() and abs(r).max() < 1e-9):
        return None
    multipliers = np.linalg.eigvals(equations.matrix(G))
    score = start.score - cost(u)[0] * spread
    if abs(multipliers).max() > 1 + _ON_EDGE or score < start.score - 1e-9 * spread:
        return None
    u[n:] = np.where(abs(u[n:] - u[n:].round()) < 1e-10, u[n:].round(), u[n:])
    real = equations.real(u)
    return BestCycle(real[n:], real[:n], score, start.period, _kinds(multipliers, G))


def _kinds(multipliers: np.ndarray, G: np.ndarray) -> list[str]:
    critical = multipliers[abs(abs(multipliers) - 1) < _ON_EDGE]
    codes = np.select([abs(critical - 1) < 1e-3, abs(critical + 1) < 1e-3], [0, 1], 2)
    crosses = np.linalg.svd(G, compute_uv=False)[-1] < 1e-4
    return ["branch" if code == 0 and crosses else _KINDS[code] for code in np.unique(codes)]
