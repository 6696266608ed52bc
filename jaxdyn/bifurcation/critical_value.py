"""A threshold as one number that JAX can compile, batch and differentiate."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxdyn.bifurcation.coverage import stretches_text
from jaxdyn.errors import InputError, SearchError, choice, interval
from jaxdyn.maps.dynamics import Dynamics
from jaxdyn.maps.map import Map, parameter_index
from jaxdyn.numerics.arrays import Numbers
from jaxdyn.numerics.newton import newton
from jaxdyn.periodic.multipliers import bialternate
from jaxdyn.periodic.newton import (
    SOLVED,
    damped_newton,
    implicit_root,
    linearised,
    residual,
    solve_small,
)
from jaxdyn.results.table import box_text
from jaxdyn.system.arguments import accepts_model_keywords
from jaxdyn.system.prepare import prepare
from jaxdyn.system.skeleton import without_noise
from jaxdyn.text import words
from jaxdyn.tracing.graph import is_traced

_CELLS = 128  # into which the range is cut
_ANCHORS = 6
_SEEDS = 24


@accepts_model_keywords
def critical_value(
    model: Map, parameter: str, *, kind: str, within: tuple[Numbers, Numbers], period: int = 1
) -> jax.Array:
    """Return the value of `parameter` at which the model's fixed point has a bifurcation of `kind`.

    `kind` is fold, flip, neimark_sacker or branch. The fixed point is the one that Newton reaches
    from the initial state; of several crossings, the one nearest the parameter's own value is
    returned. The function works under `jit` and `vmap`, and its derivatives in the other parameters
    are exact:

    >>> def flip(a):
    ...     return critical_value(model.replace(a=a), "h", kind="flip", within=(0.1, 1))
    >>> jax.grad(flip)(4.0)

    Without a crossing it raises SearchError, or under a JAX transformation returns NaN. Under one,
    conserved totals and written clocks are not recognised, so it returns NaN for those too.
    """
    index = parameter_index(model, parameter)
    kind = choice("kind", kind, words.THRESHOLDS)
    is_concrete = not any(map(is_traced, jax.tree.leaves(within)))
    if is_concrete:
        within = interval(parameter, within)
    system = prepare(without_noise(model), {parameter: within}, detect=is_concrete).reduced()
    period = system.checked_period(period)
    if kind == "neimark_sacker" and not 2 <= len(model.variables) <= 12:
        raise InputError(
            "critical_value finds this kind for 2 to 12 variables. Use `bifurcations`."
        )
    numbers = *system.in_jax(), jnp.asarray(within, float)
    value, multipliers = _threshold(system.dynamics, index, kind, period, *numbers)
    if is_traced(value) or not jnp.isnan(value):
        return value
    raise SearchError(
        _absence(
            kind,
            system.cycle_name(period),
            parameter,
            within,
            np.asarray(multipliers),
        )
    )


def _absence(
    kind: str, what: str, parameter: str, ends: tuple[float, float], multipliers: np.ndarray
) -> str:
    """Say what is known, given each cell's multipliers: NaN where the branch does not reach."""
    where = box_text({parameter: ends})
    followed = ~np.isnan(multipliers[:, 0])
    if not followed.any():
        return f"No {what} was found for {where}. Start nearer to one."
    if (np.abs(multipliers[followed] - 1).min(axis=1) < 1e-7).mean() > 0.5:
        return (
            f"The {what} has a multiplier 1 all along, as in a continuum, so this search cannot "
            "place its bifurcations."
        )
    mend = "see `bifurcations` for every branch."
    if not followed.all():
        edges = np.linspace(ends[0], ends[1], _CELLS + 1)
        cells = np.flatnonzero(followed)
        stretch = stretches_text([(edges[cells[0]], edges[cells[-1] + 1])])
        return (
            f"The {what} could be followed only for {parameter} in {stretch}, and no "
            f"{words.THRESHOLDS[kind]} was found there. Start on another one, or {mend}"
        )
    radius = np.abs(multipliers).max()
    if radius < 1:
        stays = f"stays a sink (largest modulus {radius:.4g})"
    else:
        stays = "that the initial state leads to has none"
    name = words.THRESHOLDS[kind]
    return f"No {name} for {where}: the {what} {stays}. Widen the range, or {mend}"


def _test(kind: str, A: jax.Array) -> jax.Array:
    """Return det(A - I), det(A + I), or det(A (x) A - I) for the bialternate product."""
    if kind == "neimark_sacker":
        A = bialternate(A)
    return jnp.linalg.det(A + (1 if kind == "flip" else -1) * jnp.eye(len(A)))


@functools.partial(jax.jit, static_argnums=(0, 1, 2, 3))
def _threshold(
    dynamics: Dynamics, index: int, kind: str, period: int, x0: Array, theta: Array, ends: Array
) -> tuple[Array, Array]:
    def residuals(u: Array, theta: Array) -> Array:
        r, G = linearised(dynamics, u[:-1], theta.at[index].set(u[-1]), period)
        return jnp.append(r, _test(kind, G + jnp.eye(len(r))))

    x0, frozen, ends = lax.stop_gradient((x0, theta, ends))
    scale = _scale(dynamics, x0, frozen)
    cell = (ends[1] - ends[0]) / _CELLS
    values = ends[0] + (jnp.arange(_CELLS) + 0.5) * cell
    states, matrices = _branches(dynamics, index, period, x0, frozen, values, scale)
    unit = jnp.append(scale, cell)
    if kind == "branch":
        return _branch_point(dynamics, index, period, theta, ends, values, states, matrices, scale)

    def refine(start: Array) -> tuple[Array, Array]:
        def evaluate(u: Array, _: None) -> tuple[Array, None, Array]:
            J, r = jax.jacfwd(lambda v: (residuals(v, frozen),) * 2, has_aux=True)(u)
            rows = jnp.append(scale, 1)
            move = solve_small(J * unit / rows[:, None], r / rows) * unit
            return jnp.abs(move / (jnp.abs(u) + unit)).max(), None, u - move

        end = newton(evaluate, start, lambda trial: trial.error > 1e-15, 14)
        u, last = end.following, end.error
        # A root far from its start may belong to another fixed point.
        close = jnp.abs(u - start) <= jnp.append(0.5 * (scale + jnp.abs(start[:-1])), 2 * cell)
        inside = jnp.abs(u[-1] - ends.mean()) <= (_CELLS / 2 + 1e-7) * cell
        genuine = _is_genuine(dynamics, kind, period, u[:-1], frozen.at[index].set(u[-1]), scale)
        return u, (last < 1e-11) & close.all() & inside & genuine

    roots, valid = jax.vmap(refine)(jnp.column_stack([states, jnp.tile(values, 2)]))
    valid &= (jnp.arange(2 * _CELLS) < _CELLS) | ~valid[:_CELLS].any()
    best = jnp.argmin(jnp.where(valid, jnp.abs(roots[:, -1] - frozen[index]), jnp.inf))
    root = jnp.where(valid.any(), roots[best], jnp.nan)
    followed = jnp.isfinite(states[:_CELLS]).all(axis=1)
    multipliers = jnp.where(followed[:, None], _eigenvalues(matrices[:_CELLS]), jnp.nan)
    return implicit_root(lambda u: residuals(u, theta), root)[-1], multipliers


def _branch_point(
    dynamics: Dynamics,
    index: int,
    period: int,
    theta: Array,
    ends: Array,
    values: Array,
    states: Array,
    matrices: Array,
    scale: Array,
) -> tuple[Array, Array]:
    """As `_threshold`, by Moore's system (`branch_points.py`), in scaled variables."""
    n = dynamics.size
    unit = jnp.append(scale, ends[1] - ends[0])
    frozen = lax.stop_gradient(theta)

    def equations(u: Array, theta: Array) -> Array:
        x, value = (u * unit)[:n], (u * unit)[n]
        return residual(dynamics, x, theta.at[index].set(value), period) / scale

    def moore(point: Array, theta: Array) -> Array:
        u, w, offset = point[: n + 1], point[n + 1 : -1], point[-1]
        G, r = jax.jacfwd(lambda v: (equations(v, theta),) * 2, has_aux=True)(u)
        return jnp.concatenate([r + offset * w, w @ G, (w @ w - 1)[None] / 2])

    def refine(start: Array, A: Array) -> tuple[Array, Array]:
        def evaluate(point: Array, _: None) -> tuple[Array, None, Array]:
            J, r = jax.jacfwd(lambda v: (moore(v, frozen),) * 2, has_aux=True)(point)
            move = jnp.linalg.solve(J, r)
            return jnp.abs(move).max(), None, point - move

        shifted = jnp.nan_to_num(A * scale / scale[:, None]) - np.eye(n)
        first = jnp.concatenate([start, jnp.linalg.svd(shifted)[0][:, -1], jnp.zeros(1)])
        end = newton(evaluate, first, lambda trial: trial.error > 1e-14, 14)
        u, offset = end.following[: n + 1], end.following[-1]
        close = jnp.abs(u - start) <= jnp.append(0.5 * (1 + jnp.abs(start[:n])), 2 / _CELLS)
        inside = jnp.abs(u[n] - ends.mean() / unit[n]) <= 0.5 + 1e-9
        crosses = (end.error < 1e-10) & (jnp.abs(offset) < 1e-10)
        return end.following, crosses & close.all() & inside

    roots, valid = jax.vmap(refine)(
        jnp.column_stack([states, jnp.tile(values, 2)]) / unit, matrices
    )
    best = jnp.argmin(jnp.where(valid, jnp.abs(roots[:, n] * unit[n] - frozen[index]), jnp.inf))
    root = implicit_root(
        lambda point: moore(point, theta), jnp.where(valid.any(), roots[best], jnp.nan)
    )
    followed = jnp.isfinite(states[:_CELLS]).all(axis=1)
    return root[n] * unit[n], jnp.where(followed[:, None], _eigenvalues(matrices[:_CELLS]), jnp.nan)


def _scale(dynamics: Dynamics, x0: Array, theta: Array) -> Array:
    """Return each variable's own size: the largest along a short orbit, unless that escapes."""
    step = dynamics.at(theta)
    path = abs(lax.scan(lambda x, _: (step(x), x), x0, length=100)[1])
    first = jnp.where(x0 != 0, abs(x0), jnp.nan_to_num(path[1], posinf=0))
    scale = jnp.where(
        (path < 1e8 * jnp.where(first > 0, first, jnp.inf)).all(), path.max(axis=0), first
    )
    return jnp.where(scale > 0, scale, 1.0)


def _eigenvalues(A: Array) -> Array:
    return jnp.linalg.eigvals(jnp.where(jnp.isfinite(A), A, 0))


def _is_genuine(
    dynamics: Dynamics, kind: str, period: int, x: Array, theta: Array, scale: Array
) -> Array:
    """Rule out neutral saddles, shorter cycles and negative populations."""
    genuine = _admissible(dynamics, period, x, theta, scale)
    if kind == "neimark_sacker":
        values = _eigenvalues(linearised(dynamics, x, theta, period)[1]) + 1
        genuine &= ((jnp.abs(jnp.abs(values) - 1) < 1e-7) & (values.imag > 1e-6)).any()
    return genuine


def _admissible(dynamics: Dynamics, period: int, x: Array, theta: Array, scale: Array) -> Array:
    admissible = ((x / scale)[jnp.array(dynamics.positive, int)] > -1e-9).all()
    for shorter in (k for k in range(1, period) if period % k == 0):
        gap = dynamics.space.difference(dynamics.iterate(x, theta, shorter), x, jnp)
        admissible &= jnp.abs(gap / scale).max() > 1e-6
    return admissible


def _branches(
    dynamics: Dynamics,
    index: int,
    period: int,
    x0: Array,
    theta: Array,
    values: Array,
    scale: Array,
) -> tuple[Array, ...]:
    """Return the cycle's point and its A at each value, NaN where the branch does not reach.

    A second branch follows the first. It differs only if the first has zeros that the start has
    not, like the origin of the logistic map, and is then the nearest branch without them.
    """

    def solve(x: Array, value: Array, iterations: int) -> tuple[Array, Array]:
        there = theta.at[index].set(value)
        y, error, A = damped_newton(dynamics, x, there, period, scale, iterations)
        good = (error < SOLVED) & _admissible(dynamics, period, y, there, scale)
        return jnp.where(good, y, jnp.nan), A

    # The first choice is the model's own start at its own value; the other pairs are for when that
    # fails, or loses a population.
    own = jnp.argmin(jnp.abs(values - theta[index]))
    anchors = jnp.append(own, jnp.linspace(0, _CELLS - 1, _ANCHORS - 1).astype(int))
    spread = np.random.default_rng(0).normal(size=(_SEEDS, len(x0)))
    spread[0] = 0
    populations = np.isin(np.arange(len(x0)), dynamics.positive)
    seeds = jnp.where(populations, x0 * np.exp(1.5 * spread), x0 + 1.5 * scale * spread)
    where = jnp.repeat(anchors, _SEEDS)
    seeds = jnp.tile(seeds, (_ANCHORS, 1))
    found, _ = jax.vmap(lambda x, i: solve(x, values[i], 50))(seeds, where)
    zeros = (x0 != 0) & (jnp.abs(found) < 1e-7 * scale)
    distance = jnp.linalg.norm(dynamics.space.difference(found, x0, jnp) / scale, axis=1)
    order = np.arange(len(seeds))
    rank = 3 * (order // _SEEDS) + (order % _SEEDS > 0) * (1 + distance / (1 + distance))
    lost = jnp.stack([(zeros & populations).any(axis=1), zeros.any(axis=1)])
    chosen = jnp.argmin(jnp.where(jnp.isnan(distance), jnp.inf, rank + 100 * lost), axis=1)

    def sweep(way: Array, number: Array) -> tuple[Array, ...]:
        best = chosen[number]

        def step(
            carry: tuple[Array, Array], offset: Array
        ) -> tuple[tuple[Array, Array], tuple[Array, ...]]:
            x, change = carry
            i = where[best] + way * offset
            y, A = solve(x + change, values[jnp.clip(i, 0, _CELLS - 1)], 10)
            near = (jnp.abs(y - x - change) < 0.5 * (scale + jnp.abs(x))).all()
            y = jnp.where(near & (i >= 0) & (i < _CELLS), y, jnp.nan)
            return (y, y - x), (
                jnp.where((i < 0) | (i >= _CELLS), 2 * _CELLS, i + number * _CELLS),
                y,
                jnp.where(jnp.isnan(y), jnp.nan, A),
            )

        return lax.scan(step, (found[best], jnp.zeros_like(x0)), jnp.arange(_CELLS))[1]

    cells, states, matrices = jax.vmap(sweep)(jnp.array([-1, 1, -1, 1]), jnp.array([0, 0, 1, 1]))
    return tuple(
        jnp.full((2 * _CELLS, *each.shape[2:]), jnp.nan).at[cells].set(each, mode="drop")
        for each in (states, matrices)
    )
