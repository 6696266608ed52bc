"""Critical curves and preimages, against closed forms."""

import numpy as np
import pytest
from helpers import HENON, model_text
from symmetric_maps import DUOPOLY

import jaxdyn as jd


def distance(found, rank, point):
    lines = [each.points for each in found.curves if each.rank == rank]
    a, step = np.vstack([p[:-1] for p in lines]), np.vstack([np.diff(p, axis=0) for p in lines])
    share = np.clip(((point - a) * step).sum(axis=1) / ((step**2).sum(axis=1) + 1e-300), 0, 1)
    return np.linalg.norm(a + share[:, None] * step - point, axis=1).min()


def test_a_duopoly_folds_along_two_branches_of_a_hyperbola():
    model = DUOPOLY.replace(rho=0.6, mu=3.5)
    found = jd.critical_curves(model, {"x": (-1, 2), "y": (-1, 2)})
    level = (0.4 / 4.2) ** 2
    branches = [each.points for each in found.curves if each.rank == -1]
    assert len(branches) == 2
    assert np.prod(np.vstack(branches) - 0.5, axis=1) == pytest.approx(level, abs=1e-9)
    for x in (0, 0.3, 0.47, 0.53, 0.7, 1):
        point = np.array([x, 0.5 + level / (x - 0.5)])
        for rank in (-1, 0, 1):
            assert distance(found, rank, point) < 1e-3
            point = np.asarray(model(point))
    goals = [(0, 0), (0.5, 0.4), (0.75, 0.75), (0.9, 0.2), (0.66, 0.66), (0.68, 0.68)]
    assert [len(found.preimages(goal)) for goal in goals] == [4, 4, 0, 2, 4, 2]
    right = [[0.9821202173771, 0.4078094960194], [1.023860393884, 0.6282559894703]]
    assert np.allclose(found.preimages((0.9, 0.2)), right, rtol=0, atol=1e-8)


@pytest.mark.parametrize(("fold", "root"), [("x^2", 1.5**0.5), ("1.2*abs(x)", 1.25)])
def test_a_fold_at_a_zero_or_at_a_jump_of_the_determinant(fold, root):
    model = jd.loads(model_text({"x": "0.5*x + y", "y": f"-1.5 + {fold}"}, {"x": 0.1, "y": 0.1}))
    found = jd.critical_curves(model, {"x": (-3, 3), "y": (-3, 3)})
    assert [each.rank for each in found.curves] == [-1, 0, 1]
    assert abs(found.curves[0].points[:, 0]).max() < 1e-9
    assert found.curves[1].points[:, 1] == pytest.approx(-1.5, abs=1e-9)
    assert np.allclose(found.preimages((0, 0)), [[-root, root / 2], [root, -root / 2]])
    assert [len(found.preimages((0.5, y))) for y in (-1.4999, -1.5001)] == [2, 0]


def test_an_invertible_map_has_none():
    found = jd.critical_curves(HENON)
    assert not found.curves and "not seen to change" in found.notes[0]
