"""The Rosenzweig-MacArthur plane explained: its tongues, and where its attractor is lost.

python experiments/tongues_and_crisis.py [--quick] [--out FOLDER]
"""

import numpy as np
from ledger import Ledger, run

import jaxdyn as jd

MODEL = jd.load("rosenzweig_macarthur").replace(K=0.55)
RANGES = {"K": (0.39, 0.6), "r": (2.0, 3.0)}
RATIOS = ("1/7", "1/8", "1/9", "1/10")


def reproduce(ledger: Ledger) -> None:
    axes = {name: np.linspace(*ends, ledger.size(1000)) for name, ends in RANGES.items()}
    figure = jd.plot.figure(jd.scan(MODEL, axes, rotation=True), panels="rotation", size=(8, 6))
    [ax] = figure.axes
    for ratio in RATIOS:
        tongue = jd.tongue(MODEL, RANGES, ratio=ratio)
        ledger.record(f"tongue {ratio}: ends in K at r = 2.8", tongue.ends)
        tongue.save(ledger.folder / f"tongue_{ratio.replace('/', '_')}.csv", overwrite=True)
        for edge in tongue.curves:
            ax.plot(*edge.values.T, color="black", lw=0.7, scalex=False, scaley=False)
    [birth] = jd.bifurcation_curves(MODEL, RANGES, kind="neimark_sacker").curves
    ledger.record("Neimark-Sacker: K", birth.values[:, 0].mean())
    crisis = jd.crisis(MODEL, RANGES)
    ledger.record("crisis: K at r = 2.8", crisis.parameters["K"])
    ledger.record("crisis: contact of", crisis.connection)
    crisis.save(ledger.folder / "crisis.csv", overwrite=True)
    print(*crisis.notes, sep="\n")
    for curve, dashes in ((birth, "--"), (crisis.curves[0], "-")):
        ax.plot(*curve.values.T, color="black", lw=1.8, ls=dashes, scalex=False, scaley=False)
    ax.set_title("Neimark-Sacker line (dashed), edges of tongues (thin) and crisis (thick)")
    ledger.draw("plane", figure)


if __name__ == "__main__":
    run({"tongues_and_crisis": reproduce})
