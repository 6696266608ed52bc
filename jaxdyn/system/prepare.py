"""From what the user wrote to a System. Every analysis begins here."""

from collections.abc import Collection, Mapping

import jax
import numpy as np
from numpy.typing import ArrayLike

from jaxdyn.errors import count
from jaxdyn.maps.draws import MAX_SEED
from jaxdyn.maps.map import Map, dynamics_of
from jaxdyn.system import forcing
from jaxdyn.system.angles import detect_angles
from jaxdyn.system.conserved import Conserved, check_forcing_period, detect_conserved
from jaxdyn.system.memory import memory_system
from jaxdyn.system.noisy import noisy_system
from jaxdyn.system.skeleton import Varied, check_plain, has_memory, has_noise, skeleton
from jaxdyn.system.system import System
from jaxdyn.tracing.graph import is_traced


def prepare(
    model: Map,
    varied: Mapping[str, ArrayLike] | None = None,
    *,
    spare: Collection[str] = (),
    detect: bool = True,
) -> System:
    """Detect the angles, compose one forcing period, and then detect totals and clocks.

    What is detected holds at all values of the `varied` parameters. No total is solved for a
    variable in `spare`, if it has another. Nothing is detected without `detect`, or where the
    model's values are traced by `jit`, `vmap` or `grad`. A model with noise or memory is refused.
    """
    step = dynamics_of(model)
    check_plain(model, varied if detect else None)
    detect = detect and not any(map(is_traced, jax.tree.leaves(model)))
    ranges = tuple(
        (i, float(np.min(values)), float(np.max(values)))
        for i, values in enumerate(map((varied or {}).get, model.parameters))
        if detect and values is not None
    )
    if detect:
        step = detect_angles(step, model._start, model._values, frozenset(i for i, _, _ in ranges))

    period = model._forcing.period if model._forcing else 1
    dynamics = forcing.stroboscopic(step, period or 1) if model._forcing else step
    stepwise = forcing.clocked(step, period) if model._forcing else step

    found = Conserved(dynamics.space)
    if detect:
        spared = tuple(i for i, name in enumerate(model.variables) if name in spare)
        with np.errstate(all="ignore"):
            if model._forcing and period:
                x0, theta = np.array(model._start), np.array(model._values)
                check_forcing_period(dynamics, stepwise, period, x0, theta, ranges)
            clocked = None if period else stepwise
            found = detect_conserved(dynamics, clocked, model._start, model._values, ranges, spared)
    extended = dynamics = dynamics.in_space(found.space, aperiodic=found.clock_period is None)

    if period is None:
        extended = stepwise.in_space(found.space.with_auxiliary(), aperiodic=True)
    elif model._forcing and dynamics.positive:
        extended = forcing.tracking_minimum(dynamics)
    return System(
        model=model,
        dynamics=dynamics,
        extended=extended,
        stepwise=stepwise,
        steps_per_iterate=period or 1,
        conserved_names=found.names,
        clock_period=found.clock_period if period else None,
    )


def prepare_orbits(
    model: Map, varied: Varied = None, *, steps: int, seed: int = 0, detect: bool = True
) -> System:
    """As `prepare`, for following orbits of up to so many steps, with noise or memory too."""
    seed = count("seed", seed, 0, MAX_SEED)
    if has_memory(model, varied):
        return memory_system(model, prepare(skeleton(model), varied, detect=detect), steps)
    if has_noise(model, varied):
        return noisy_system(model, prepare(skeleton(model), varied, detect=detect), varied, seed)
    return prepare(model, varied, detect=detect)
