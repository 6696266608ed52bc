"""Many paths of a noisy map from one start, each with its own averages over time.

The averages have the weights (t (1 - t))^2, where t runs from 0 to 1 after the transient. Paths
that circle in step would otherwise leave the phase of their last steps in every moment.
"""

import dataclasses
import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxdyn.compiler.backend import Field, Kernel, apply_in_portions
from jaxdyn.compiler.rows import Columns, RowLayout
from jaxdyn.engine.run import ExecutionContext
from jaxdyn.kernel.state import generic_frame
from jaxdyn.kernel.stepper import Stepper
from jaxdyn.maps.dynamics import Dynamics
from jaxdyn.measures.quantities import Quantities
from jaxdyn.numerics.arrays import Numbers
from jaxdyn.numerics.control_flow import Count, cond
from jaxdyn.system.trajectory import escape_bound


class Path(NamedTuple):
    """Before the first stage, only the first two fields are set."""

    theta: Numbers
    state: Numbers  # with the clock last
    vector: Numbers
    shift: Numbers  # the state after the transient; the sums are taken about it
    weight: Numbers
    first: Numbers  # the weighted sum of the state
    second: Numbers  # and of its products
    growth: Numbers  # and of the logarithm of the vector's stretch
    fell: Numbers  # the first step at which a quantity was below its level, or 0
    bounded: Numbers


class _Stage(NamedTuple):
    steps: Numbers
    first: Numbers
    transient: Numbers
    total: Numbers  # of all stages' steps
    levels: Numbers


@dataclasses.dataclass(frozen=True)
class PathConfig:
    dynamics: Dynamics
    watched: Quantities

    @property
    def step_cost(self) -> int:
        return 2 * self.dynamics.program.graph.cost + 2 * self.dynamics.size**2 + 50


def _blank(config: PathConfig) -> Path:
    dynamics = config.dynamics
    n = dynamics.size - 1
    return Path(
        theta=np.zeros(len(dynamics.parameters)),
        state=np.zeros(n + 1),
        vector=generic_frame(1, len(dynamics.independent)),
        shift=np.zeros(n),
        weight=0.0,
        first=np.zeros(n),
        second=np.zeros((n, n)),
        growth=0.0,
        fell=0.0,
        bounded=True,
    )


def _advance(config: PathConfig, path: Path, stage: _Stage) -> Path:
    stepper = Stepper(config.dynamics, path.theta, float)

    def begin(given: Path) -> Path:
        blank = jax.tree.map(jnp.asarray, _blank(config))
        return blank._replace(theta=given.theta, state=given.state, shift=given.state[:-1])

    def step(_: Count, old: Path) -> Path:
        state, vector, _unused = stepper.advance(old.state, old.vector)
        x, time = state[:-1], state[-1]
        length = abs(vector).sum()
        t = (time - stage.transient) / (stage.total - stage.transient + 1)
        weight = jnp.where(t > 0, (t * (1 - t)) ** 2, 0)
        shift = jnp.where(t > 0, old.shift, x)
        gap = x - shift
        is_below = (
            (config.watched(state, old.theta) < stage.levels).any() if config.watched else False
        )
        return old._replace(
            state=state,
            vector=jnp.where(length > 0, vector / length, _blank(config).vector),
            shift=shift,
            weight=old.weight + weight,
            first=old.first + weight * gap,
            second=old.second + (weight * gap)[:, None] * gap,
            growth=old.growth + jnp.where(t > 0, weight * jnp.log(length), 0),
            fell=jnp.where(is_below & old.bounded & (old.fell == 0), time, old.fell),
            bounded=old.bounded & (abs(x) < escape_bound()).all(),
        )

    return lax.fori_loop(0, stage.steps, step, cond(stage.first, begin, path))


@functools.lru_cache(maxsize=64)
def _kernel(config: PathConfig) -> Kernel:
    stage = _Stage(0, True, 0.0, 0.0, np.zeros(len(config.watched)))
    return Kernel((_advance,), (config,), RowLayout.of(_blank(config)), RowLayout.of((stage,)), 2)


def run_paths(
    config: PathConfig,
    inputs: Columns,
    transient: int,
    steps: int,
    levels: np.ndarray,
    context: ExecutionContext,
) -> Path:
    """Take `steps` from each row of parameters and start. The paths lie along the first axis."""
    kernel = _kernel(config)
    records = context.backend.records(kernel, inputs)
    pace = context.backend.pace
    most = max(64, pace.item_work // config.step_cost)
    for done in range(0, steps, most):
        stage = _Stage(min(most, steps - done), done == 0, float(transient), float(steps), levels)
        apply_in_portions(
            records,
            len(inputs),
            (stage,),
            pace=pace,
            item_work=config.step_cost * stage.steps,
            report=lambda paths, share=stage.steps / steps: context.report(paths * share),  # type: ignore[misc]
        )
    [rows] = records.read([Field(0, kernel.item.size)])
    return kernel.item.unpack(np.array(rows))
