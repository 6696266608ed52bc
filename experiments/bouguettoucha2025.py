"""Bouguettoucha, Boukhalfa and Abdelouahab (2025), doi:10.58205/jiamcs.v5i1.1873."""

from typing import Any

import figures
import jax
import measures
import numpy as np
from ledger import Ledger, run
from matplotlib.figure import Figure

import jaxdyn as jd

MODEL = jd.load("rosenzweig_macarthur").replace(r=2.8, K=0.2168, x=0.176, y=0.5259)
STARTS = {
    0.2171: [(0.1749, 0.5278), (0.2505, 0.1405), (0.1931, 0)],
    0.47: [(0.1831, 0.9633), (0.175, 1.4346), (0.5886, 0)],
}
CLASSES = ["periodic", "quasi-periodic", "chaotic", "hyperchaotic", "escaped"]


@jax.jit
def taylor(model: jd.Map, state: Any) -> tuple[Any, Any]:
    """Return the second and third derivatives in (x, y, K)."""
    hessian = jax.hessian(lambda u: model.replace(K=u[2])(u[:2]))
    u = jax.numpy.append(state, model.parameters["K"])
    return hessian(u), jax.jacfwd(hessian)(u)


def bifurcations(ledger: Ledger) -> None:
    record, ends, here = ledger.record, (0.18, 0.6), measures.interior(MODEL)
    record("fixed_point", here.points[0], "0.175 0.5249")
    record("jacobian", measures.jacobian(MODEL), "-1.1522 -0.18 1.6795 1")
    record("eigenvalues_example", here.multipliers, "-1.0 0 0.8489 0")
    second, third = map(np.asarray, taylor(MODEL, here.points[0]))
    record("taylor", (second[:, 0, :2] / [2, 1]).ravel(), "-12.4215 -0.8229 -1.9195 3.2")
    record("taylor_K", [second[0, 0, 2], third[0, 0, 0, 2] / 2], "20.8501 59.5716")
    # These two come without their transformation.
    record("centre_manifold", None, "0.8055 -11.2991")
    record("reduced_map", None, "-15.3803 23.8379 -163.5835 -269.3474 -144.6623")
    point, there = measures.threshold(ledger, "flip", MODEL, "K", ends, "flip", "0.2168")
    record("flip.lambda2_formula", point.multipliers[1].real, "0.8486486486")
    record("flip.Gamma1", point.discriminants["Gamma1"], "23.8379")
    values, vectors = np.linalg.eig(measures.jacobian(there))
    mixed = np.asarray(taylor(there, measures.fixed_point(there))[0])[:, :2, 2]
    frozen = np.diag(np.linalg.solve(vectors, mixed @ vectors)).real
    record("flip.Gamma1_frozen", frozen[values.real.argmin()])
    record("flip.Gamma2", point.discriminants["Gamma2"], "91.8928")
    record("flip.type", point.criticality, "supercritical")
    point, _ = measures.threshold(ledger, "ns", MODEL, "K", ends, "neimark_sacker")
    record("ns.transversality_formula", point.slope, "2.6254545455")
    record("ns.type", point.criticality)

    def only_point(model: jd.Map, ranges: Any) -> Any:
        return jd.bifurcations(model, ranges, from_initial=True).points[0]

    prey_only = MODEL.replace(K=0.15, x=0.15, y=0)
    record("transcritical", only_point(prey_only, {"K": (0.1, 0.4)}).parameters["K"], "0.28")
    record("P2_flip", only_point(prey_only, {"r": (1.5, 3)}).coefficient, "0.5")
    record("P1_flip", only_point(MODEL.replace(x=0, y=0), {"m": (0.5, 2.5)}).coefficient, "0.5")


def classes(values: Any) -> np.ndarray:
    names = measures.regimes(MODEL, "K", values, transient=20_000, steps=50_000)[0]
    return np.where(names == "fixed", "periodic", np.char.replace(names, "quasi", "quasi-"))


def attractors(ledger: Ledger) -> None:
    record = ledger.record
    periodic, quasi, chaotic, hyper, _ = CLASSES
    rows: list[Any] = [((0.164, 0.2169), chaotic), (0.217, quasi), ((0.217, 0.399), periodic)]
    rows += [((0.3992, 0.437), chaotic), (0.438, quasi), ((0.438, 0.442), periodic), (0.457, quasi)]
    rows += [((0.457, 0.477), periodic), ((0.477, 0.538), chaotic), ((0.538, 0.5816), hyper)]
    for number, (K, printed) in enumerate(rows, start=1):
        key = f"table.row{number}"
        found = classes(np.linspace(K[0], K[1], 201)[1::2] if isinstance(K, tuple) else [K])
        shares = [np.mean(found == name) for name in CLASSES]
        # A range agrees when four in five of its values have the stated type.
        record(key, CLASSES[np.argmax(shares)], printed, agree=np.mean(found == printed) >= 0.8)
        if isinstance(K, tuple):
            record(f"{key}.shares", shares)
        else:
            measures.spectrum(ledger, key, MODEL.replace(K=K))
    for K in (0.18, 0.3, 0.42, 0.44, 0.49, 0.56, 0.58):
        measures.spectrum(ledger, f"K{K}", MODEL.replace(K=K))
    grid = np.arange(4500, 5900) / 1e4
    regime, period = measures.regimes(MODEL, "K", grid, transient=20_000)
    record("table.upper_end", grid[regime != "escaped"][-1], "0.5816")
    record("period7_window", grid[period == 7][[0, -1]])

    figures.diagram(ledger, "fig3.1ac", MODEL, "K", (0.1, 0.55))
    grid = np.linspace(0.18, 0.55, ledger.size(400))
    matrices = np.array([measures.jacobian(MODEL.replace(K=K)) for K in grid])
    figure = Figure(figsize=(5, 3.2), layout="constrained")
    ax = figure.add_subplot(xlabel="K", ylabel="trace² − 4 det")
    ax.plot(grid, np.trace(matrices, axis1=1, axis2=2) ** 2 - 4 * np.linalg.det(matrices))
    ax.axhline(0, color="0.6", lw=0.7)
    ledger.draw("fig3.1b", figure)


def coexistence(ledger: Ledger) -> None:
    record, curve = ledger.record, "invariant curve"
    stated = {0.2171: ["chaotic", "periodic", curve], 0.47: ["period-7", "periodic", curve]}
    for figure, (K, starts) in enumerate(STARTS.items()):
        model = MODEL.replace(K=K)
        for number, (start, printed) in enumerate(zip(starts, stated[K]), start=1):
            key, started = f"coexist.K{K}.ic{number}", measures.start_at(model, start)
            found = measures.spectrum(ledger, key, started) + " on the prey axis" * (start[1] == 0)
            record(key, found, printed, agree=found.startswith(printed.removesuffix("ic")))
            ledger.draw(f"fig3.{figure + 3}_start{number}", jd.orbit(started, steps=3000))
        figures.diagram(ledger, f"fig3.2{'ab'[figure]}", MODEL, "K", (0.1, 0.55), starts=starts)
        side = max(60, ledger.size(600))
        axes = {"x": np.linspace(0.001, 1.4 * K, side), "y": np.linspace(0.001, 5 * K, side)}
        basins = jd.basins(model, axes, progress=False)
        ledger.draw(f"basins_K{K}", basins)
        record(f"coexist.K{K}", sum(not each.extinct for each in basins.attractors) > 1, True)
        if K == 0.47:
            record("coexist.K0.47.cycle7", basins.attractors[0].points)
        else:
            record("coexist.K0.2171.period2", any(a.period == 2 for a in basins.attractors), True)
            [cycle] = jd.cycles(model, {"y": (0.4, 0.7)}, period=2).cycles
            record("coexist.K0.2171.cycle2", cycle.points)


def control(ledger: Ledger) -> None:
    record, linear = ledger.record, jd.control.linearize(MODEL, "ogy", via="K")
    values, right = (each.real for each in np.linalg.eig(linear.A[0]))
    right = right[:, values.argsort()] * np.sign(right[0, values.argsort()]) * [-1, 1]
    left = np.linalg.inv(right)
    record("ogy.B", linear.B[0], "1.8243 0")
    record("ogy.eigenvalues", values.astype(complex), "-1.0011 0 0.8489 0")
    record("ogy.right_eigenvectors", right.T, "-0.766 0.6429 0.0896 -0.996")
    unit_left = left / np.linalg.norm(left, axis=1, keepdims=True)
    record("ogy.left_eigenvectors", unit_left, "-0.996 -0.0896 -0.6429 -0.766")
    record("ogy.A11_formula", linear.A[0, 0, 0], "-0.720295203")
    record("ogy.det_controllability", np.linalg.det(linear.controllability), "39.5735383922")
    ogy = jd.control.design(MODEL, "ogy", via="K", start=100)
    record("ogy.gain", ogy.gains)
    record("ogy.max_perturbation", ogy.largest_input)
    record("ogy.perturbation_order", 1e-4 <= ogy.largest_input < 1e-3, True)
    record("ogy.errors", ogy.response.errors[100:102])
    record("ogy.one_step", ogy.response.errors[101] < 0.1 * ogy.response.errors[100], True)
    record("ogy.settling", [ogy.response.settling(tolerance, 100) for tolerance in (1e-4, 1e-6)])

    design = measures.controller_for(MODEL, "feedback", "x")
    chosen = design(gains=(0.02, 0.24))
    printed = ["0.5954 1.2814", "0 0.00002545", "1.1908 0.0012"]
    for number, ((u, v, w), text) in enumerate(zip(chosen.region.lines, printed), start=1):
        record(f"feedback.L{number}", [-u / v, -w / v], text)
    measures.record_region(ledger, "feedback", chosen)
    record("feedback.eigenvalues", chosen.multipliers)
    record("feedback.gain_stabilises", chosen.stable, True)
    record("feedback.settling", [chosen.response.settling(tolerance) for tolerance in (1e-4, 1e-6)])
    record("feedback.25_steps", chosen.response.errors[25] < 0.01 * chosen.response.errors[0], True)
    record(
        "ogy_faster",
        ogy.settling_steps < design(gains=chosen.gains, start=100).settling_steps,
        True,
    )
    ledger.draw("fig4.1", ogy)
    ledger.draw("fig4.2_4.3", chosen)


def reproduce(ledger: Ledger) -> None:
    bifurcations(ledger)
    attractors(ledger)
    coexistence(ledger)
    control(ledger)
    figures.plane(ledger, MODEL, {"K": (0.15, 0.6), "r": (2, 3)})


if __name__ == "__main__":
    run({"bouguettoucha2025": reproduce})
