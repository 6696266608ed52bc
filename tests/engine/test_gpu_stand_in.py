"""The module that becomes PTX, run on the CPU with a card's launches, against the CPU back end."""

import os
import subprocess
import sys
import threading

import numpy as np
import pytest
import xarray as xr
from generated.dressing import Dress
from generated.families import FAMILIES, sketch
from helpers import CIRCLE, LOGISTIC, RM, as_map, model_text, regime_names, ring
from numpy.testing import assert_allclose

import jaxdyn as jd
from jaxdyn.compiler import resident
from jaxdyn.compiler.gpu import backend
from jaxdyn.compiler.gpu.stand_in import StandIn
from jaxdyn.compiler.llvm import jit
from jaxdyn.language.expression import ARITY

pytestmark = [
    pytest.mark.usefixtures("stand_in"),
    pytest.mark.filterwarnings("ignore::jaxdyn.JaxdynWarning"),
]
ON_GPU = {"device": "gpu", "backend": "native"}
AXES = {"K": np.linspace(0.15, 0.6, 37), "r": np.linspace(2, 3, 9)}  # no multiple of a warp
CHAOTIC = ["chaotic", "hyperchaotic"]


def agree(model, axes, tolerance=1e-6, **options):
    """Regular orbits agree point by point, and chaotic ones within their scatter."""
    cpu, gpu = (jd.scan(model, axes, **options, **place) for place in ({"device": "cpu"}, ON_GPU))
    regimes = regime_names(cpu)
    same = (cpu.regime == gpu.regime).values & (cpu.period == gpu.period).values
    undecided = (regimes == "undecided") | (regime_names(gpu) == "undecided")
    assert (same | undecided | np.isin(regimes, CHAOTIC)).mean() >= 0.98 and same.mean() >= 0.9
    settled = same & np.isin(regimes, ["fixed", "periodic"])
    # Near a superstable cycle the exponent itself is ill-conditioned, but not the multiplier.
    found, expected = (np.exp(s.lyapunov.values[settled]) for s in (gpu, cpu))
    # Rounding hides the small multipliers of a long cycle, and plain averages stand in for them.
    resolved = (expected / (expected[:, :1] + 1e-300)) ** cpu.period.values[settled, None] > 1e-7
    assert_allclose(found[resolved], expected[resolved], atol=tolerance)
    leading = [s.lyapunov.values[same & np.isin(regimes, CHAOTIC), 0] for s in (gpu, cpu)]
    assert not len(leading[0]) or np.median(abs(leading[0] - leading[1])) < 0.02
    return cpu, gpu


def cases(everything, quick):
    return [pytest.param(k, marks=() if k in quick else pytest.mark.slow) for k in everything]


@pytest.mark.parametrize(
    "name", cases(jd.models(), ["holling4_harvest", "seasonal_ricker", "delayed_ricker", "sir"])
)
def test_built_in_models(name):
    model = jd.load(name)
    parameter, value = next(iter(model.parameters.items()))
    agree(model, {parameter: value * np.linspace(0.5, 1.1, 150)})


@pytest.mark.parametrize("seed", cases(range(5 * len(FAMILIES)), [1, 24]))
def test_generated_models(seed):
    dress = Dress.drawn(sketch(seed), seed)
    model, values = jd.loads(dress.text()), np.linspace(*dress.sketch.range, 150) * dress.units["p"]
    # After a chaotic transient, rounding chooses between two cycles of one period.
    name, start = next(iter(model.initial.items()))
    nudged = jd.scan(model, {"p": values, name: start * (1 + 1e-13 * np.arange(16))}, device="cpu")
    leading = np.exp(nudged.lyapunov[..., 0]).where(nudged.period == nudged.period[:, 0])
    is_open = (nudged.period[:, 0] > 0) & (leading.max(name) - leading.min(name) > 1e-6)
    assert is_open.mean() < 0.1
    agree(model, {"p": values[~is_open.values]})


@pytest.mark.parametrize("shortcut", [True, False])
def test_the_reference_plane(shortcut):
    agree(RM, AXES, shortcut=shortcut)


def test_single_precision():
    agree(RM, AXES, tolerance=1e-4, dtype="float32")


def test_rotation_numbers():
    axes = {"Omega": np.linspace(0, 1, 150)}
    cpu, gpu = agree(CIRCLE.replace(K=0.8), axes, rotation=True)
    assert_allclose(gpu.rotation, cpu.rotation, atol=1e-7)


def test_every_function_of_a_model_file():
    calls = [f"{f}({', '.join(['x/2', 'x', '1'][: count or 2])})" for f, count in ARITY.items()]
    equation = f"0.5 + 0.3*sin(a*({' + '.join(calls)} + x^0.3))"
    model = jd.loads(model_text({"x": equation}, {"x": 0.5}, {"a": 0.1}))
    agree(model, {"a": np.linspace(0.01, 2, 150)}, steps=1000)


def test_the_kernel_gathers_the_statistics_of_a_network():
    axes, options = {"r": np.linspace(1.2, 1.9, 8)}, {"exponents": 1, "measure": "mean:x,sd:x_0"}
    found = jd.scan("metapopulation", axes, **options, **ON_GPU)
    assert np.allclose(found.mean_x, 1) and np.allclose(found.sd_x_0, 0)
    chaos = jd.scan(LOGISTIC, {"r": [4 - 1e-9] * 2}, steps=10**5, measure="sd:x", **ON_GPU)
    assert np.allclose(chaos.sd_x, 8**-0.5, atol=3e-3)


@pytest.mark.slow
def test_a_lattice_whose_arrays_lie_in_the_cards_memory():
    agree(ring(40), {"r": np.linspace(2.5, 3.4, 140)}, exponents=2, steps=1000)


def test_a_population_that_underflows():
    dying = as_map(lambda x, *, r=0.5: r * x * (1 - x), 0.3)
    cpu, gpu = agree(dying, {"r": np.linspace(0.05, 0.99, 150)}, shortcut=False)
    xr.testing.assert_allclose(gpu, cpu)


def test_basins():
    switch = as_map(lambda x: x + 0.3 * (x - x**3), 0.5)
    found = jd.basins(switch, {"x": np.linspace(-1, 2, 3001) + 1e-5}, **ON_GPU)
    assert [a.fraction for a in found.attractors] == pytest.approx([1 / 3, 2 / 3], abs=1e-3)


def test_a_store_is_resumed(tmp_path):
    path, axes = tmp_path / "a.zarr", {"r": np.linspace(1.2, 2.8, 90)}
    jd.scan(LOGISTIC, axes, out=path, chunk=30, device="cpu")
    (path / "regime/c/1").unlink()
    found = jd.scan(LOGISTIC, axes, out=path, **ON_GPU)
    assert_allclose(found.lyapunov[:, 0], np.log(abs(2 - axes["r"])))


def test_a_new_grid_or_run_length_builds_no_new_ptx(monkeypatch):
    texts, launch = set(), StandIn.launch

    def noting(self, plan, *buffers):
        texts.update(backend.ptx_of(module) for module in plan.modules)
        return launch(self, plan, *buffers)

    monkeypatch.setattr(StandIn, "launch", noting)
    jd.scan(LOGISTIC, {"r": np.linspace(2.5, 4, 50)}, **ON_GPU)
    monkeypatch.setattr(jit, "ptx", pytest.fail)
    monkeypatch.setattr(backend, "module_of", pytest.fail)
    axes = {"r": np.linspace(2.5, 4, 90), "x": np.linspace(0.1, 0.9, 40)}
    jd.scan(LOGISTIC, axes, transient=7, steps=333, shortcut=False, max_period=8, **ON_GPU)
    assert len(texts) == 2


def test_the_card_holds_two_chunks_whatever_the_grid_and_the_host_works_meanwhile(monkeypatch):
    jd.scan(LOGISTIC, {"r": [2.5]}, **ON_GPU)  # the check
    heights, busy, most, together = set(), set(), [0], threading.Barrier(2, timeout=20)
    begin, end = resident.ResidentRecords.__init__, resident.ResidentRecords.read

    def entering(self, *given):
        begin(self, *given)
        busy.add(id(self))
        heights.add(self.numbers.shape[1])
        most[0] = max(most[0], len(busy))
        together.wait()  # so one chunk is prepared while the other is on the card

    monkeypatch.setattr(resident.ResidentRecords, "__init__", entering)
    monkeypatch.setattr(
        resident.ResidentRecords, "read", lambda self, f: (end(self, f), busy.remove(id(self)))[0]
    )
    axes = {"r": np.linspace(2.1, 2.8, 16_000)}
    jd.scan(LOGISTIC, axes, steps=50, chunk=2000, workers=4, **ON_GPU)
    assert heights == {2048} and most == [2]


SEVERAL_CARDS = """
import jaxdyn as jd, numpy as np
from jaxdyn.compiler.gpu.stand_in import StandIn
r = np.linspace(1.2, 2.8, 40)
jd.scan("logistic", {"r": r}, device="gpu")
used, launch = set(), StandIn.launch
StandIn.launch = lambda self, *call: (used.add(call[1].device.id), launch(self, *call))[1]
result = jd.scan("logistic", {"r": r}, chunk=5, device="gpu", progress=True)
np.testing.assert_allclose(result.lyapunov[:, 0], np.log(abs(2 - r)))
print(sorted(used))
"""


def test_several_cards():
    flags = os.environ | {"XLA_FLAGS": "--xla_force_host_platform_device_count=2"}
    command = [sys.executable, "-c", SEVERAL_CARDS]
    done = subprocess.run(command, env=flags, capture_output=True, text=True)
    assert done.stdout.strip() == "[0, 1]" and "2 x stand-in" in done.stderr, done.stderr
