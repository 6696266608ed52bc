"""How a run is cut up, and the drivers that the engine shares."""

import numpy as np
import pytest
from bench.speed import agreement, agrees
from hypothesis import given
from hypothesis import strategies as st

from jaxdyn.engine.schedule import Settings
from jaxdyn.kernel.state import Phase
from jaxdyn.kernel.tangent import count_blocks
from jaxdyn.numerics.newton import eagerly, newton


@given(st.integers(0, 2000), st.integers(1, 60))
def test_the_blocks_just_cover_an_interval(steps, block):
    lengths = [block - (i % 4 == 3 and block > 1) for i in range(count_blocks(steps, block))]
    assert sum(lengths) >= steps > sum(lengths[:-1]) or steps == len(lengths) == 0


@given(st.integers(0, 10**5), st.integers(1, 10**5), st.integers(64, 10**6), st.booleans())
def test_the_stages_add_up_to_the_run(transient, steps, most, in_rounds):
    settings = Settings(transient, steps, 1)
    stages = list(settings.stages(most, in_rounds))
    length, phase, segment = np.concatenate([stage.intervals for stage in stages]).T
    assert length[phase >= Phase.early].sum() == segment[phase >= Phase.early].sum() == steps
    assert length[phase < Phase.early].sum() == transient + settings.alignment
    assert all(stage.intervals[:, 0].sum() <= most for stage in stages)
    assert [stage.final for stage in stages] == [False] * (len(stages) - 1) + [True]


def test_the_newton_driver_returns_the_point_that_it_judged():
    def evaluate(x, _):
        return abs(x * x - 2), 2 * x, x - (x * x - 2) / (2 * x)

    end = newton(evaluate, 1.0, lambda trial: trial.error > 1e-15, 20, loop=eagerly)
    assert end.point == pytest.approx(2**0.5) and end.detail == 2 * end.point and end.count == 6
    assert newton(evaluate, 1.0, lambda _: True, 2, loop=eagerly).point == 1.5


def test_the_benchmark_refuses_a_peer_with_a_bias():
    random = np.random.default_rng(0)
    ours = random.normal(size=(2000, 2))
    scattered = ours + 0.001 * random.normal(size=ours.shape)
    assert agrees(*agreement(ours, scattered)) and not agrees(*agreement(ours, scattered + 0.015))
