import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

ODD = """name = "<b>x & $y_1 ^ $"
[state]
x = 0.1
[parameters]
r = 3.2
[map]
x = "r*x*(1 - x)"
"""


def test_help_and_import_load_nothing_heavy():
    code = (
        "import sys, jaxdyn.cli; print({'jax', 'numpy', 'xarray', 'matplotlib'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"


def test_models(shell):
    assert "rosenzweig_macarthur" in shell("models")[1]
    assert shell.json("models henon")["equations"] == "x -> 1 - a*x^2 + y\ny -> b*x"


def test_json_is_strict(shell):
    assert shell.json("lyapunov logistic r=2 x=0.5")["exponents"] == ["-inf"]
    gone = shell.json("lyapunov henon a=1.75")
    assert (gone["exponents"], gone["regime"], gone["period"]) == ([None, None], "escaped", 0)


def test_a_warning_goes_to_stderr(shell):
    code, out, err = shell("lyapunov logistic r=4 x=0.5")
    assert code == 0 and err.startswith("Warning: ") and "Warning" not in out


def test_scan_then_redraw(shell):
    counts = shell.json("scan henon a=0.1:1.9:10 b=0.29:0.3:2 --out a.zarr --plot a.png")["counts"]
    assert (counts["fixed"], counts["escaped"], sum(counts.values())) == (4, 6, 20)
    assert shell.json("plot a.zarr --plot b.png")["counts"] == counts
    assert Path("a.png").read_bytes() == Path("b.png").read_bytes()
    again = "scan henon a=0.1:1.9:10 b=0.29:0.3:2 --out a.zarr"
    assert shell(again)[0] == 2
    assert shell.json(f"{again} --plot c.png")["counts"] == counts


def test_the_keys_of_the_analyses(shell):
    cycle = shell.json("cycles logistic r=3.2 --period 2")["cycles"][0]
    assert (cycle["period"], cycle["stability"], len(cycle["states"])) == (2, "sink", 2)
    assert cycle["multipliers"] == [[pytest.approx(0.16), 0]]
    point = shell.json("bifurcations logistic r=2:3.2")["points"][0]
    assert (point["kind"], point["criticality"]) == ("flip", "supercritical")
    assert (point["parameters"], point["state"]) == (
        {"r": pytest.approx(3)},
        {"x": pytest.approx(2 / 3)},
    )
    basins = shell.json("basins logistic r=3.2 x=0.1:0.9:50 --entropy-box 10")
    assert (basins["attractors"][0]["fraction"], basins["escaped"], basins["basin_entropy"]) == (
        1,
        0,
        0,
    )
    hybrid = shell.json("control logistic r=3.8 x=0.7 --method hybrid --gains 0.5")
    assert hybrid["region"]["interval"] == pytest.approx([0, 2 / 2.8])
    assert (
        hybrid["spectral_radius"] == pytest.approx(0.4)
        and hybrid["stable"]
        and hybrid["settling_steps"]
    )


def test_every_analysis_takes_a_control_law(shell):
    found = shell.json(
        "bifurcations logistic r=2:6 x=0.7 --control hybrid --gains 0.5 --from-initial"
    )
    assert found["points"][0]["parameters"]["r"] == pytest.approx(5)


@pytest.mark.parametrize(
    "line",
    [
        "orbit odd.toml --out a.csv",
        "lyapunov odd.toml",
        "diagram odd.toml r=2.8:4:50 --start 0.2 --start 0.3",
        "scan odd.toml r=2.8:4:50",
        "cycles odd.toml --period 2",
        "stability odd.toml r=1.5:4:20",
        "bifurcations odd.toml r=2:3.5:50 --max-period 2",
        "basins odd.toml x=0:1:50",
        "basins odd.toml x=0:1 r=2.5:3.3:3 --samples 50",
        "control odd.toml x=0.7",
        "control odd.toml x=0.7 --method all",
        "scan henon a=0.1:1:20 b=0:0.3:20 --curves",
    ],
)
def test_each_command_draws_whatever_the_model_is_called(shell, line):
    Path("odd.toml").write_text(ODD)
    code, out, err = shell(line + " --plot a.png")
    assert code == 0, err
    assert "<b>x & $y_1 ^ $" in out or "henon" in line
    assert (np.array(Image.open("a.png").convert("L")) < 200).mean() > 0.01


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("scan henno a=0:1:5", "Did you mean 'henon'"),
        ("scan missing.toml a=0:1:5", "Cannot read missing.toml"),
        ("scan henon A=0:1:5", "Did you mean 'a'"),
        ("scan henon a=1:0:5", "reversed"),
        ("scan henon a=1:1:5", "empty"),
        ("scan henon a=0:1:0", "whole number"),
        ("scan henon a=0:1", "needs a count"),
        ("scan henon a=0,5:1:5", "decimal comma"),
        ("scan henon a=0:1:1e12", "whole number from 2"),
        ("scan henon a=0:1:1e6 b=0:1:1e6", "limit"),
        ("scan henon a=0:1:5 a=1", "twice"),
        ("scan henon a", "NAME=VALUE"),
        ("scan henon a=0:1:5 --out nowhere/a.zarr", "no folder nowhere"),
        ("scan henon a=0:1:5 --out a.xls", ".zarr or .nc or .csv"),
        ("scan henon a=0:1:5 --plot taken.png", "--overwrite"),
        ("scan henon a=0:1:5 --plot taken.png/a.png", "no folder"),
        ("scan henon a=0:1:5 --curves", "two parameters"),
        ("scan henon a=0:1:5 --gains 1,2", "--control"),
        ("lyapunov henon a=0:1", "one value"),
        ("bifurcations henon", "1 parameter range"),
        ("curve henon a=0:1 b=0:1 --kind hopf", "Unknown kind"),
        ("control henon --method pid", "Unknown method"),
        ("plot taken.png", "is no scan"),
        ("report henon a=0:1 --out nowhere/a.html", "no folder"),
    ],
)
def test_bad_input_exits_with_2_and_one_line(shell, line, message):
    Path("taken.png").write_text("kept")
    code, out, err = shell(line)
    assert (code, out) == (2, "") and message in err and err.count("\n") == 1
    assert [path.read_text() for path in Path().iterdir()] == ["kept"]


def test_a_scan_prints_the_same_counts_whether_or_not_it_is_kept(shell):
    line = "scan henon a=0:1.6:30 x=-1:1:4 --steps 1e3"
    assert shell.json(line) == shell.json(f"{line} --out kept.nc")


@pytest.mark.parametrize("count", ["2.5", "many", "inf", "nan"])
def test_a_count_must_be_whole(shell, count):
    code, _, err = shell(f"lyapunov henon --steps {count}")
    assert code == 2 and "--steps" in err and "not a whole number" in err
