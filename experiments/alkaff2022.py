"""AL-Kaff, El-Metwally and Elabbasy (2022), Scientific Reports 12:20111: Holling type III."""

from typing import Any

import figures
import measures
import numpy as np
from ledger import Ledger, run

import jaxdyn as jd

NS = "neimark_sacker"


def near_interior(**values: float) -> jd.Map:
    """The paper's sweeps state no start; these begin 0.1% from the fixed point."""
    model = jd.load("holling3").replace(**values)
    return measures.start_at(model, 1.001 * measures.fixed_point(model))


def example_1(
    ledger: Ledger, case: str, model: jd.Map, sweeps: Any, printed: dict[str, Any]
) -> None:
    """Cases 1 to 3 cross one flip point in h, in a and in c."""
    record = ledger.record
    record(f"c1{case}.fixed_point", measures.fixed_point(model), printed["point"])
    for number, (name, (figure, ends, stable)) in enumerate(sweeps.items(), start=1):
        key, value = f"c{number}{case}", printed[name]
        point, _ = measures.threshold(ledger, f"{key}.flip", model, name, ends, "flip", value)
        record(f"{key}.stable_range", measures.is_stable(model, name, *stable), True)
        figures.diagram(ledger, figure, model, name, ends)
        if name == "h":
            for which in ("Gamma1", "Gamma2"):
                record(f"{key}.{which}", point.discriminants[which], printed[which])
            record(f"{key}.type", point.criticality, "supercritical")
            periods = measures.regimes(model, "h", np.linspace(ends[0], ends[1], 1000))[1]
            record(f"{key}.cascade", {2, 4, 8, 16} <= set(periods), True)
            last = round(ends[1] - 0.004, 2)
            measures.spectrum(ledger, f"{key}.h{last}", model.replace(h=last))


def flips(ledger: Ledger) -> None:
    A = near_interior(a=4, b=2, c=0.1, e=0.7, h=0.5926274349)
    sweeps = {
        "h": ("fig2", (0.58, 0.8875), (0.58, 0.5926274349)),
        "a": ("fig4", (3.4, 5.89), (3.4, 4)),
        "c": ("fig6", (0.05, 0.5529), (0.05, 0.1)),
    }
    printed = {"point": "0.191942974 7.67771896", "h": "0.5926274349", "a": "4", "c": "0.1"}
    example_1(
        ledger, "I", A, sweeps, printed | {"Gamma1": "-3.374801576", "Gamma2": "0.2675441516"}
    )
    measures.threshold(ledger, "c3I.ns", A, "c", (0.05, 0.5529), NS)
    figures.diagram(
        ledger, "fig6_zoom", near_interior(h=A.parameters["h"], c=0.53), "c", (0.533, 0.55)
    )
    B = near_interior(a=3, b=2.5, c=0.2, e=0.5, h=1.022801547)
    sweeps = {
        "h": ("fig3", (0.95, 1.43), (0.95, 1.022801547)),
        "a": ("fig5", (2.9, 4.084), (2.9, 3)),
        "c": ("fig7", (0.03, 0.39), (0.2, 0.39)),
    }
    printed = {"point": "0.2085144141 3.127716212", "h": "1.022801547", "a": "3", "c": "0.2"}
    example_1(
        ledger, "II", B, sweeps, printed | {"Gamma1": "-1.955413544", "Gamma2": "1.553116178"}
    )
    origin = A.replace(x=0, y=0)
    axis = np.linspace(0.005, 2, ledger.size(400))
    ledger.draw("fig1", jd.stability_plane(origin, {"h": axis, "c": axis}))


def set_c(ledger: Ledger) -> None:
    record, C = ledger.record, near_interior(a=1.5, b=0.5, c=0.1, e=2, h=3.75)
    record("c4I.fixed_point", measures.fixed_point(C), "0.707106781 10.60660172")
    point, _ = measures.threshold(ledger, "c4I.ns", C, "h", (3.71, 3.7948), NS, "3.7328")
    record("c4I.transversality_formula", point.slope, "0.45")
    record("c4I.Theta", point.discriminants["L"], "-0.3951153931")
    record("c4I.type", point.criticality, "supercritical")
    table = {3.7489: "-0.3909924957", 3.75: "-0.3906958052", 3.7516: "-0.3902607865"}
    for h, theta in (table | {3.7606: "-0.3877366479", 3.7948: "-0.3769148619"}).items():
        record(f"table1.h{h}", jd.discriminants(C.replace(h=h))["L"], theta)
    off = C.replace(x=0.71, y=10.6)
    found = measures.spectrum(ledger, "c4I.h3.7489", off.replace(h=3.7489))
    record("c4I.attractor_h3.7489", found, "invariant curve")
    measures.spectrum(ledger, "c4I.h3.7606", off.replace(h=3.7606))

    record("c5I.steady1", measures.is_stable(C, "a", 1.48092, 1.48175), True)
    record("c5I.steady2", measures.is_stable(C, "a", 1.52525, 1.52646), True)
    regimes = measures.regimes(C, "a", np.linspace(1.4727, 1.527, 200))[0]
    record("c5I.chaos", "chaotic" in regimes or "hyperchaotic" in regimes, True)
    record("c5I.modulus", measures.radius(C.replace(a=1.49)))

    ends = (0.082, 0.10065)
    point, there = measures.threshold(ledger, "c6I.flip", C, "c", ends, "flip", "0.09120395559")
    record("c6I.flip.fixed_point", list(point.state.values()), "0.6679877411 10.98616398")
    record("c6I.flip.charpoly", np.poly(point.multipliers)[1:].real, "1.57291 0.572910999")
    record("c6I.flip.eigenvalues", point.multipliers, "-1 0 -0.5729109977 0")
    # The paper's Gamma1 is the derivative in h, although this case varies c.
    [in_h] = measures.interior_points(there, "h", (3.7, 3.8), "flip")
    record("c6I.flip.Gamma1", in_h.discriminants["Gamma1"], "-0.5333333321")
    record("c6I.flip.Gamma2", point.discriminants["Gamma2"], "-1.339568037")
    record("c6I.flip.type", point.criticality, "subcritical")
    point, _ = measures.threshold(ledger, "c6I.ns", C, "c", ends, NS, "0.09942")
    record("c6I.ns.Theta", point.discriminants["L"], "-0.4090765553")
    stated = measures.interior(C.replace(c=0.09942))
    record("c6I.ns.fixed_point", stated.points[0], "0.704542581 10.62979151")
    record("c6I.ns.charpoly", np.poly(stated.multipliers)[1:].real, "1.38805 0.972240366")
    pair = "-0.694025 -0.7004067856 -0.694025 0.7004067856"
    record("c6I.ns.eigenvalues", stated.multipliers, pair)

    figures.diagram(ledger, "fig8", C, "h", (3.71, 3.7948))
    figures.diagram(ledger, "fig8_zoom", C, "h", (3.785, 3.7946))
    figures.portraits(ledger, "fig9", off, "h", [3.7328, 3.7489, 3.7516, 3.7606, 3.792, 3.7948])
    figures.diagram(ledger, "fig12", C, "a", (1.4727, 1.527))
    figures.diagram(ledger, "fig15", C, "c", ends)


def set_d(ledger: Ledger) -> None:
    record, D = ledger.record, near_interior(a=0.5, b=1.5, c=0.5, e=1.2, h=0.5)
    record("c4II.fixed_point", measures.fixed_point(D), "0.7745966692 0.774596669")
    point, _ = measures.threshold(ledger, "c4II.ns", D, "h", (0.4, 0.6), NS, "0.44")
    record("c4II.Theta", point.discriminants["L"], "-0.0008133888886")
    record("c4II.type", point.criticality, "supercritical")
    steps, off = np.arange(500, 581) / 1000, D.replace(x=0.8, y=0.8)
    escaped = measures.regimes(off, "h", steps, transient=0, steps=200_000)[0] == "escaped"
    record("c4II.zoom_bounded", not escaped[steps >= 0.56].all(), True)
    record("c4II.escape", steps[escaped][0])
    record("c5II.ns", bool(measures.interior_points(D, "a", (0.001, 1.068), NS)), True)
    measures.threshold(ledger, "c6II.ns", D, "c", (0.43, 0.5076), NS, "0.47819")
    record("c6II.stable_range", measures.is_stable(D, "c", 0.43, 0.5076), True)

    figures.diagram(ledger, "fig10", D, "h", (0.4, 0.58))
    figures.portraits(ledger, "fig11", off, "h", [0.44, 0.505, 0.515])
    figures.diagram(ledger, "fig13", D, "a", (0.001, 1.068))
    figures.portraits(ledger, "fig14", off, "a", [0.1, 0.5, 1])
    figures.diagram(ledger, "fig16", D, "c", (0.43, 0.5076))
    figures.diagram(ledger, "fig16_zoom", D, "c", (0.48, 0.505))


def control(ledger: Ledger) -> None:
    record, model = ledger.record, near_interior(a=9, b=2, c=0.25, e=0.5, h=0.5)
    linear, design = (
        jd.control.linearize(model, "ogy", via="c"),
        measures.controller_for(model, "ogy", "c"),
    )
    record("ogy.fixed_point", linear.points[0], "0.2672612419 9.621404709")
    record("ogy.unstable", measures.radius(model) > 1, True)
    record("ogy.J", linear.A[0], "-2.375 -0.125 7.875 1")
    record("ogy.C", linear.B[0], "0 -4.810702355")
    record(
        "ogy.controllability", linear.controllability, "0 -0.6013377944 -4.810702355 4.810702355"
    )
    record("ogy.eq29", linear.A[0, 1, 1], "-1")
    base, first, second = (np.poly(linear.multipliers(g)).real for g in ([0, 0], [1, 0], [0, 1]))
    terms = [base[1], second[1] - base[1], base[2], second[2] - base[2], first[2] - base[2]]
    record("ogy.eq30", terms, "1.375 -4.810702355 -1.390625 -11.42541809 0.6013377944")
    chosen = design(gains=(1.55, None))
    lines, vertices = chosen.region.lines, chosen.region.vertices
    measures.record_region(ledger, "ogy", chosen)
    printed = {
        "H1": "6.614715735 1.765625",
        "H2": "11.42541809 2.390625",
        "H3": "16.23612044 -0.984375",
    }
    for (name, text), line in zip(printed.items(), lines[[2, 0, 1]]):
        record(f"ogy.{name}", line * [1, -1, -1] * np.sign(line[0]), f"0.6013377944 {text}")
    record("ogy.rho1_breakpoints", np.sort(vertices[:, 0]), "1.50705645 6.080193252 17.30516545")
    slopes = (
        "0.05263157893 -0.2092374195 0.03703703703706 0.06062870768 0.09090909096 -0.2669237909"
    )
    record("ogy.slopes", -lines[:, [0, 2]] / lines[:, [1]], slopes)
    record("ogy.rho2_interval", chosen.region.interval, "-0.1260146999 0.1180361151")
    record("ogy.rho2_zero", design(gains=(1.55, 0)).stable, True)
    record("ogy.rho2_good", design(gains=(1.55, -0.127)).spectral_radius)
    ledger.draw("fig17", chosen)
    figures.diagram(ledger, "fig18", chosen.closed_loop, "k2", (-0.16, 0.3))
    for rho1 in (2, 3, 4):  # the text does not give the values of this figure
        figures.diagram(
            ledger, f"fig19_{rho1}", chosen.closed_loop.replace(k1=rho1), "k2", (-0.12, 0.3)
        )


def reproduce(ledger: Ledger) -> None:
    flips(ledger)
    set_c(ledger)
    set_d(ledger)
    control(ledger)
    figures.plane(ledger, near_interior(c=0.3, h=0.7), {"h": (0.4, 1.4), "c": (0.05, 0.6)})


if __name__ == "__main__":
    run({"alkaff2022": reproduce})
