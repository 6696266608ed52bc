"""The best sequence of parameters over a horizon.

The value is the sum of d^t r(x_t, u_t) for t from 0 to T - 1, with x_{t+1} = f(x_t, u_t). Each u
is held as a share of its range. Adam climbs from many sequences at once, with JAX's gradient,
which is the discrete adjoint of Pontryagin's principle. The best few are then finished by
differential dynamic programming: Newton's method, stage by stage, with a feedback that keeps it
on course where the dynamics are unstable.
"""

import dataclasses
import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxdyn.decisions.objective import Objective
from jaxdyn.maps.dynamics import Dynamics
from jaxdyn.periodic.newton import solve_small
from jaxdyn.system.trajectory import escape_bound

_CLIMBS = 150
_LENGTHS = np.array([1, 0.5, 0.2, 0.05, 0.01, 0])  # of a Newton step, tried side by side
_MOST_NEWTON_STEPS = 150
TOLERANCE = 1e-7  # of the projected gradient, against the largest reward


@dataclasses.dataclass(frozen=True)
class Plant:
    """What the compiled code depends on."""

    stepwise: Dynamics
    objective: Objective
    varied: tuple[int, ...]


class Setting(NamedTuple):
    start: Array
    theta: Array
    low: Array
    high: Array
    discount: Array


class Plan(NamedTuple):
    shares: Array  # (step, parameter)
    states: Array  # before each step, and after the last
    rewards: Array  # -inf from where the orbit escapes, or a population is negative


class Finished(NamedTuple):
    plan: Plan
    costates: Array  # what one more unit of each variable adds, in the values of that step
    residual: Array  # the largest projected gradient, against the largest reward


def _stage(plant: Plant, setting: Setting, x: Array, share: Array) -> tuple[Array, Array]:
    own = dict(zip(plant.varied, setting.low * (1 - share) + setting.high * share))
    theta = jnp.stack([own.get(i, value) for i, value in enumerate(setting.theta)])
    return plant.stepwise.step(x, theta), plant.objective(x, theta)


def _followed(
    plant: Plant, setting: Setting, shares: Array, feedback: tuple[Array, Array] | None = None
) -> Plan:
    """Run a sequence. `feedback` has gains for each step, and the states that they steer for."""
    populations = np.isin(range(plant.stepwise.size), plant.stepwise.positive)

    def step(x: Array, row: tuple[Array, tuple[Array, Array] | None]) -> tuple[Array, Plan]:
        share, steering = row
        if steering:
            share = jnp.clip(share + (steering[0] * (x - steering[1])).sum(axis=1), 0, 1)
        image, reward = _stage(plant, setting, x, share)
        is_sound = ((abs(image) < escape_bound()) & ~(populations & (image < 0))).all()
        return image, Plan(share, x, jnp.where(is_sound & jnp.isfinite(reward), reward, -np.inf))

    last, plan = lax.scan(step, setting.start, (shares, feedback))
    return plan._replace(states=jnp.vstack([plan.states, last]))


def value_of(rewards: Array, discount: Array, first: Array | int = 0) -> Array:
    """Return the discounted sum from the step `first` on, in the values of that step."""
    time = jnp.arange(rewards.shape[-1]) - first
    weights = jnp.where(time >= 0, discount ** jnp.maximum(time, 0), 0)
    return jnp.where(jnp.isfinite(rewards).all(axis=-1), (weights * rewards).sum(axis=-1), -np.inf)


@functools.partial(jax.jit, static_argnums=0)
def climbed(plant: Plant, setting: Setting, starts: Array) -> tuple[Array, Array, Array]:
    """Return the best sequence that was met from each start, its value, and the worst value."""
    import optax

    # Adam scales each entry by itself, so a heavily discounted step moves as fast as the first.
    adam = optax.adam(optax.cosine_decay_schedule(0.1, _CLIMBS), b1=0.8, b2=0.9, eps=1e-300)

    def loss(shares: Array) -> Array:
        return -value_of(_followed(plant, setting, shares).rewards, setting.discount)

    Carry = tuple[Array, optax.OptState, Array, Array, Array]

    def climb(_: Array, carry: Carry) -> Carry:
        shares, memory, best, least, most = carry
        losses, slopes = jax.vmap(jax.value_and_grad(loss))(shares)
        best = jnp.where((losses < least)[:, None, None], shares, best)
        change, memory = adam.update(jnp.nan_to_num(slopes).clip(-1e100, 1e100), memory)
        moved = jnp.clip(shares + change, 0, 1)
        shares = jnp.where(jnp.isfinite(losses)[:, None, None], moved, (shares + best) / 2)
        return shares, memory, best, jnp.fmin(least, losses), jnp.fmax(most, losses.max())

    start = starts, adam.init(starts), starts, jnp.full(len(starts), np.inf), jnp.array(-np.inf)
    *_, best, least, most = lax.fori_loop(0, _CLIMBS, climb, start)
    return best, -least, -most


def _best_move(slope: Array, bend: Array, share: Array) -> tuple[Array, Array]:
    """Maximise slope k - k bend k / 2 within the bounds. Tell too which entries are free."""

    def sweep(_: Array, move: Array) -> Array:
        for i in range(len(share)):
            best = move[i] + (slope[i] - bend[i] @ move) / bend[i, i]
            move = move.at[i].set(jnp.clip(best, -share[i], 1 - share[i]))
        return move

    move = lax.fori_loop(0, 1 if len(share) == 1 else 30, sweep, jnp.zeros_like(share))
    return move, (move > -share) & (move < 1 - share)


def _backwards(
    plant: Plant, setting: Setting, plan: Plan, damping: Array
) -> tuple[Array, Array, Array, Array]:
    """Return for each step the move, the gains, the costate, and the projected gradient."""
    n, m = plant.stepwise.size, len(plant.varied)
    size = abs(plan.rewards).max() + 1e-300

    def step(later: tuple[Array, Array], z: Array) -> tuple[tuple[Array, Array], tuple[Array, ...]]:
        costate, curvature = (setting.discount * each for each in later)

        def hamiltonian(z: Array) -> tuple[Array, Array]:
            image, reward = _stage(plant, setting, z[:n], z[n:])
            return reward + costate @ image, image

        def first(z: Array) -> tuple[tuple[Array, Array], Array]:
            slope, image = jax.grad(hamiltonian, has_aux=True)(z)
            return (slope, image), slope

        (second, J), slope = jax.jacfwd(first, has_aux=True)(z)
        Q = jnp.nan_to_num(second + J.T @ curvature @ J)
        slope = jnp.nan_to_num(slope)
        lowest = -Q[n, n] if m == 1 else jnp.linalg.eigvalsh(-Q[n:, n:])[0]
        bend = -Q[n:, n:] + (jnp.maximum(-2 * lowest, 0) + damping * size) * np.eye(m)
        move, free = _best_move(slope[n:], bend, z[n:])
        held = jnp.where(free[:, None] & free, bend, np.eye(m))
        gains = jax.vmap(solve_small, (None, 1), 1)(held, free[:, None] * Q[n:, :n])
        along = jnp.vstack([np.eye(n), gains])
        costate = along.T @ (slope + Q[:, n:] @ move)
        residual = abs(jnp.clip(z[n:] + slope[n:] / size, 0, 1) - z[n:]).max()
        return (costate, along.T @ Q @ along), (move, gains, costate, residual)

    rows = jnp.hstack([plan.states[:-1], plan.shares])
    return lax.scan(step, (jnp.zeros(n), jnp.zeros((n, n))), rows, reverse=True)[1]  # type: ignore[return-value]


@functools.partial(jax.jit, static_argnums=0)
def finished(plant: Plant, setting: Setting, shares: Array, first: int, last: int) -> Finished:
    """Improve the steps from `first` on, until those up to `last` meet the tolerance."""
    time = jnp.arange(len(shares))
    Carry = tuple[Finished, Array, Array]

    def improve(carry: Carry) -> Carry:
        (plan, _, _), damping, count = carry
        moves, gains, costates, residuals = _backwards(plant, setting, plan, damping)
        # The first round only runs the given sequence.
        is_free = (time >= first)[:, None] & (count > 0)
        moves, gains = jnp.where(is_free, moves, 0), jnp.where(is_free[..., None], gains, 0)
        feedback = gains, plan.states[:-1]
        tried = jax.vmap(lambda a: _followed(plant, setting, plan.shares + a * moves, feedback))(
            _LENGTHS
        )
        values = value_of(tried.rewards, setting.discount, first)
        # A step that is as good but for rounding is taken, since the gradient still falls.
        choice = (values >= values.max() - 1e-14 * abs(values.max())).argmax()
        damping = jnp.clip(
            damping * jnp.select([choice == 0, choice < 3], [0.1, 1], 30), 1e-12, 1e6
        )
        residual = jnp.where((time >= first) & (time < last), residuals, 0).max()
        new = jax.tree.map(lambda each: each[choice], tried)
        return Finished(new, costates, jnp.where(count > 0, residual, np.inf)), damping, count + 1

    def goes_on(carry: Carry) -> Array:
        found, damping, count = carry
        return (found.residual > 1e-4 * TOLERANCE) & (count < _MOST_NEWTON_STEPS) & (damping < 1e6)

    states = jnp.tile(setting.start, (len(shares) + 1, 1))
    blank = Finished(Plan(shares, states, jnp.ones(len(shares))), states[1:], jnp.array(np.inf))
    return lax.while_loop(goes_on, improve, (blank, jnp.array(1e-3), jnp.array(0)))[0]
