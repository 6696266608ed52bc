"""The phase sensitivity test, which tells a smooth torus from a strange non-chaotic attractor.

Neither has a positive exponent. Let s_n be the derivative of the state in the phase of the forcing,
so that s_{n+1} = Df(x_n) s_n. On a smooth torus, max |s_n| is bounded. On a strange attractor, its
peaks keep growing with the length of the run.
"""

import dataclasses
import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxdyn.compiler.rows import Columns
from jaxdyn.engine.run import ExecutionContext, Outcome
from jaxdyn.engine.second_pass import second_pass
from jaxdyn.kernel.codes import Reason, Regime
from jaxdyn.kernel.stepper import Stepper
from jaxdyn.maps.dynamics import Dynamics
from jaxdyn.numerics.arrays import Numbers
from jaxdyn.numerics.control_flow import Count, fast_max

_BLOCKS = 8
_SHORTEST_BLOCK = 512
_STRETCH = 16
_ALIKE = 1.5  # the ratio within which a smooth torus's peaks lie
_GROWN = 2.5  # the ratio by which a strange attractor's grow, at least, as blocks get longer


class _Probe(NamedTuple):
    theta: Numbers
    state: Numbers
    peaks: Numbers  # (block, variable); the first block only lets the derivative settle


@functools.lru_cache(maxsize=64)
def forcing_phases(dynamics: Dynamics) -> tuple[int, ...]:
    """Return the variables that only add a constant to themselves, and wrap or never repeat."""
    graph = dynamics.program.graph
    if dynamics.array_name or dynamics.size < 2:
        return ()
    found = []
    for i, output in enumerate(graph.outputs):
        readers = [term for term in graph.terms if graph.inputs[i] in term.operands]
        shifts = {
            t
            for t in readers
            if t.name == "add" and not all(a.state_dependencies for a in t.operands)
        }
        wraps = dynamics.space.angle_periods[i] or output not in shifts
        endless = dynamics.aperiodic and i not in dynamics.independent
        if (
            output.state_dependencies == {i}
            and shifts
            and (endless or (wraps and i in dynamics.independent))
        ):
            found.append(i)
    return tuple(found)


def _peaks(dynamics: Dynamics, phase: tuple[int, ...], probe: _Probe, steps: Count) -> _Probe:
    step = Stepper(dynamics, probe.theta, float).step

    def advance(_: Count, carry: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        x, slope = jax.jvp(step, carry[:1], carry[1:2])
        return x, slope, fast_max(carry[2], abs(slope))

    def block(carry: tuple[Array, Array], _: None) -> tuple[tuple[Array, Array], Array]:
        x, slope, peak = jax.lax.fori_loop(0, steps, advance, (*carry, jnp.zeros(dynamics.size)))
        return (x, slope), peak

    slope = jnp.asarray(np.isin(range(dynamics.size), phase), float)
    _, peaks = jax.lax.scan(block, (probe.state, slope), length=_BLOCKS + 1)
    return probe._replace(peaks=peaks)


def with_strange_attractors(
    dynamics: Dynamics, theta: Columns, outcome: Outcome, steps: int, context: ExecutionContext
) -> Outcome:
    """Look again at the orbits that were judged quasiperiodic."""
    if not (phase := forcing_phases(dynamics)):
        return outcome
    suspects = np.flatnonzero((outcome.regime == Regime.quasiperiodic) & ~outcome.underflowed)
    if not suspects.size:
        return outcome
    blank = _Probe(
        np.zeros(len(dynamics.parameters)),
        outcome.last[:, 0],
        np.zeros((_BLOCKS + 1, dynamics.size)),
    )

    def log_peaks(which: np.ndarray, length: int) -> np.ndarray:
        own = theta.rows(which), outcome.last.T[which]
        found = second_pass(
            _peaks, (dynamics, phase), blank, own, length, context, sweeps=_BLOCKS + 1
        )
        return np.log(np.clip(found.peaks[:, 1:], 1e-30, 1e300))

    def are_uneven(peaks: np.ndarray) -> np.ndarray:
        # Steady growth or decay is shear, a trend or a transient; strange peaks come and go.
        changes = np.diff(peaks, axis=1)
        steady = (changes >= 0).all(axis=1) | (changes <= 0).all(axis=1)
        return (np.ptp(peaks, axis=1) > np.log(_ALIKE)) & ~steady

    length = int(np.clip(steps // 16, _SHORTEST_BLOCK, 2**13))
    short = log_peaks(suspects, length)
    doubtful = are_uneven(short).any(axis=1)
    if not doubtful.any():
        return outcome
    suspects = suspects[doubtful]
    short = short[doubtful]
    long = log_peaks(suspects, _STRETCH * length)
    uneven = are_uneven(long)
    grown = (long - short).mean(axis=1) > np.log(_GROWN)
    regime = outcome.regime.copy()
    reason = outcome.reason.copy()
    regime[suspects[uneven.any(axis=1)]] = Regime.undecided
    regime[suspects[(uneven & grown).any(axis=1)]] = Regime.strange_nonchaotic
    reason[suspects[regime[suspects] == Regime.undecided]] = Reason.wrinkled
    return dataclasses.replace(outcome, regime=regime, reason=reason)
