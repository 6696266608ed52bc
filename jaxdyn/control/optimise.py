"""Gains by gradient descent, on objectives whose gradients stay tame.

None differentiates an eigenvalue, which is ill-conditioned at deadbeat gains, or a long orbit,
whose gradient explodes under chaos.
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jax import Array, lax

from jaxdyn.compiler.rows import Tree
from jaxdyn.control.linear import Linearization, product
from jaxdyn.control.simulation import STARTS, ClosedLoop, lowest_population, squared_distance
from jaxdyn.errors import SearchError
from jaxdyn.results.table import show
from jaxdyn.system.scales import Region

_HORIZON = 16  # steps of the nonlinear loop that are differentiated
_CANDIDATES = 8
_ROUNDS = 6
_STEPS_A_ROUND = 25
_BATCH = 256


def optimised(
    loop: ClosedLoop, goal: str, start: np.ndarray, weight: float, region: Region, steps: int
) -> np.ndarray:
    """Optimise from stabilising gains, and return only what the nonlinear loop bears out."""
    linear = loop.linear
    if goal == "basin":
        gains = widest(loop, start, region.sample(STARTS, np.random.default_rng(1)), steps)
    else:
        gains = fastest(linear, start) if goal == "settling" else cheapest(linear, start, weight)
    if not _holds_nearby_starts(loop, gains):
        raise SearchError(
            f"The optimiser failed: its best gains ({show(gains)}) do not hold the nonlinear loop "
            "on the target. Try another goal, law or --via."
        )
    return gains


def _holds_nearby_starts(loop: ClosedLoop, gains: np.ndarray) -> bool:
    linear, limits = loop.linear, loop.limits
    radius = linear.spectral_radius(gains)
    if not radius < 1:
        return False
    # Starts so near that neither a large gain nor a limit on the law leaves the linear range.
    stretch = np.abs(linear.loop(gains)[0] * linear.scale / linear.scale[:, None]).max()
    reach = min(limits.radius or np.inf, (limits.bound or np.inf) / (1e-9 + np.abs(gains).sum()))
    near = np.minimum(1e-5 * linear.scale / max(1, stretch), 0.01 * reach)
    starts = linear.points[0] + near * np.random.default_rng(3).uniform(-1, 1, (STARTS, len(near)))
    populations = list(loop.plant.positive)
    starts[:, populations] = np.abs(starts[:, populations])
    wait = int(min(10**5, len(linear.A) * (50 + 20 / (1 - radius))))
    return bool(loop.captured(gains, starts, wait, within=1e-7).mean() > 0.99)


def _units(linear: Linearization) -> np.ndarray:
    """Return, for each gain, about the change that moves a multiplier by one."""
    if linear.method == "hybrid":
        return np.array([1 / (1 + np.abs(np.linalg.eigvals(linear.A[0]) - 1).max())])
    leverage = np.abs(linear.B / linear.scale).max()
    return np.tile(1 / (leverage * linear.scale), len(linear.B))


def _minimise(
    objective: Callable[[Array], Array], start: np.ndarray, units: np.ndarray
) -> np.ndarray:
    """Run L-BFGS until it stops improving, and return the best gains that it met."""
    solver = optax.lbfgs(
        linesearch=optax.scale_by_zoom_linesearch(40, initial_guess_strategy="one")
    )

    def value(z: Array) -> Array:
        result = objective(start + units * z)
        return jnp.where(jnp.isnan(result), jnp.inf, result)

    @jax.jit
    def step(z: Array, state: optax.OptState) -> tuple[Tree, ...]:
        level, slope = jax.value_and_grad(value)(z)
        move, state = solver.update(slope, state, z, value=level, grad=slope, value_fn=value)
        return z + move, state, level

    z = best = np.zeros(len(start))
    # Weak types in the first state would compile the step twice.
    state = jax.tree.map(np.asarray, solver.init(z))
    lowest = np.inf
    idle = 0
    for _ in range(1000):
        following, state, level = step(z, state)
        best, lowest, idle = (z, level, 0) if level < lowest else (best, lowest, idle + 1)
        if idle > 5 or not np.isfinite(following).all():
            break
        z = np.asarray(following)
    return start + units * best


def _scaled_monodromy(linear: Linearization, gains: Array) -> Array:
    return product(linear.loop(gains)[0]) * linear.scale / linear.scale[:, None]


def fastest(linear: Linearization, start: np.ndarray) -> np.ndarray:
    """Minimise the spectral radius of the closed loop M, through norms of its powers."""

    def deadbeat(gains: Array) -> Array:
        # M^n vanishes exactly where all multipliers do, and is quadratic in the gains' error there.
        M = _scaled_monodromy(linear, gains)
        return jnp.log1p((jnp.linalg.matrix_power(M, len(M)) ** 2).sum())

    def gelfand(gains: Array) -> Array:
        # log |M^T| / T tends to the logarithm of the spectral radius, and is smooth for finite T.
        def square(carry: tuple[Array, Array], i: Array) -> tuple[tuple[Array, Array], None]:
            M, total = carry
            size = jnp.sqrt((M**2).sum() + 1e-300)
            return ((M / size) @ (M / size), total + jnp.log(size) / 2.0**i), None

        return lax.scan(square, (_scaled_monodromy(linear, gains), jnp.zeros(())), jnp.arange(16))[
            0
        ][1]

    tried = [start]
    radius = linear.spectral_radius
    if linear.method != "hybrid" and linear.controllable:
        tried.append(_minimise(deadbeat, start, _units(linear)))
    if radius(tried[-1]) > 0.05:
        tried.append(_minimise(gelfand, min(tried, key=radius), _units(linear)))
    return min(tried, key=radius)


def quadratic_cost(linear: Linearization, gains: Array, input_weight: float) -> Array:
    """Return the sum of |dx|^2 + input_weight |u|^2 over time and over unit starts."""
    loops, inputs = linear.loop(gains)
    period, n = loops.shape[:2]
    running = jnp.eye(n) + input_weight * jnp.swapaxes(inputs, 1, 2) @ inputs
    total = jnp.zeros(())
    for first in range(period):
        M = jnp.eye(n)
        P = jnp.zeros((n, n))
        for i in np.roll(range(period), -first):
            M, P = loops[i] @ M, P + M.T @ running[i] @ M
        # Each pass doubles the horizon. An unstable loop overflows, and so costs infinitely much.
        _, P = lax.fori_loop(0, 24, lambda _, c: (c[0] @ c[0], c[1] + c[0].T @ c[1] @ c[0]), (M, P))
        total += jnp.trace(P)
    return total


def cheapest(linear: Linearization, start: np.ndarray, input_weight: float) -> np.ndarray:
    """Minimise the quadratic cost, from gains that already stabilise."""

    def objective(gains: Array) -> Array:
        return jnp.log(quadratic_cost(linear, gains, input_weight))

    # The LQR gains are the answer. Descending from elsewhere lets each check the other.
    if linear.method != "hybrid" and linear.B.size <= 4 and linear.controllable:
        start = min([linear.ogy(), start], key=lambda gains: linear.spectral_radius(gains) >= 1)
    gains = _minimise(objective, start, _units(linear))
    slope = np.abs(jax.jit(jax.grad(objective))(gains) * _units(linear)).max()
    if not slope < 1e-3:
        raise SearchError(
            f"The optimiser stopped short of the least cost (gradient {slope:.2g}). "
            "Use the LQR gains, which solve the same problem directly."
        )
    return gains


def widest(loop: ClosedLoop, start: np.ndarray, training: np.ndarray, steps: int) -> np.ndarray:
    """Raise the share of `training` starts that the nonlinear loop captures within `steps`.

    Adam lowers a soft count of the starts that a short run leaves far from the target, each start's
    gradient clipped. The hard count then chooses among the gains met along several descents.
    """
    linear = loop.linear
    dynamics = loop.dynamics
    units = _units(loop.linear)

    def miss(z: Array, x: Array) -> Array:
        theta = loop.theta(start + units * z)

        def step(carry: tuple[Array, Array], _: None) -> tuple[Tree, ...]:
            x, alive = carry
            y = dynamics.step(x, theta)
            sound = (jnp.abs(y / linear.scale) < 100).all()
            y = jnp.where(sound, y, x)
            alive *= sound * jax.nn.sigmoid(
                3 + 200 * jnp.minimum(lowest_population(dynamics, y, linear.scale), 1)
            )
            near = 1 / (1 + squared_distance(dynamics, y, linear.points, linear.scale) / 0.1**2)
            return (y, alive), 1 - alive * near

        return lax.scan(step, (x, jnp.ones(())), length=_HORIZON)[1][_HORIZON // 2 :].mean()

    def instability(z: Array) -> Array:
        M = _scaled_monodromy(linear, start + units * z)
        return 0.02 * jnp.log1p((jnp.linalg.matrix_power(M, 16) ** 2).sum())

    adam = optax.adam(optax.cosine_decay_schedule(0.05, _ROUNDS * _STEPS_A_ROUND, 0.1))

    def descend(
        carry: tuple[Array, optax.OptState], batch: Array
    ) -> tuple[tuple[Array, optax.OptState], None]:
        z, state = carry
        # Forward mode: the branch that an escaped orbit does not take cannot poison the gradient.
        slopes = jnp.nan_to_num(jax.vmap(jax.jacfwd(miss), (None, 0))(z, batch), posinf=0, neginf=0)
        slopes /= jnp.maximum(1, jnp.abs(slopes).max(axis=1, keepdims=True))
        move, state = adam.update(slopes.mean(axis=0) + jax.grad(instability)(z), state)
        return (z + move, state), None

    run = jax.jit(jax.vmap(lambda carry, batches: lax.scan(descend, carry, batches)[0], (0, None)))
    random = np.random.default_rng(0)
    z = 0.4 * random.normal(size=(_CANDIDATES, len(start))) * (np.arange(_CANDIDATES) > 0)[:, None]
    carry = (z, jax.vmap(adam.init)(z))
    met = [start]
    for _ in range(_ROUNDS):
        carry = run(carry, random.choice(training, (_STEPS_A_ROUND, _BATCH)))
        met += list(start + units * np.asarray(carry[0]))
    stable = [g for g in met if np.isfinite(g).all() and linear.spectral_radius(g) < 1]
    return max(stable, key=lambda gains: loop.captured(gains, training, steps).mean())
