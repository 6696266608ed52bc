"""A sample of the generated models. `scripts/audit.py` runs hundreds."""

import dataclasses

import pytest
from generated.checks import check

import jaxdyn as jd


@pytest.mark.parametrize(
    "seed",
    [
        896,
        908,
        909,
        *(pytest.param(k, marks=pytest.mark.slow) for k in (905, 907, 910, 911, 141, 845)),
    ],
)
def test_no_answer_is_silently_wrong(seed):
    found = check(seed)
    assert not found.faults and found.counts["undecided"] <= 1 and found.counts["fixed points"]


def test_the_oracle_notices_wrong_answers(monkeypatch):
    def spoil(name, change):
        right = getattr(jd, name)
        monkeypatch.setattr(jd, name, lambda *call: change(right(*call)), raising=False)

    def halved(cycle):
        return dataclasses.replace(cycle, multipliers=cycle.multipliers / 2)

    spoil("cycles", lambda found: dataclasses.replace(found, cycles=[*map(halved, found.cycles)]))
    spoil("bifurcations", lambda found: dataclasses.replace(found, points=(), notes=()))
    faults = " ".join(check(896).faults)
    assert "not Cycle" in faults and "change of stability" in faults
