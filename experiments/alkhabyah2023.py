"""Al Khabyah, Ahmed, Akram and Akhtar (2023), doi:10.3934/math.2023408: a strong Allee effect."""

from typing import Any

import figures
import measures
import numpy as np
from ledger import Ledger, run

import jaxdyn as jd

NS = jd.load("allee").replace(alpha=0.2, k=1.3, omega=1, eta=0.6, sigma=0.5, x=0.7, y=0.2)
FLIP = NS.replace(alpha=0.5, omega=0.83, eta=0.65, x=0.95, y=0.01)
RHO = 0.95


def example(ledger: Ledger, key: str, model: jd.Map, kind: str, ends: Any, printed: Any) -> Any:
    """Record what both examples print: the point, and the threshold with and without control."""
    record = ledger.record
    record(f"{key}.fixed_point", measures.fixed_point(model), printed[0])
    # The trace is 2 - S delta, and the determinant 1 - S delta + T delta^2.
    flow = measures.jacobian(model.replace(delta=1)) - np.eye(2)
    record(f"{key}.S_T", [-np.trace(flow), np.linalg.det(flow)])
    point, _ = measures.threshold(ledger, key, model, "delta", ends, kind, printed[1])
    record(f"{key}.eigenvalues", point.multipliers, printed[2])
    [moved] = measures.interior_points(jd.control.hybrid(model, RHO), "delta", ends, kind)
    record(f"{key}.hybrid", moved.parameters["delta"], printed[3])
    return point


def neimark_sacker(ledger: Ledger) -> None:
    record = ledger.record
    printed = "0.714286 0.19102", "3.1746", "0.740849 -0.671672 0.740849 0.671672", "3.34169"
    point = example(ledger, "ns", NS, "neimark_sacker", (2.1, 5.1), printed)
    record("ns.transversality_formula", point.slope, "0.0816326531")
    record("ns.L", point.discriminants["L"], "-14.2754")
    record("ns.type", point.criticality, "supercritical")
    curve = "invariant curve"
    stated = {
        3.17: "fixed point",
        3.18: curve,
        3.21: curve,
        4.15: "periodic",
        4.3: curve,
        4.95: "chaotic",
    }
    for delta, label in stated.items():
        found = measures.spectrum(ledger, f"fig2.delta{delta}", NS.replace(delta=delta))
        record(f"fig2.delta{delta}.type", found, label, agree=label.removesuffix("ic") in found)
    figures.diagram(ledger, "fig1abe", NS, "delta", (2.1, 5.1))
    figures.diagram(ledger, "fig1cd", jd.control.hybrid(NS, RHO), "delta", (2.1, 5.1))
    figures.portraits(ledger, "fig2", NS, "delta", list(stated))


def flip(ledger: Ledger) -> None:
    record = ledger.record
    printed = "0.990099 0.00630821", "4.23443", "-1 0 0.986766 0", "4.4573"
    point = example(ledger, "flip", FLIP, "flip", (4.1, 5.5), printed)
    # This paper's l1 and l2 are twice the usual discriminants.
    record("flip.l1_l2", [2 * point.discriminants[name] for name in ("Gamma1", "Gamma2")])
    record("flip.type", point.criticality)
    axis = FLIP.replace(delta=4.5, x=0.85, y=0)
    on_axis = jd.bifurcations(axis, {"delta": (4.1, 5.5)}, period=2, from_initial=True).points
    where = {each.kind: each.parameters["delta"] for each in on_axis}
    record("flip.axis_cycle_stable_from", where["branch"])
    record("flip.axis_cycle_doubles", where["flip"])
    for delta in (4.5, 5.5):
        measures.spectrum(ledger, f"fig3.delta{delta}", FLIP.replace(delta=delta))
    figures.diagram(ledger, "fig3ac", FLIP, "delta", (4.1, 5.5))
    figures.diagram(ledger, "fig3b", jd.control.hybrid(FLIP, RHO), "delta", (4.1, 5.5))


def allee_effect(ledger: Ledger) -> None:
    record, points, steps = ledger.record, {}, {}
    for key, model in {"allee": NS, "no_allee": jd.load("no_allee")}.items():
        model = model.replace(delta=3.1)
        points[key] = measures.fixed_point(model)
        steps[key] = measures.settling(
            jd.orbit(model, steps=3000).states, points[key], (1e-3, 1e-6)
        )
        record(f"s53.{key}_radius", measures.radius(model))
        record(f"s53.{key}_settling", steps[key])
        ledger.draw(f"fig4_{key}", jd.orbit(model, steps=300))
    record("s53.fixed_point", points["allee"], "0.724286 0.19102")
    record("s53.no_allee_fixed_point", points["no_allee"], "0.198556 1.2208")
    change = points["allee"] - points["no_allee"]
    record("s53.prey_increases", change[0] > 1e-9, True)
    record("s53.predator_decreases", change[1] < -1e-9, True)
    record("s53.slower", steps["allee"] > steps["no_allee"], True)


def reproduce(ledger: Ledger) -> None:
    neimark_sacker(ledger)
    flip(ledger)
    allee_effect(ledger)
    figures.plane(ledger, NS, {"delta": (2, 5.5), "sigma": (0.42, 0.6)})


if __name__ == "__main__":
    run({"alkhabyah2023": reproduce})
