"""The experiments' quick mode, against values that were computed without JAX."""

import json
import runpy
import sys
import warnings

import numpy as np
import pytest
from helpers import ROOT

# For each id: the value, its absolute tolerance, and the verdict on the printed value.
VALUES = json.loads((ROOT / "tests/data/paper_values.json").read_text())


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    out = tmp_path_factory.mktemp("results")
    # In this process, so that later tests find the papers' models compiled.
    with pytest.MonkeyPatch.context() as patch, warnings.catch_warnings():
        patch.syspath_prepend(ROOT / "experiments")
        patch.setattr(sys, "argv", ["run_all.py", "--quick", "--out", str(out)])
        runpy.run_path(str(ROOT / "experiments/run_all.py"), run_name="__main__")
    return out


@pytest.mark.parametrize("paper", sorted({key.split(".")[0] for key in VALUES}))
def test_every_number_and_verdict(results, paper):
    rows = {row["id"]: row for row in json.loads((results / paper / "table.json").read_text())}
    for key, (value, tolerance, verdict) in VALUES.items():
        if key.startswith(paper):
            computed = rows[key]["computed"]
            if tolerance is None:
                assert computed == value, key
            else:
                np.testing.assert_allclose(computed, value, atol=tolerance, rtol=0, err_msg=key)
            assert rows[key]["verdict"][:3] == verdict[:3], key
    assert (results / paper / "plane.png").exists()


def test_the_best_harvest_of_the_holling_model(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "experiments")
    monkeypatch.setattr(sys, "argv", ["harvest.py", "--quick", "--out", str(tmp_path)])
    runpy.run_path(str(ROOT / "experiments/harvest.py"), run_name="__main__")
    rows = json.loads((tmp_path / "harvest/table.json").read_text())
    effort, catch = (row["computed"] for row in rows[:2])
    # At the fixed point y = x/d, so the prey's equation gives the effort for each x.
    x = np.linspace(0.1, 0.3, 10**6)
    share = 1 - x - x / 0.3 / (x**2 / 0.19 + x + 1)
    best = (x * share).argmax()
    assert (effort, catch) == pytest.approx(
        (share[best] * (x[best] + 0.75), (x * share)[best]), 1e-5
    )
