"""Mokni, Ben Ali and Ch-Chaoui (2023), doi:10.23939/mmc2023.02.593: a Holling-Tanner map."""

import figures
import measures
import numpy as np
from ledger import Ledger, run

import jaxdyn as jd

# The paper's list of values leaves K out; K = 2 recovers its control coefficient to every digit.
MODEL = jd.load("holling_tanner").replace(r=0.5, delta=3, m=5, A=3.5, K=2, h=2.5, s=0.76)


def fixed_points(ledger: Ledger) -> None:
    record, p = ledger.record, MODEL.parameters
    record("parameters", [p[k] for k in ("r", "delta", "m", "A", "K", "h")], "0.5 3 5 3.5 2.5")
    growth, point = np.expm1(p["r"] * p["delta"]), measures.fixed_point(MODEL)
    record("beta", growth / p["K"])
    record("fixed_point", point, "0.7 0.28")
    record("lemma1", point[0], "1.3742815855")
    [axis] = [cycle for cycle in jd.cycles(MODEL).cycles if cycle.states[0]["y"] == 0]
    record("boundary_eigenvalues", axis.multipliers, "0.2231301601 0 1 0")
    record("jacobian", measures.jacobian(MODEL))
    phi, beta, x = round(growth / p["r"], 2), round(growth / p["K"], 2), round(point[0], 1)
    record("control.rounded_a12", phi * p["m"] * x / (p["A"] + x) / (1 + beta * x), "2.61496844")


def bifurcations(ledger: Ledger) -> None:
    record = ledger.record
    point, there = measures.threshold(ledger, "ns", MODEL, "s", (0.1, 5), "neimark_sacker")
    record("ns.onset_range", not measures.is_stable(MODEL, "s", 0.64, 0.69), True)
    record("ns.L", point.discriminants["L"], "0.0961179847")
    record("ns.L_quadratic_only", jd.discriminants(measures.without_cubic_terms(there))["L"])
    record("ns.type", point.criticality, "supercritical")
    record("flip.exists", bool(measures.interior_points(MODEL, "s", (0.001, 5), "flip")), True)
    for s in (0.64, 0.69, 0.76):
        record(f"spectral_radius.s{s}", measures.radius(MODEL.replace(s=s)))
    for s in (0.76, 2):
        record(f"attractor.s{s}", measures.spectrum(ledger, f"s{s}", MODEL.replace(s=s)), "chaotic")
    figures.portraits(ledger, "fig1", MODEL, "s", [0.64, 0.65, 0.66, 0.68, 0.69])
    figures.diagram(ledger, "fig3a", MODEL, "s", (0.05, 2))


def control(ledger: Ledger) -> None:
    record, design = ledger.record, measures.controller_for(MODEL, "feedback", "y")
    chosen = design(gains=(0.2, -0.1))
    measures.record_region(ledger, "control", chosen)
    printed = ["2.61496844 -0.6135971594 -0.001760686", "2.61496844 0.386402841 -1.28587932"]
    printed += ["2.61496844 -1.6135971594 -2.717642052"]
    for number, (line, text) in enumerate(zip(chosen.region.lines, printed), start=1):
        record(f"control.L{number}", line * [1, 1, -1] * np.sign(line[0]), text)
    record("control.gain_stabilises", chosen.stable, True)
    record("control.gain_radius", chosen.spectral_radius)
    lines = np.array([text.split() for text in printed], float) * [1, 1, -1]
    corners = np.cross(np.roll(lines, 1, axis=0), np.roll(lines, -1, axis=0))
    sides = (lines @ [*chosen.gains, 1]) * (lines * corners / corners[:, 2:]).sum(axis=1)
    record("control.gain_in_printed_triangle", bool((sides > 0).all()), True)
    rounded = jd.control.feedback(MODEL, chosen.gains, via="y", target={"x": 0.7, "y": 0.28})
    record("control.rounded_target", jd.orbit(rounded).states[-1], "0.7 0.28")
    record("control.fig3b", design(gains=(None, 1)).region.interval, "0.57 1")
    late = measures.controller_for(MODEL.replace(s=2), "feedback", "y")
    stable = late(gains=(-0.8, -1.9)).region.intervals[1]
    record("control.fig3c", any(low < -1.8 and high > -2 for low, high in stable), True)
    record("control.fig3d", late(gains=(0, None)).region.interval)
    ledger.draw("fig2", chosen)
    loop = chosen.closed_loop
    # The printed range of Fig. 3b is unstable, so ours reaches out to the stable gains as well.
    figures.diagram(ledger, "fig3b", loop.replace(k2=1), "k1", (-0.4, 1))
    figures.diagram(ledger, "fig3c", loop.replace(s=2, k1=-0.8), "k2", (-2, -1.8))
    figures.diagram(ledger, "fig3d", loop.replace(s=2, k1=0), "k2", (-2, 0.5))


def reproduce(ledger: Ledger) -> None:
    fixed_points(ledger)
    bifurcations(ledger)
    control(ledger)
    figures.plane(ledger, MODEL, {"s": (0.05, 3), "m": (4.5, 5.4)})


if __name__ == "__main__":
    run({"mokni2023": reproduce})
