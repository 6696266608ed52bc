import csv
import errno
import json
import shutil
import signal
import subprocess
import sys
import time
import warnings
from pathlib import Path

import filelock
import jax.numpy as jnp
import numpy as np
import pytest
import xarray as xr
import zarr
from helpers import HENON, RM, ROOT, as_map, regime_names

import jaxdyn as jd
from jaxdyn.sweeps import zarr_writer
from jaxdyn.sweeps.reader import open_scan
from jaxdyn.sweeps.schema import regime_counts
from jaxdyn.sweeps.variables import SCAN_VARIABLES
from jaxdyn.sweeps.variables.variable import ScanVariable

AXES = {"K": np.linspace(0.15, 0.6, 12), "r": np.linspace(2, 3, 10)}


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


@pytest.fixture(scope="module")
def expected():
    return jd.scan(RM, AXES)


@pytest.fixture
def unfinished(tmp_path, monkeypatch):
    """A store whose disk filled between the exponents of a block and its regimes."""
    write, calls = zarr.Array.__setitem__, []

    def fill_up(array, block, values):
        calls.append(Path(array.store.root, array.path).name)
        if calls.count("regime") > 3:
            raise OSError(errno.ENOSPC, "No space left on device")
        write(array, block, values)

    with monkeypatch.context() as patch:
        patch.setattr(zarr.Array, "__setitem__", fill_up)
        with pytest.raises(jd.JaxdynError, match=r"No space left.*resume"):
            jd.scan(RM, AXES, out=tmp_path / "a.zarr", chunk=10)
    return tmp_path / "a.zarr"


@pytest.mark.filterwarnings("error")
def test_xarray_alone_opens_zarr_and_netcdf(tmp_path, expected):
    for name, opener in {"a.zarr": xr.open_zarr, "a.nc": xr.open_dataset}.items():
        jd.scan(RM, AXES, out=tmp_path / name)
        with opener(tmp_path / name) as stored:
            xr.testing.assert_equal(stored, expected)
            assert stored.regime.dtype == np.int8 and stored.attrs["jaxdyn_format"] == 1
    assert sorted(path.name for path in tmp_path.iterdir()) == ["a.nc", "a.zarr"]


def test_scattered_points_in_a_store(tmp_path):
    points = {"K": [0.3, 0.47], "r": [2.0, 2.8]}
    stored = jd.scan(RM, points, paired=True, out=tmp_path / "a.zarr")
    xr.testing.assert_equal(stored, jd.scan(RM, points, paired=True))


def test_csv_has_one_exact_row_a_point(tmp_path, expected):
    jd.scan(RM, AXES, out=tmp_path / "a.csv")
    rows = list(csv.DictReader((tmp_path / "a.csv").read_text().splitlines()))
    assert [row["regime"] for row in rows] == regime_names(expected).ravel().tolist()
    assert [float(row["K"]) for row in rows] == np.repeat(AXES["K"], 10).tolist()
    second = [float(row["lyapunov_2"]) for row in rows]
    np.testing.assert_array_equal(second, expected.lyapunov[..., 1].values.ravel())


def test_a_store_of_format_1_opens_whole():
    scan = open_scan(ROOT / "tests/data/format1_store")
    np.testing.assert_allclose(scan.lyapunov[:2, 0], np.log([0.5, 0.5]))
    assert regime_names(scan).tolist() == ["fixed", "fixed", "periodic"]
    assert scan.feasible.all() and jd.plot.figure(scan).axes


def test_an_unfinished_chunk_is_no_result_and_is_all_that_is_redone(
    unfinished, expected, monkeypatch
):
    assert regime_counts(open_scan(unfinished))["unfinished"] == 90
    written, write = [], zarr_writer.Store.write
    monkeypatch.setattr(zarr_writer.Store, "write", lambda *call: (written.append(1), write(*call)))
    xr.testing.assert_equal(jd.scan(RM, AXES, out=unfinished, chunk=50, overwrite=True), expected)
    assert len(written) == 9


@pytest.mark.parametrize(
    ("model", "axes", "options", "difference"),
    [
        (RM.replace(m=0.6), AXES, {}, "parameters"),
        (RM.replace(x=0.1), AXES, {}, "initial"),
        (RM, AXES | {"r": AXES["r"] + 1e-9}, {}, "values of r"),
        (RM, AXES, {"steps": 9001}, "steps"),
        (HENON, {"a": [1.0]}, {}, "equations"),
    ],
)
def test_another_scan_is_refused_and_the_store_untouched(
    unfinished, model, axes, options, difference
):
    before = contents(unfinished)
    with pytest.raises(jd.InputError, match=f"differs in: .*{difference}"):
        jd.scan(model, axes, out=unfinished, **options)
    assert contents(unfinished) == before


def test_a_change_that_the_source_hides_is_seen(tmp_path):
    def made_with(weights):
        return as_map(lambda x, *, a=0.5: a * weights * x, [1.0, 1.0])

    jd.scan(made_with(np.array([1, 0.5])), {"a": [0.1]}, out=tmp_path / "a.zarr")
    with pytest.raises(jd.InputError, match="differs in: equations"):
        jd.scan(made_with(np.array([1, 0.6])), {"a": [0.1]}, out=tmp_path / "a.zarr")


@pytest.mark.parametrize("name", ["a.zarr", "a.nc", "a.csv"])
def test_output_is_replaced_only_on_request(tmp_path, name):
    jd.scan(RM, AXES, out=tmp_path / name)
    before = contents(tmp_path)
    with pytest.raises(jd.InputError, match="--overwrite"):
        jd.scan(RM, AXES, out=tmp_path / name)
    assert contents(tmp_path) == before
    jd.scan(RM, AXES, out=tmp_path / name, steps=200, overwrite=True)
    assert contents(tmp_path) != before


def test_overwrite_spares_a_folder_that_is_no_store(tmp_path):
    (tmp_path / "a.zarr").mkdir()
    (tmp_path / "a.zarr/thesis.tex").write_text("years")
    with pytest.raises(jd.InputError, match="no Zarr store"):
        jd.scan(RM, AXES, out=tmp_path / "a.zarr", overwrite=True)
    assert (tmp_path / "a.zarr/thesis.tex").read_text() == "years"


def test_a_scan_killed_at_random_and_resumed_equals_an_undisturbed_one(tmp_path):
    path, random = tmp_path / "a.zarr", np.random.default_rng(0)
    axes = {"K": np.linspace(0.15, 0.6, 40), "r": np.linspace(2, 3, 100)}
    whole = jd.scan(RM, axes)
    line = "scan rosenzweig_macarthur K=0.15:0.6:40 r=2:3:100 --chunk 100 --workers 1 --json"
    command = [sys.executable, "-m", "jaxdyn", *line.split(), "--out", path]

    def stored():
        return len(list(path.glob("regime/c/*/0")))

    for number, stop in enumerate([signal.SIGKILL, signal.SIGINT, signal.SIGKILL]):
        goal = stored() + random.integers(1, 6)
        with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as process:
            while stored() < goal and process.poll() is None:
                time.sleep(0.005)
            if number == 0:
                process.send_signal(signal.SIGSTOP)
                with pytest.raises(jd.InputError, match="Another process is writing"):
                    jd.scan(RM, axes, out=path, overwrite=True)
            process.send_signal(stop)
            assert "Traceback" not in process.stderr.read()
        assert process.returncode != 0 and goal <= stored() < 40
    done = subprocess.run(command, capture_output=True, check=True)
    assert json.loads(done.stdout)["counts"] == regime_counts(whole)
    xr.testing.assert_equal(xr.open_zarr(path), whole)


def test_an_unfinished_store_of_format_1_opens_and_is_refused_untouched(tmp_path):
    path = Path(shutil.copytree(ROOT / "tests/data/format1_unfinished", tmp_path / "a.zarr"))
    with warnings.catch_warnings(action="error"):  # an escaped block has no chunk of exponents
        assert regime_counts(open_scan(path))["unfinished"] == 2
    assert regime_names(open_scan(path))[:4].tolist() == ["escaped", "escaped", "fixed", "fixed"]
    before, axes = contents(path), {"r": [5.0, 6.0, 1.5, 2.5, 3.2, 3.9]}
    with pytest.raises(jd.InputError, match="begun by an earlier jaxdyn"):
        jd.scan(jd.load("logistic"), axes, out=path)
    assert contents(path) == before
    assert jd.scan(jd.load("logistic"), axes, out=path, overwrite=True).period[4] == 2


def test_a_cap_that_no_probe_would_meet_still_makes_another_model(tmp_path):
    def capped(cap):
        return as_map(lambda x, *, r=2.0: jnp.minimum(r * x * (1 - x), cap), [0.1, 0.2])

    jd.scan(capped(1.0), {"r": [2.5, 3.9]}, out=tmp_path / "a.zarr", chunk=1)
    (tmp_path / "a.zarr/regime/c/1").unlink()
    with pytest.raises(jd.InputError, match="differs in: equations"):
        jd.scan(capped(0.9), {"r": [2.5, 3.9]}, out=tmp_path / "a.zarr")
    assert jd.scan(capped(1.0), {"r": [2.5, 3.9]}, out=tmp_path / "a.zarr").regime[1] == 4


def test_overwrite_replaces_only_what_jaxdyn_wrote(tmp_path):
    path = tmp_path / "a.zarr"
    jd.scan(RM, AXES, out=path)
    (path / "notes.txt").write_text("mine")
    jd.scan(RM, AXES, out=path, steps=5000, overwrite=True)
    assert (path / "notes.txt").read_text() == "mine" and open_scan(path).steps == 5000
    (path / "lyapunov/why.txt").write_text("mine too")
    with pytest.raises(jd.InputError, match=r"did not write .*why.txt"):
        jd.scan(RM, AXES, out=path, overwrite=True)
    zarr.open_group(tmp_path / "b.zarr").create_array("rain", data=np.arange(3))
    before = contents(tmp_path)
    with pytest.raises(jd.InputError, match="that jaxdyn wrote"):
        jd.scan(RM, AXES, out=tmp_path / "b.zarr", overwrite=True)
    assert contents(tmp_path) == before


@pytest.mark.parametrize("chunk", ["lyapunov/c/3/0/0", "period/c/0/0", "feasible/c/1/0"])
@pytest.mark.parametrize("kept", [None, 0, 9])
def test_a_lost_or_cut_chunk_is_computed_again(tmp_path, expected, chunk, kept):
    path = tmp_path / "a.zarr"
    jd.scan(RM, AXES, out=path, chunk=30)
    if kept is None:
        (path / chunk).unlink()
        with pytest.warns(jd.JaxdynWarning, match="1 block"):
            open_scan(path)
    else:
        (path / chunk).write_bytes((path / chunk).read_bytes()[:kept])
    xr.testing.assert_equal(jd.scan(RM, AXES, out=path), expected)


def test_a_marker_left_by_a_killed_writer_is_named(tmp_path, monkeypatch):
    monkeypatch.setattr(filelock, "FileLock", filelock.SoftFileLock)
    (tmp_path / ".a.zarr.lock").touch()
    with pytest.raises(jd.InputError, match=r"delete .*\.a\.zarr\.lock"):
        jd.scan(RM, AXES, out=tmp_path / "a.zarr")


def test_axes_that_differ_only_in_case_on_a_disk_that_ignores_it(tmp_path, monkeypatch):
    def contains(group, name):
        return name.lower() in (entry.name.lower() for entry in group.store.root.iterdir())

    monkeypatch.setattr(zarr.Group, "__contains__", contains)
    axes = {"H": [0.6, 0.7], "h": [0.5, 0.9, 1.0]}
    stored = jd.scan(RM, axes, out=tmp_path / "a.zarr")
    names = [entry.name.lower() for entry in (tmp_path / "a.zarr").iterdir()]
    assert len(set(names)) == len(names)
    xr.testing.assert_equal(stored, jd.scan(RM, axes))
    with pytest.raises(jd.InputError, match="finished"):
        jd.scan(RM, axes, out=tmp_path / "a.zarr")


def test_a_new_scan_variable_needs_only_its_description(shell, monkeypatch):
    last = ScanVariable("last", "the first variable", lambda system: lambda b: b.outcome.state[0])
    monkeypatch.setitem(SCAN_VARIABLES, "last", last)
    line = "scan logistic r=1.5:2.5:6 --measure last --chunk 2 --out "
    assert shell(line + "a.zarr")[0] == shell(line + "a.csv")[0] == 0
    Path("a.zarr/last/c/1").unlink()
    assert shell(line + "a.zarr")[0] == 0
    stored = xr.open_zarr("a.zarr")
    np.testing.assert_allclose(stored["last"], 1 - 1 / stored["r"])
    assert Path("a.csv").read_text().splitlines()[0].endswith("last")
    assert "differs in: last" in shell("scan logistic r=1.5:2.5:6 --out a.zarr")[2]
