"""The colours of periods, regimes and tongues."""

from fractions import Fraction
from typing import NamedTuple

import numpy as np

from jaxdyn.kernel.codes import Regime
from jaxdyn.plot import style
from jaxdyn.sweeps.schema import UNFINISHED

# Cycles are cool and the rest warm. Each pair stays apart under colour blindness too.
_PERIODS = ("#bcd9f5", "#5062d4", "#20a75f", "#1311a7", "#dc89f2", "#889db6", "#874898", "#4a095c")
CLASSES = {
    "fixed point": _PERIODS[0],
    **{f"period {k}": colour for k, colour in enumerate(_PERIODS[1:], start=2)},
    f"period > {len(_PERIODS)}": "#8118f2",
    "quasiperiodic": "#fee391",
    "chaotic": "#f16913",
    "hyperchaotic": "#8c1d18",
    "escaped": style.ESCAPED,
    "undecided": style.UNDECIDED,
    "extinct": "#000000",
    "strange non-chaotic": "#43394c",
    "noisy, stable": "#66c2a5",
    "noisy, chaotic": "#d6336c",
    "masked, or not computed yet": "#ffffff",
}
# Behind the tongues, in the order of the codes that `tongues` gives.
_BACKGROUND = {
    "other ratios": "#555555",
    "quasiperiodic": "#fdf0c4",
    "chaotic": "#d8b5a0",
    "fixed point": "#e3eefa",
    "escaped or extinct": style.ESCAPED,
    "no rotation": "#ffffff",
}


class Colouring(NamedTuple):
    codes: np.ndarray  # each a position in `fills`
    fills: dict[str, str]  # by name

    @property
    def options(self) -> dict[str, object]:
        return style.classes(list(self.fills.values()))

    @property
    def keys(self) -> list[style.Key]:
        entries = list(self.fills.items())
        return [style.patch_key(*entries[code]) for code in np.unique(self.codes)]


def periods(regime: np.ndarray, period: np.ndarray) -> Colouring:
    longest = len(_PERIODS)
    others = longest + 1 + regime - Regime.quasiperiodic
    codes = np.where(period > 0, np.minimum(period - 1, longest), others)
    return Colouring(
        np.where(regime == UNFINISHED, len(CLASSES) - 1, codes).astype(np.int8), CLASSES
    )


def tongues(regime: np.ndarray, period: np.ndarray, rotation: np.ndarray) -> Colouring:
    """Give the widest tongues a colour each, which come first, in the order of their ratios."""
    locked = (period > 0) & np.isfinite(rotation)
    values, counts = np.unique(rotation[locked].round(6), return_counts=True)
    widest = np.sort(values[np.argsort(-counts, kind="stable")[: len(style.COLOURS)]])
    chaos = np.isin(regime, (Regime.chaotic, Regime.hyperchaotic, Regime.strange_nonchaotic))
    lost = np.isin(regime, (Regime.escaped, Regime.extinct))
    kinds = [locked, regime == Regime.quasiperiodic, chaos, regime == Regime.fixed, lost]
    codes = len(widest) + np.select(kinds, range(len(kinds)), len(kinds))
    fills = {}
    for code, value in enumerate(widest):
        codes[locked & (rotation.round(6) == value)] = code
        ratio = Fraction(value).limit_denominator(int(period.max()))
        fills[f"{ratio.numerator}/{ratio.denominator}"] = style.colour(code)
    return Colouring(codes.astype(np.int8), fills | _BACKGROUND)
