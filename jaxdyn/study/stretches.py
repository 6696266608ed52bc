"""The orbit diagram in a few stretches, each with one regime."""

import itertools
from collections import Counter
from typing import NamedTuple

import numpy as np

from jaxdyn.maps.map import Map
from jaxdyn.orbits.diagram import Diagram
from jaxdyn.study.stability import Absent

_NARROWEST = 0.012  # share of the range; a shorter stretch of one regime is a window in another


class RegimeStretch(NamedTuple):
    """`middle` is a position in the diagram."""

    regime: str
    period: int
    low: float
    high: float
    extinct: tuple[str, ...]
    negative: bool
    middle: int


def regime_stretches(model: Map, diagram: Diagram, absent: Absent) -> list[RegimeStretch]:
    """Return the stretches in order along the range. One that is undecided counts too."""
    populations = [k in model.positive for k in model.variables]
    states = np.nan_to_num(diagram.states[0])
    size = np.maximum(np.median(abs(states).max(axis=1), axis=0), np.abs([*model.initial.values()]))

    def kind(i: int) -> tuple[str, int, tuple[str, ...], bool]:
        regime = str(diagram.regime[0, i]).replace("hyperchaotic", "chaotic")
        if regime in ("escaped", "extinct", "undecided"):
            return regime, 0, (), False
        negative = bool((states[i][:, populations] < -1e-9 * size[populations]).any())
        return regime, int(diagram.period[0, i]), absent(states[i], size), negative

    kinds = [kind(i) for i in range(len(diagram.values))]
    members = list(range(len(kinds)))
    for least in (3, _NARROWEST * len(kinds)):  # the narrowest windows go first
        runs = [list(run) for _, run in itertools.groupby(members, kinds.__getitem__)]
        members = [i for run in runs if len(run) >= least for i in run]
    # Where outcomes alternate over a wide stretch, as chaos and escape can, the commonest stands.
    for before, after in itertools.pairwise([-1, *members, len(kinds)]):
        for commonest, times in Counter(kinds[before + 1 : after]).most_common(1):
            if times >= _NARROWEST * len(kinds):
                members += [i for i in range(before + 1, after) if kinds[i] == commonest]
    members.sort()
    found = []
    for (regime, period, extinct, negative), run in itertools.groupby(members, kinds.__getitem__):
        where = list(run)
        low, high = diagram.values[[where[0], where[-1]]].tolist()
        middle = where[len(where) // 2]
        if regime == "chaotic":  # weak chaos may be the long transient of a periodic window
            central = where[len(where) // 3 : len(where) - len(where) // 3]
            middle = central[int(np.argmax(diagram.exponents[0, central, 0]))]
        found.append(RegimeStretch(regime, period, low, high, extinct, negative, middle))
    return found
