"""How hard to harvest the prey of the Holling type IV model, and what moves its stability.

python experiments/harvest.py [--quick] [--out FOLDER]

The harvest takes a x / (x + b) of the prey at each step, to first order in a.
"""

from ledger import Ledger, run

import jaxdyn as jd
from jaxdyn.decisions.constant import Optimum

MODEL = jd.load("holling4_harvest")
EFFORT = {"a": (0.0, 1.5)}
CATCH = "a*x/(x + b)"


def reproduce(ledger: Ledger) -> None:
    constant = jd.optimize(MODEL, EFFORT, maximize=CATCH, stable=True)
    assert isinstance(constant, Optimum)
    ledger.record("best constant effort", constant.parameters["a"])
    ledger.record("its mean catch", constant.value)
    ledger.draw("yield_curve", constant)
    if not ledger.quick:
        varying = jd.optimize(MODEL, {"a": (0, 0.6)}, maximize=CATCH, horizon=100, discount=0.97)
        ledger.record("best discounted catch over 100 steps", varying.value)
        ledger.draw("sequence", varying)
    flip = jd.sensitivity(MODEL.replace(**constant.parameters), {"c": (0.2, 3.6)}, kind="flip")
    ledger.record("flip in c at the best effort", flip.value)
    for name, index in flip.indices.items():
        ledger.record(f"its index for {name}", index)
    ledger.draw("indices", flip)


if __name__ == "__main__":
    run({"harvest": reproduce})
