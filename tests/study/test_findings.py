"""The findings of a study follow from one account of what is stable, which orbits bear out."""

import re

import numpy as np
import pytest
from helpers import HENON, model_text
from symmetric_maps import CUBIC, DUOPOLY, HOST_PARASITE, MEMRISTOR, PATCHES

import jaxdyn as jd
from jaxdyn.study.blocks import Picture
from jaxdyn.study.evidence import Evidence
from jaxdyn.study.sections.indices import indices
from jaxdyn.study.sections.summary import findings

pytestmark = pytest.mark.filterwarnings("ignore::jaxdyn.JaxdynWarning")


def account(model, **ranges):
    evidence = Evidence.of(model, ranges, {}, "")
    _ = evidence.diagram, evidence.branches
    return evidence, " ".join(findings(evidence))


def test_a_mirror_pair_is_stable_from_its_pitchfork_to_its_flip():
    evidence, text = account(CUBIC, a=(0.5, 2.25))
    stretches = [(s.period, len(s.cycles), s.low, s.high) for s in evidence.stable[:3]]
    assert np.allclose(stretches, [(1, 1, 0.5, 1), (1, 2, 1, 2), (2, 2, 2, 5**0.5)], atol=1e-9)
    assert "A mirror pair of fixed points is stable for 1 ≤ a ≤ 2." in text
    assert sum(point.kind == "flip" and point.period == 1 for point in evidence.seen) == 2


def test_a_stable_cycle_that_no_stable_fixed_point_leads_to_is_found_from_an_equal_start():
    evidence, text = account(PATCHES, d=(0.03, 0.2))
    [cycle] = [each for each in evidence.stable if each.period == 2]
    assert (cycle.low, cycle.high) == pytest.approx((0.048329, 0.176719), abs=1e-6)
    assert "No stable" not in text and "a 2-cycle (from 0.048" in text


def test_a_lone_index_is_told_without_a_chart():
    # The flip is at a = 3 (1 - b)^2 / 4, so its index is -2 b / (1 - b).
    blocks = list(indices(account(HENON, a=(0.1, 0.6))[0]))
    assert "with respect to b is \N{MINUS SIGN}0.8571" in blocks[0][0]
    assert not any(isinstance(each, Picture) for each in blocks)


def test_an_undecided_stretch_is_named():
    model = jd.loads(model_text({"x": "x + max(a, 0) + min(a, 0)*x"}, {"x": 1.0}, {"a": 0.0}))
    text = account(model, a=(-1.0, 1.0))[1]
    assert re.search(r"The outcome is undecided for \S+ ≤ a ≤ 1\.", text)


@pytest.mark.slow
def test_conservative_maps_and_lines_of_fixed_points_are_called_what_they_are():
    text = account(HOST_PARASITE, a=(1.5, 2.5))[1]
    assert "no attractor" in text and "neutrally stable for 1.5 ≤ a ≤ 2.5" in text
    text = account(MEMRISTOR, k=(1.0, 1.1))[1]
    assert "continuum" in text and "No stable" not in text


def test_the_body_of_a_manuscript_has_only_what_an_author_would_submit(tmp_path):
    jd.report(DUOPOLY.replace(mu=3.65), mu=(2.8, 3.8), export=tmp_path)
    body = (tmp_path / "study.tex").read_text().partition(r"\appendix")[0]
    assert not re.findall(r"Newton|stalled|R0|[Pp]opulation|time limit|Widen|Raise", body)
    assert "Neimark-Sacker bifurcation at \\ensuremath{\\mu} = 3.49444" in body
    assert "3.7290021" in body  # as `crisis` has it
