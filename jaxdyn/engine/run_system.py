"""The kernel's outcome in the model's own terms: by steps, with an exponent for each variable."""

import dataclasses

import numpy as np

from jaxdyn.compiler.rows import Columns
from jaxdyn.engine.long_cycles import with_long_cycles
from jaxdyn.engine.noisy_regimes import with_noisy_regimes
from jaxdyn.engine.phase_sensitivity import forcing_phases, with_strange_attractors
from jaxdyn.engine.rounding import with_rounding_explained
from jaxdyn.engine.run import ExecutionContext, Outcome, run_orbits
from jaxdyn.engine.run_memory import follow_with_memory
from jaxdyn.engine.schedule import MAX_DETECTED_PERIOD, Settings
from jaxdyn.engine.transverse import with_trapped_orbits
from jaxdyn.kernel.codes import Regime
from jaxdyn.kernel.moments import Observer
from jaxdyn.system.memory import MemorySystem
from jaxdyn.system.noisy import NoisySystem
from jaxdyn.system.system import System

_FORCING_PERIODS = 16  # cycles of this many forcing periods are sought, whatever `max_period` is


def in_iterates(system: System, settings: Settings) -> Settings:
    """Return a user's settings as the kernel needs them."""
    max_period = settings.max_period
    if system.forcing_period > 1:
        max_period = max(
            max_period, min(_FORCING_PERIODS * system.forcing_period, MAX_DETECTED_PERIOD)
        )
    return dataclasses.replace(
        settings,
        transient=system.iterates(settings.transient),
        steps=system.iterates(settings.steps),
        exponents=min(settings.exponents, len(system.space.independent)),
        max_period=max_period // system.steps_per_iterate,
    )


def follow_orbits(
    system: System,
    theta: Columns,
    starts: Columns,
    settings: Settings,
    context: ExecutionContext,
    brief: bool = False,
    observer: Observer | None = None,
) -> Outcome:
    """Compute the spectrum, period and regime for each row of `theta` and `starts`."""
    if isinstance(system, MemorySystem):
        return follow_with_memory(system, theta, starts, settings, context, observer)
    dynamics = system.extended
    iterated = in_iterates(system, settings)
    starts = starts.with_zeros(dynamics.size - system.dynamics.size)
    if isinstance(system, NoisySystem):
        iterated = dataclasses.replace(iterated, max_period=0)
        outcome = run_orbits(dynamics, theta, starts, iterated, context, brief, observer)
        return _in_steps(system, with_noisy_regimes(outcome, settings.steps), settings.exponents)
    brief = brief and not forcing_phases(dynamics)
    # Under forcing, the kernel's state is not the one that an observer takes.
    observer = observer if system.stepwise.size == system.dynamics.size else None
    outcome = run_orbits(dynamics, theta, starts, iterated, context, brief, observer)
    outcome = with_rounding_explained(dynamics, theta, starts, outcome, iterated, context)
    outcome = with_trapped_orbits(dynamics, theta, outcome, iterated.steps, context)
    longest = MAX_DETECTED_PERIOD // system.steps_per_iterate
    longest = longest if context.alone else min(longest, iterated.steps)
    outcome = with_long_cycles(dynamics, theta, outcome, longest, context)
    outcome = with_strange_attractors(dynamics, theta, outcome, iterated.steps, context)
    return outcome if system.is_plain else _in_steps(system, outcome, settings.exponents)


def _in_steps(system: System, outcome: Outcome, wanted: int) -> Outcome:
    exponents = system.per_step(outcome.exponents)
    error = system.per_step(outcome.error)
    if neutral := len(system.space.dependent):
        # A total or a clock neither grows nor shrinks: its exponent is exactly zero.
        zeros = np.where(outcome.diverged, np.nan, np.zeros((neutral, len(outcome.regime))))
        exponents = np.vstack([zeros, exponents])
        error = np.vstack([zeros, error])
        order = np.argsort(-exponents, axis=0, kind="stable")[:wanted]
        exponents, error = (np.take_along_axis(a, order, axis=0) for a in (exponents, error))
    period = system.steps(outcome.period)
    is_forced_cycle = (outcome.regime == Regime.fixed) & (period > 1)
    return dataclasses.replace(
        outcome,
        exponents=exponents,
        error=error,
        regime=np.where(is_forced_cycle, np.int8(Regime.periodic), outcome.regime),
        period=period,
        steps_taken=system.steps(outcome.steps_taken),
        last=system.visible(outcome.last.T).T,
    )
