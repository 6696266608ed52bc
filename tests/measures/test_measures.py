"""Statistics, dimensions and entropies, against closed forms and plain sums."""

import json

import numpy as np
import pytest
from helpers import CIRCLE, HENON, LOGISTIC, model_text

import jaxdyn as jd
from jaxdyn.measures import entropies, templates

DELAYED = jd.loads(
    model_text(
        {"x": "r*x*(1 - y)", "y": "x"}, {"x": 0.3, "y": 0.3}, {"r": 2.1}, define={"g": "log(1 - y)"}
    )
)
STATISTICS = ["mean", "sd", "min", "max"]
ENTROPIES = ["approximate_entropy", "sample_entropy", "permutation_entropy"]
ENTROPIES += ["permutation_entropy4", "permutation_entropy5", "spectral_entropy", "c0"]


def measured(model, statistics, name="x", **run):
    found = jd.lyapunov(model, measure=[f"{each}:{name}" for each in statistics], **run)
    return [found.measures[f"{each}_{name}"] for each in statistics]


def test_a_closed_curve():
    run = {"transient": 5000}
    x = measured(DELAYED, STATISTICS + ENTROPIES, **run)
    assert x[:2] == pytest.approx([0.4715600837454, 0.2161415788523], abs=5e-5)
    assert x[2:4] == pytest.approx([0.1961367395118, 0.8062890655208], abs=1e-6)
    right = [0.1768088932223, 0.2137879737206, 0.8392024756743, 0.7220367586079]
    assert x[4:] == pytest.approx(
        [*right, 0.6096968670059, 0.1261745984021, 0.0287147564416], abs=1e-8
    )
    g = measured(DELAYED, STATISTICS, "g", **run)
    assert g == pytest.approx(
        [-np.log(2.1), 0.4830585635713, -1.641388259573, -0.218326098287], abs=5e-5
    )
    dimensions = jd.scan(DELAYED, r=[1.5, 2.1, 2.27, 2.5], steps=100_000, measure="kaplan_yorke")
    assert np.allclose(dimensions.kaplan_yorke, [0, 1, 1.1475, np.nan], atol=0.003, equal_nan=True)


def test_a_fixed_point_a_long_cycle_and_full_chaos():
    model, names = LOGISTIC.replace(x=0.3), STATISTICS + ENTROPIES + ["zero_one"]
    run = {"transient": 20_000, "window": 1000}
    point = 1 - 1 / 2.8
    assert measured(model.replace(r=2.8), names, **run) == pytest.approx(
        [point, 0, point, point, *[0] * 8], abs=1e-9
    )
    cycle = measured(model.replace(r=3.5698), names, **run)
    right = [0.6476022953132, 0.2163381523162, 0.3426401163065, 0.8924499957775, 0.1563463004974]
    right += [0.1643937950187, 0.7737044937688, 0.4362081094563, 0.4343471673674, 0.06813850492693]
    assert cycle[:-1] == pytest.approx([*right, 0.009208229262647], abs=1e-8) and cycle[-1] < 0.1
    chaos = measured(model.replace(r=4), names, steps=10**6, transient=20_000)
    assert chaos[:4] == pytest.approx([0.5, 8**-0.5, 0, 1], abs=2e-3) and chaos[-1] > 0.95
    assert (
        abs(np.array(chaos)[[4, 5, 9, 10]] - [0.6558, 0.6371, 0.9384, 0.3336])
        < [0.016, 0.031, 0.012, 0.048]
    ).all()
    orders = measured(model.replace(r=4), ENTROPIES[2:5], window=10**6)
    assert orders == pytest.approx([0.8314454838586, 0.7391144590311, 0.6798485351929], abs=3e-3)


@pytest.mark.parametrize("seed", range(12))
def test_templates_are_matched_as_by_comparing_every_pair(seed, monkeypatch):
    def refuse(_):
        raise templates.UnsupportedError

    if seed in (4, 6):
        monkeypatch.setattr(templates, "_compiled", refuse)
    random = np.random.default_rng(seed)
    size, period = int(random.integers(32, 400)), int(random.integers(2, 9)) * (seed % 2)
    series = np.resize(random.normal(size=period or size).round(1), size)
    near = abs(series[:, None] - series) <= 0.2 * series.std()
    short = near[:-1, :-1] & near[1:, 1:]
    long = short[:-1, :-1] & near[2:, 2:]
    approximate = np.log(short.mean(axis=1)).mean() - np.log(long.mean(axis=1)).mean()
    assert entropies.approximate_entropy(series[None], period) == pytest.approx(
        approximate, abs=1e-12
    )
    if (triples := long.sum() - len(long)) > 0:
        sample = np.log((short[:-1, :-1].sum() - len(long)) / triples)
        assert entropies.sample_entropy(series[None], period) == pytest.approx(sample, abs=1e-12)


@pytest.mark.parametrize("unit", [1e-170, 1e153])
def test_the_templates_of_many_series_match_alike_in_any_unit(unit):
    series = np.random.default_rng(0).random((7, 3000))
    singly = np.hstack([templates.pairs(row[None], 0.2) for row in series])
    assert np.array_equal(templates.pairs(series * unit, 0.2), singly)


@pytest.mark.parametrize("options", [{}, {"backend": "xla"}, {"dtype": "float32"}])
def test_a_scan_has_the_statistics_of_the_plain_orbit(options):
    values = [1.9, 2.05, 2.177, 2.5]
    found = jd.scan(DELAYED, r=values, measure="mean:x,sd:g,max:x", steps=3500, **options)
    for i, r in enumerate(values[:3]):
        x, g = jd.orbit(DELAYED, r=r, transient=1000, steps=3499, show="x,g").states.T
        ours = [found[name][i] for name in ("mean_x", "sd_g", "max_x")]
        assert ours == pytest.approx(
            [x.mean(), g.std(), x.max()], abs=2e-4 if "dtype" in options else 1e-7
        )
    assert np.isnan(found.mean_x[3])


@pytest.mark.parametrize("steps", [1, 2, 95, 198])
def test_statistics_count_each_step_once(steps):
    counter = jd.loads(model_text({"x": "x + a"}, {"x": 0}, {"a": 1}))
    measures = [f"{each}:x" for each in STATISTICS]
    found = jd.scan(counter, a=[1], measure=measures, transient=7, steps=steps)
    x = 7 + np.arange(steps)
    ours = [found[f"{each}_x"].item() for each in STATISTICS]
    assert ours == pytest.approx([x.mean(), x.std(), x.min(), x.max()], rel=1e-12)


def test_a_measure_leaves_a_chaotic_orbit_as_it_is():
    # The product that gives x could fuse with a sum of the next step, and round differently.
    equations = {"x": "a*x*(1 - x)", "y": "x*(2 - y)/(x + 0.7)"}
    model = jd.loads(model_text(equations, {"x": 0.3, "y": 0.2}, {"a": 3.8}))
    plain, measured = (jd.scan(model, a=[3.7, 3.9], measure=each) for each in ((), "mean:y"))
    assert np.array_equal(plain.lyapunov, measured.lyapunov)


def test_a_small_scatter_survives_beside_a_large_mean():
    model = jd.loads(model_text({"x": "3.9*x*(1 - x)"}, {"x": 0.3}, define={"far": "1e9 + x"}))
    found = jd.lyapunov(model, measure="sd:far,sd:x").measures
    assert found["sd_far"] == pytest.approx(found["sd_x"], rel=1e-6)


@pytest.mark.parametrize("r", [1.5, 3.2])
def test_a_seasonal_map_is_measured_at_every_step(r):
    """Along any bounded orbit of this Ricker map, the mean of x is the mean growth rate."""
    [mean] = measured(jd.load("seasonal_ricker").replace(r=r), ["mean"], steps=120_000)
    assert mean == pytest.approx(r, abs=1e-4)


def test_the_mean_of_an_angle_is_circular():
    model = CIRCLE.replace(Omega=0, K=2.1, x=0.1)  # a 2-cycle on both sides of the seam
    mean, sd = measured(model, ["mean", "sd"])
    assert min(mean, 1 - mean) < 1e-9 and 0.01 < sd < 0.2


def test_measures_are_stored_resumed_exported_and_drawn(tmp_path):
    axes, path = {"a": np.linspace(0.2, 1.4, 9), "b": np.linspace(0.1, 0.3, 5)}, tmp_path / "a.zarr"
    wanted = "mean:x,sample_entropy:y"
    stored = jd.scan(HENON, axes, measure=wanted, window=200, out=path, chunk=7)
    whole = jd.scan(HENON, axes, measure=wanted, window=200, out=tmp_path / "a.csv")
    assert np.array_equal(stored.sample_entropy_y, whole.sample_entropy_y, equal_nan=True)
    assert "mean_x" in (tmp_path / "a.csv").read_text().partition("\n")[0]
    for other, match in (
        ({"measure": "mean:x"}, "sample_entropy_y"),
        ({"measure": wanted}, "window"),
    ):
        with pytest.raises(jd.InputError, match=match):
            jd.scan(HENON, axes, out=path, **other)
    assert "Mean of x" in [ax.get_title() for ax in jd.plot.figure(stored).axes]


def test_a_diagram_runs_along_an_initial_value():
    model = jd.loads(model_text({"x": "a*x - x^3"}, {"x": 0.5}, {"a": 1.25}))
    found = jd.orbit_diagram(model, x=[-0.8, -0.1, 0.3], measure="mean:x")
    assert found.measures["mean_x"][0] == pytest.approx([-0.5, -0.5, 0.5])
    assert json.dumps(found.to_dict()["measures"]) and "mean_x" in found.to_pandas()


@pytest.mark.parametrize(
    ("item", "message"),
    [
        ("meen:x", "Did you mean 'mean'"),
        ("mean", "as in mean:x"),
        ("sd:z", "'z'"),
        ("sync_error", "no .network"),
    ],
)
def test_an_unknown_measure_is_refused(item, message):
    with pytest.raises(jd.InputError, match=message):
        jd.scan(HENON, a=np.linspace(0, 1, 10**6), measure=item)
