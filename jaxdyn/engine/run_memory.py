"""Many orbits of a map with memory, segment by segment."""

import functools

import numpy as np

from jaxdyn.compiler.backend import SCALAR, Field, Kernel, apply_in_portions
from jaxdyn.compiler.rows import Columns, RowLayout
from jaxdyn.engine.memory_regimes import classified
from jaxdyn.engine.run import ExecutionContext, Outcome
from jaxdyn.engine.schedule import Settings
from jaxdyn.kernel.memory import MemoryConfig, MemoryStage, Summary, advance, blank_orbit
from jaxdyn.kernel.moments import Observer
from jaxdyn.kernel.state import Phase
from jaxdyn.system.memory import MemoryRule, MemorySystem


def memory_config(
    system: MemorySystem, exponents: int, observer: Observer | None = None
) -> MemoryConfig:
    rule = system.stepwise.rule
    assert isinstance(rule, MemoryRule)
    size = system.dynamics.size
    return MemoryConfig(rule, size if size <= 2 else exponents, observer)


def memory_step_cost(config: MemoryConfig) -> int:
    g = config.rule.difference
    return (g.program.graph.cost + 4 * len(config.rule.decays) * g.size) * (config.exponents + 1)


@functools.lru_cache(maxsize=64)
def memory_kernel(config: MemoryConfig, alone: bool = False) -> Kernel:
    stage = RowLayout.of((MemoryStage(0, True, True, True, 0.0),))
    item = RowLayout.of(blank_orbit(config))
    return Kernel((advance,), (config,), item, stage, SCALAR if alone else 1)


def follow_with_memory(
    system: MemorySystem,
    theta: Columns,
    starts: Columns,
    settings: Settings,
    context: ExecutionContext,
    observer: Observer | None,
) -> Outcome:
    config = memory_config(system, settings.exponents, observer)
    kernel = memory_kernel(config, context.alone)
    records = context.backend.records(kernel, theta + starts)
    layout = RowLayout.of(blank_orbit(config).summary)
    first_column = kernel.item.size - layout.size
    pace = context.backend.pace
    cost = memory_step_cost(config)
    most = max(64, pace.item_work // cost // 8 * 8)
    lengths = [steps for steps, phase in settings.segments if phase >= Phase.early]
    whole = settings.transient + settings.steps
    running = len(theta)
    seen: list[Summary] = []
    done = 0
    for number, length in enumerate([settings.transient, *lengths]):
        for begin in range(0, max(1, length), most):
            steps = min(most, length - begin)
            is_first = number == begin == 0
            stage = MemoryStage(steps, is_first, begin == 0, number > 0, float(settings.max_period))
            apply_in_portions(
                records,
                running,
                (stage,),
                pace=pace,
                item_work=cost * (steps + 1),
                report=lambda orbits, share=steps / whole: context.report(orbits * share),  # type: ignore[misc]
            )
            done += steps
            before, running = running, records.choose(first_column, 1.0)
            context.report((before - running) * (1 - done / whole))
        [rows] = records.read([Field(first_column, kernel.item.size)])
        seen.append(layout.unpack(np.array(rows)))
    with np.errstate(all="ignore"):
        verdict = classified(seen[0].growth, seen[1:], np.array(lengths))
    end = seen[-1]
    return Outcome(
        exponents=verdict.exponents.T[: settings.exponents],
        error=verdict.errors.T[: settings.exponents],
        regime=verdict.regime,
        reason=verdict.reason,
        period=verdict.period,
        feasible=end.bounded & (end.min_population >= 0),
        steps_taken=end.steps_taken,
        last=end.last.T,
        moments=np.hstack(end.moments).T if end.moments else np.empty((0, len(theta))),
    )
