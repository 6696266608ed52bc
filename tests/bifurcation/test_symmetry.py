"""Curves and tongues of a map with a mirror symmetry."""

import numpy as np
import pytest
from symmetric_maps import DUOPOLY

import jaxdyn as jd


def test_a_pitchfork_with_a_flip_is_listed_once_and_only_stable_parts_are_kept():
    found = jd.bifurcation_curves(DUOPOLY, mu=(2.5, 5), rho=(0.1, 1.6), stable_only=True)
    [point] = [each for each in found.points if each.kind == "LPPD"]
    assert point.flags == ("pitchfork with a flip",) and not point.coefficients
    assert list(point.parameters.values()) == pytest.approx([3, 1], abs=1e-7)
    # On the diagonal the multipliers are 1 - rho ± rho (mu - 2), so it is stable only for mu < 3.
    on_diagonal = np.vstack([c.values[abs(np.diff(c.states)[:, 0]) < 1e-7] for c in found.curves])
    assert len(on_diagonal) and on_diagonal[:, 0].max() < 3 + 1e-4


def test_both_edges_of_a_tongue_are_found_beside_a_stable_focus():
    line = jd.tongue(DUOPOLY.replace(mu=3.48), rho=(0.7, 1.3), ratio="1/4")
    assert line.ends == pytest.approx((0.981308, 1.054425), abs=1e-6)
    plane = jd.tongue(DUOPOLY, mu=(3.3, 4), rho=(0.7, 1.3), ratio="1/4")
    edges = [np.interp(3.48, *c.values[np.argsort(c.values[:, 0])].T) for c in plane.curves]
    assert sorted(edges) == pytest.approx(line.ends, abs=2e-3)
