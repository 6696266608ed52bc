"""What NVIDIA's assembler and XLA's CUDA compiler make of the kernel. Neither needs a card."""

import ctypes
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest
from bench.gpu import assembler, launches
from bench.gpu.part import yardstick_buffers
from bench.planes import PLANES, RINGS
from bench.speed import agreement, agrees, spectra
from helpers import model_text, ring

import jaxdyn as jd
from jaxdyn.language.expression import ARITY

needs_tools = pytest.mark.skipif(not assembler.has_tools(), reason=assembler.MISSING)
reference_planes = pytest.mark.parametrize("plane", PLANES[:2], ids=lambda plane: plane.name)


def test_the_kernel_is_written_with_no_card(shell):
    code, out, _ = shell("doctor --ptx kernel.ptx seasonal_ricker")
    text = Path("kernel.ptx").read_text()
    assert code == 0 and "sm_75" in out and ".target sm_75" in text
    assert text.count(".entry") == text.count(".maxnreg") == 2 and ".extern" not in text
    assert shell("doctor --ptx kernel.ptx henon")[0] == 2  # it is not replaced


@needs_tools
@reference_planes
def test_a_step_is_as_short_as_by_hand(plane):
    own = assembler.counts(assembler.own_ptx(plane.model), "jaxdyn_advance")
    by_hand = assembler.counts(assembler.yardstick_ptx("float64"), plane.name)
    assert 25 < own.arithmetic <= 1.1 * by_hand.arithmetic
    assert own.memory == 0 and own.registers <= 64


@needs_tools
def test_a_ring_of_five_spills_nothing_in_its_step():
    own = assembler.counts(assembler.own_ptx(RINGS[0].model), "jaxdyn_advance")
    assert own.arithmetic > 100 and own.memory == 0


@needs_tools
def test_a_step_in_single_precision_uses_no_double():
    ptx = assembler.own_ptx(PLANES[1].model, "float32")
    _, listing = assembler.assembled(ptx, "sm_80", "jaxdyn_advance")
    step = assembler.step_loop(listing, "float32")
    assert "FFMA" in step and not {"DFMA", "DMUL", "DADD", "LDL", "STL", "LDG"} & set(step)


@needs_tools
@pytest.mark.parametrize("card", ["sm_75", "sm_90"])
def test_every_function_assembles(card):
    calls = [f"{f}({', '.join(['x/2', 'x', '1'][: count or 2])})" for f, count in ARITY.items()]
    model = jd.loads(model_text({"x": "+".join([*calls, "x^0.3"])}, {"x": 0.5}))
    report, _ = assembler.assembled(assembler.own_ptx(model), card)
    assert report.count("Compiling entry function") == 2 and "warning" not in report


@needs_tools
@pytest.mark.slow
@pytest.mark.parametrize("model", [*jd.models().values(), ring(24)], ids=lambda model: model.name)
def test_every_built_in_model_assembles(model):
    kinds = model.to_dict().keys() & {"noise", "order"}  # these need double precision
    for dtype, card in (("float64", "sm_80"), ("float64" if kinds else "float32", "sm_120")):
        report, _ = assembler.assembled(assembler.own_ptx(model, dtype), card)
        assert report.count("Compiling entry function") == 2 - ("order" in kinds)
        assert "warning" not in report


@pytest.mark.skipif(not launches.has_plugin(), reason=launches.MISSING)
def test_ten_thousand_steps_take_fewer_than_a_hundred_launches():
    for kinds in launches.launches(40).values():
        # A copy would mean that XLA did not let the kernel work in place.
        assert kinds["custom-call"] >= 2 and sum(kinds.values()) < 100 and "copy" not in kinds


AS_PLAIN_CPP = """
#include <cmath>
using namespace std;
#define __device__
#define __global__
extern "C" { struct { int x; } blockIdx, threadIdx; }
"""


@pytest.mark.skipif(not shutil.which("c++"), reason="There is no C++ compiler.")
@reference_planes
def test_the_yardstick_computes_the_same_exponents(plane, tmp_path):
    (tmp_path / "plane.cpp").write_text(AS_PLAIN_CPP + assembler.YARDSTICK.read_text())
    command = "c++ -O2 -shared -fPIC -DREAL=double plane.cpp -o plane.so"
    subprocess.run(command.split(), cwd=tmp_path, check=True, capture_output=True)
    library, (numbers, shared) = ctypes.CDLL(tmp_path / "plane.so"), yardstick_buffers(plane, 11)
    for thread in range(128):
        ctypes.c_int.in_dll(library, "threadIdx").value = thread
        getattr(library, plane.name)(None, None, shared.ctypes, numbers.ctypes)
    ours = spectra(plane, 11, False, {"device": "cpu"})
    assert agrees(*agreement(ours, np.transpose(numbers[:2])), least_share=0.95)
