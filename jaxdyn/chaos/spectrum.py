"""The Lyapunov exponents as a pure function for JAX.

Where no derivative is taken, a CPU runs it as native code, which is several times as fast as XLA.
"""

import functools

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxdyn.compiler.embedded import natively_where_possible
from jaxdyn.engine.run import kernel_config
from jaxdyn.engine.run_system import in_iterates
from jaxdyn.engine.schedule import Settings
from jaxdyn.errors import NotApplicableError
from jaxdyn.kernel.state import KernelConfig, generic_frame
from jaxdyn.kernel.stepper import Stepper
from jaxdyn.kernel.tangent import Interval, run_interval, unresolved, weights_for
from jaxdyn.maps.map import Map
from jaxdyn.system.arguments import accepts_model_keywords
from jaxdyn.system.prepare import prepare_orbits
from jaxdyn.system.skeleton import has_memory

_SHORTEST_FADED = 1000  # steps; a shorter run asks for finite-time exponents, which are plain means


@accepts_model_keywords
def spectrum(
    model: Map,
    *,
    transient: int = 1000,
    steps: int = 9000,
    exponents: int | None = None,
    seed: int = 0,
) -> jax.Array:
    """Return the Lyapunov exponents alone, as a function that works under `jit`, `vmap` and `grad`.

    >>> def leading(a):
    ...     return spectrum(model.replace(a=a))[0]
    >>> jax.vmap(jax.grad(leading))(jnp.linspace(0.1, 0.3, 5))

    They are averages over `steps`, in descending order; NaN if the orbit escapes. After a
    transient, a run of 1000 steps or more fades in and out, so that the gradient converges at a
    spiral and on a torus too. On a chaotic orbit it grows exponentially with the run's length.
    """
    if has_memory(model):
        raise NotApplicableError(f"{model.name} has memory. For its exponents, call `lyapunov`.")
    # Nothing is detected, so that a transformation changes no result.
    system = prepare_orbits(model, steps=0, seed=seed, detect=False)
    settings = Settings.checked(len(system.variables), transient, steps, exponents)
    config = kernel_config(system.extended, settings.exponents)
    x0, theta = system.in_jax()
    x0 = jnp.pad(x0, (0, system.extended.size - len(x0)))
    fades = transient > 0 and steps >= _SHORTEST_FADED
    averages = _descending(config, in_iterates(system, settings), fades, x0, theta)
    return system.per_step(averages[: settings.exponents])


@functools.partial(jax.jit, static_argnums=(0, 1, 2))
def _descending(
    config: KernelConfig, settings: Settings, fades: bool, x0: Array, theta: Array
) -> Array:
    averages = natively_where_possible(_averages, (config, settings, fades), (x0, theta))
    return -jnp.sort(-averages)


def _averages(
    config: KernelConfig, settings: Settings, fades: bool, orbit: tuple[Array, Array]
) -> Array:
    x0, theta = orbit
    stepper = Stepper(config.dynamics, theta, float)
    size = jnp.maximum(abs(x0), abs(stepper.step(x0)))
    weights = weights_for(config.dynamics.space.independent_part(size), float)

    def run(x: Array, frame: Array, steps: int) -> Interval:
        return run_interval(config, stepper, x, frame, weights, steps, 1)

    frame = jnp.asarray(generic_frame(config.vectors, len(weights)))
    if settings.alignment:
        frame = run(x0, frame, settings.alignment).frame
    settled = run(x0, frame, settings.transient)

    def add_step(i: jax.Array, carry: tuple[Interval, jax.Array]) -> tuple[Interval, jax.Array]:
        old, total = carry
        new = run(old.state, old.frame, 1)
        # A plain sum swings with the phase of its last step, and its gradient never settles.
        share = 2 * jnp.sin(np.pi * (i + 0.5) / settings.steps) ** 2 if fades else 1
        total += jnp.where(unresolved(config, new), np.nan, share * new.expansion)
        return new._replace(bounded=old.bounded & new.bounded), total

    start = settled, jnp.zeros(config.exponents)
    last, total = jax.lax.fori_loop(0, settings.steps, add_step, start)
    return jnp.where(last.bounded, total / settings.steps, np.nan)
