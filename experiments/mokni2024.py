"""Mokni and Ch-Chaoui (2024), Miskolc University Press: Holling type IV with harvesting."""

import figures
import measures
import numpy as np
from ledger import Ledger, run

import jaxdyn as jd

MODEL = jd.load("holling4_harvest").replace(alpha=0.19, beta=1, a=1e-4, b=0.75, d=0.3, c=0.25)
RANGE, NS = (0.1, 3.2), "neimark_sacker"


def fixed_points(ledger: Ledger) -> None:
    record, x = ledger.record, np.polynomial.Polynomial([0, 1])
    alpha, beta, a, b, d = (MODEL.parameters[name] for name in ("alpha", "beta", "a", "b", "d"))
    # The prey equation at y = x/d, cleared of fractions.
    quartic = d * (x**2 + alpha * (x + beta)) * ((x - 1) * (x + b) + a) + alpha * x * (x + b)
    record("quartic", quartic.coef[::-1])
    record("fixed_point", measures.fixed_point(MODEL), "0.4 1.35")
    [axis] = [cycle.states[0] for cycle in jd.cycles(MODEL).cycles if cycle.states[0]["y"] == 0]
    record("boundary_point", axis["x"])
    record("theorem1_hypothesis", 1 - measures.jacobian(MODEL)[0, 0] > 2, True)


def bifurcations(ledger: Ledger) -> None:
    record, other = ledger.record, MODEL.replace(b=1)
    point, there = measures.threshold(ledger, "ns", MODEL, "c", RANGE, NS, "0.300")
    record("ns.bracket", 0.25 < point.parameters["c"] < 0.3, True)
    record("ns.N", point.discriminants["L"], "-0.0081364312")
    record("ns.N_quadratic_only", jd.discriminants(measures.without_cubic_terms(there))["L"])
    record("ns.type", point.criticality, "supercritical")
    record("stable_above_3", measures.is_stable(MODEL, "c", 3, 6), True)
    for figure, c, label in (("fig1", 0.3, "fixed point"), ("fig2", 0.25, "invariant curve")):
        record(f"attractor.c{c}", measures.spectrum(ledger, f"c{c}", MODEL.replace(c=c)), label)
        figures.portraits(ledger, figure, MODEL, "c", [c])
    measures.threshold(ledger, "flip_b0.75", MODEL, "c", RANGE, "flip")
    measures.threshold(ledger, "ns_b1", other, "c", RANGE, NS)
    point, _ = measures.threshold(ledger, "flip_b1", other, "c", RANGE, "flip")
    record("flip_b1.exists", point.kind == "flip", True)
    record("flip_b1.sigma", [point.discriminants[name] for name in ("Gamma1", "Gamma2")])
    measures.spectrum(ledger, "b1.c3.5", other.replace(c=3.5))
    figures.diagram(ledger, "fig3", other, "c", (0.1, 4))


def control(ledger: Ledger) -> None:
    record = ledger.record
    chosen = jd.control.design(MODEL, "feedback", via="y", gains=(-0.2, 0.35))
    measures.record_region(ledger, "control", chosen)
    record("control.jacobian", measures.jacobian(MODEL))
    record("control.gain_stabilises", chosen.stable, True)
    record("control.gain_radius", chosen.spectral_radius)
    rounded = jd.control.feedback(MODEL, chosen.gains, via="y", target={"x": 0.4, "y": 1.35})
    record("control.rounded_target", jd.orbit(rounded).states[-1], "0.4 1.35")
    record("control.settling", [chosen.response.settling(tolerance) for tolerance in (1e-3, 1e-6)])
    record("control.settling_claim", None, "150")  # no tolerance or switch-on time is printed
    ledger.draw("fig4_5", chosen)


def reproduce(ledger: Ledger) -> None:
    fixed_points(ledger)
    bifurcations(ledger)
    control(ledger)
    figures.plane(ledger, MODEL, {"c": (0.2, 3.6), "d": (0.2, 0.6)})


if __name__ == "__main__":
    run({"mokni2024": reproduce})
