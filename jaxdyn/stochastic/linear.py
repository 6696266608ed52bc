"""The spread of weak noise about a stable cycle of the map without noise.

Let J and S be the derivatives of a step in the state and in the draws, and V the draws' variances.
From one point of the cycle to the next, the covariance goes as C -> J C J' + S V S'. It must come
back to itself after a period, which is a discrete Lyapunov equation. Where the noise has one size
sigma, C / sigma^2 is the stochastic sensitivity.
"""

import dataclasses

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxdyn.compiler.cpu import LARGEST_NATIVE, map_batch
from jaxdyn.compiler.rows import Columns
from jaxdyn.engine.run import ExecutionContext
from jaxdyn.engine.run_system import follow_orbits
from jaxdyn.engine.schedule import Settings
from jaxdyn.maps.draws import VARIANCES
from jaxdyn.maps.kinds import draws_of
from jaxdyn.system.noisy import NoisyRule, NoisySystem

_SETTLING = Settings(transient=1000, steps=50_000, exponents=1)


@dataclasses.dataclass(frozen=True, eq=False)
class Spread:
    """The covariance about one point. `axes` has its eigenvectors as rows, the longest first."""

    state: dict[str, float]
    covariance: np.ndarray
    eigenvalues: np.ndarray
    axes: np.ndarray


def _slopes(rule: NoisyRule, point: tuple[Array, Array], theta: Array) -> tuple[Array, Array]:
    x, time = point
    step = rule.step
    names = [draw.name for draw in draws_of(step.rule)]
    parameters = dict(zip(step.parameters, [*theta, time]))

    def image(x: Array, draws: Array) -> Array:
        values = step.rule(step.shaped(jnp.unstack(x)), parameters | dict(zip(names, draws)))
        return jnp.asarray(values, float)

    zeros = jnp.zeros((len(names), *[rule.nodes] * bool(rule.nodes)))
    J, S = jax.jacfwd(image, (0, 1))(x, zeros)
    return J, S.reshape(len(x), -1)


def linear_spread(system: NoisySystem) -> tuple[Spread, ...]:
    """Return each point of the stable cycle that the start reaches without noise, if it does."""
    from scipy.linalg import solve_discrete_lyapunov

    quiet, rule = system.ordinary, system.stepwise.rule
    assert quiet and isinstance(rule, NoisyRule)
    inputs = Columns.of(quiet.theta[None]), Columns.of(quiet.x0[None])
    outcome = follow_orbits(quiet, *inputs, _SETTLING, ExecutionContext(alone=True))
    if not (period := int(outcome.period[0])) or quiet.aperiodic or outcome.underflowed[0]:
        return ()
    [points] = quiet.single_steps(outcome.last.T, quiet.theta, period)
    times = np.arange(period) % float(quiet.steps_per_iterate)
    small = len(points[0]) <= LARGEST_NATIVE
    J, S = map_batch(_slopes, (rule,), (points, times), quiet.theta, small=small)
    free, basis = list(system.space.independent), system.space.basis
    variances = np.repeat([VARIANCES[law] for _, law in draws_of(rule.step.rule)], rule.nodes or 1)
    J, added = J[:, free] @ basis, (S[:, free] * variances) @ S[:, free].swapaxes(1, 2)
    monodromy, C = np.eye(len(free)), np.zeros_like(added[0])
    for slope, more in zip(J, added):
        monodromy, C = slope @ monodromy, slope @ C @ slope.T + more
    if not (np.isfinite(C + monodromy).all() and max(abs(np.linalg.eigvals(monodromy))) < 1 - 1e-9):
        return ()
    C = solve_discrete_lyapunov(monodromy, C)
    found = []
    for point, slope, more in zip(points, J, added):
        covariance = basis @ (C + C.T) @ basis.T / 2
        values, vectors = np.linalg.eigh(covariance)
        state = quiet.dynamics.named(point)
        found.append(Spread(state, covariance, np.maximum(values[::-1], 0), vectors.T[::-1]))
        C = slope @ C @ slope.T + more
    first = 0 if rule.forcing else int(points[:, 0].argmin())
    return (*found[first:], *found[:first])
