"""A card gets work only if it passes the check, and a card that fails spoils nothing."""

import types

import jax
import numpy as np
import pytest
import xarray as xr
from helpers import LOGISTIC, as_map
from numpy.testing import assert_allclose

import jaxdyn as jd
from jaxdyn.compiler.gpu.stand_in import StandIn
from jaxdyn.compiler.xla import XlaRecords
from jaxdyn.engine import placement
from jaxdyn.engine.run import kernel_config, kernel_of

R = np.linspace(1.2, 2.8, 60)
LAUNCH = StandIn.launch
COLUMNS = kernel_of(kernel_config(LOGISTIC._dynamics, 1)).item.columns


def scan(**options):
    found = jd.scan(LOGISTIC, {"r": R}, **options)
    assert_allclose(found.lyapunov[:, 0], np.log(abs(2 - R)))


@pytest.fixture
def card(stand_in, monkeypatch):
    """Make `auto` want the stand-in for any job. The result replaces its launch."""
    monkeypatch.setattr(placement, "is_small", lambda *job: False)
    return lambda launch: monkeypatch.setattr(StandIn, "launch", launch)


def crashing(*launch):
    raise jax.errors.JaxRuntimeError("INTERNAL: CUDA_ERROR_ILLEGAL_ADDRESS\nand a long trace")


def unassembled(*launch):
    raise ValueError("Unsupported .version 9.9")


def idle(self, plan, numbers, *others):
    return numbers


def changing(columns, change):
    def launch(*given):
        numbers = LAUNCH(*given)
        return numbers.at[columns].set(change(numbers[columns]))

    return launch


FAULTS = {
    "CUDA_ERROR_ILLEGAL_ADDRESS": crashing,
    "Unsupported .version": unassembled,
    "without a verdict": idle,
    "differ from the CPU's, in: exponents": changing(COLUMNS.result.exponents, lambda a: a + 1e-5),
    "differ from the CPU's, in: period": changing(COLUMNS.result.period, lambda a: 2 * a),
    "differ from the CPU's, in: state": changing(COLUMNS.result.state, lambda a: a * np.nan),
}


@pytest.mark.parametrize("cause", FAULTS)
def test_each_failure_of_the_check_is_named_and_leads_elsewhere(card, cause):
    card(FAULTS[cause])
    with pytest.warns(jd.JaxdynWarning, match=f"{cause}.*runs on the CPU.*jaxdyn doctor"):
        scan()
    with pytest.raises(jd.JaxdynError, match=f"{cause}.*--device cpu"):
        scan(device="gpu", backend="native")


def test_a_demanded_gpu_falls_back_to_xla_or_stops(card, monkeypatch):
    card(crashing)
    with pytest.warns(jd.JaxdynWarning, match=r"ILLEGAL_ADDRESS.*runs on XLA"):
        scan(device="gpu")
    placement._TRIALS.clear()
    monkeypatch.setattr(XlaRecords, "apply", lambda *call: None)
    with pytest.raises(jd.JaxdynError, match=r"native back end.*xla back end.*--device cpu"):
        scan(device="gpu")


def test_a_function_that_a_gpu_lacks(card):
    model = as_map(lambda x, *, a=0.5: a * jax.lax.erfc(x))
    with pytest.warns(jd.JaxdynWarning, match=r"no function erfc.*runs on the CPU"):
        assert (jd.scan(model, {"a": [0.3, 0.5]}).period == 1).all()


def test_a_map_is_checked_once(card):
    launches = []
    card(lambda *given: (launches.append(1), LAUNCH(*given))[1])
    scan()
    first = len(launches)
    scan()
    assert 0 < len(launches) - first < first


def failing_on_large_r(self, plan, numbers, *others):
    """The error of a card comes late, when it has already written nonsense."""
    if numbers[0, 0] > 2.2:
        LAUNCH(self, plan, numbers, *others)
        crashing()
    return LAUNCH(self, plan, numbers, *others)


def test_a_card_that_fails_midway_leaves_the_rest_to_the_cpu(card, tmp_path):
    scan()
    card(failing_on_large_r)
    with pytest.warns(jd.JaxdynWarning, match=r"midst of a job.*ILLEGAL_ADDRESS.*runs on the CPU"):
        scan(chunk=10, out=tmp_path / "a.zarr")


def test_no_chunk_of_a_failed_launch_reaches_a_store(card, tmp_path):
    scan()
    card(failing_on_large_r)
    path = tmp_path / "a.zarr"
    with pytest.raises(jd.JaxdynError, match=r"Nothing of that chunk was kept.*--device cpu"):
        scan(chunk=10, out=path, device="gpu", workers=1)
    assert (xr.open_zarr(path, consolidated=False).regime[40:] == -1).all()
    scan(out=path, device="cpu")


def test_a_small_job_stays_on_the_cpu(stand_in, monkeypatch):
    monkeypatch.setattr(StandIn, "launch", pytest.fail)
    scan()


def other_device(monkeypatch, platform, version="", capability=""):
    client, cpus = types.SimpleNamespace(platform_version=version), jax.local_devices(backend="cpu")
    device = types.SimpleNamespace(
        id=0, platform=platform, device_kind="X1", client=client, compute_capability=capability
    )
    monkeypatch.setattr(jax, "local_devices", lambda backend=None: cpus if backend else [device])
    monkeypatch.setattr(placement, "is_small", lambda *job: False)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("device", "why"),
    [
        (("tpu",), "no GPU"),
        (("METAL",), "no GPU"),
        (("gpu", "rocm 6.4"), "needs an NVIDIA card"),
        (("gpu", "PJRT C API\ncuda 12090", "6.1"), "6.1, below 7.5"),
    ],
)
def test_auto_takes_only_a_card_that_native_code_serves(monkeypatch, device, why):
    other_device(monkeypatch, *device)
    scan()
    with pytest.raises(jd.JaxdynError, match=why):
        scan(device="gpu", backend="native")


def test_the_doctor_checks_and_times_each_device(stand_in, shell):
    found = shell.json("doctor")
    assert found["versions"]["jax"] == jax.__version__
    assert [(d["name"], d["backend"]) for d in found["devices"]] == [
        ("cpu", "native"),
        ("gpu:0", "native"),
    ]
    assert [c["dtype"] for c in found["checks"]] == ["float64", "float64", "float32"]
    assert all(c["passed"] and c["steps_per_second"] > 0 for c in found["checks"])


def test_the_doctor_reports_a_broken_card(card, shell, monkeypatch):
    card(crashing)
    monkeypatch.setattr(XlaRecords, "apply", lambda *call: None)
    code, out, _ = shell("doctor")
    assert code == 1 and "FAILED: XLA reported" in out and "ILLEGAL_ADDRESS" in out
    assert "none: the native back end failed its check, and XLA failed" in out


@pytest.mark.parametrize(
    ("line", "said"),
    [
        ("doctor henon", "--ptx FILE MODEL"),
        ("doctor --ptx k.ptx", "--ptx FILE MODEL"),
        ("doctor --ptx k.ptx henom", "henon"),
        ("doctor --ptx henon.toml henon", ".ptx"),
        ("doctor --ptx k.ptx henon --dtype half", "float64 or float32"),
    ],
)
def test_the_doctors_bad_input(shell, line, said):
    code, _, err = shell(line)
    assert code == 2 and said in err
