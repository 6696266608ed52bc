"""Multipliers that cross the unit circle together, as the symmetry of a ring makes them do.

Two equal multipliers change the sign of no test function. But they change the number of unstable
multipliers, so a change of that number with no bifurcation found is solved for directly.
"""

import itertools
from collections.abc import Collection, Iterator

import numpy as np

from jaxdyn.bifurcation.branch_equations import BranchEquations
from jaxdyn.numerics.continuation import Arc, ContinuationPoint, StalledError
from jaxdyn.periodic.multipliers import unit_pair

_OUTSIDE = 1 + 1e-9


def _moduli(sample: ContinuationPoint) -> np.ndarray:
    return np.sort(abs(sample.detail.multipliers))[::-1]


def multiple_crossings(
    equations: BranchEquations,
    samples: list[ContinuationPoint],
    known: Collection[tuple[str, ContinuationPoint]],
) -> Iterator[tuple[str, ContinuationPoint, Arc]]:
    """Yield each crossing that is not among the `known` ones, as `zero_detection.zeros` does."""
    # Two multipliers of -1 have the product 1 too, but make no Neimark-Sacker point.
    found = [
        sample
        for kind, sample in known
        if kind != "neimark_sacker" or abs(unit_pair(sample.detail.multipliers)[0].imag) > 1e-5
    ]
    for a, b in itertools.pairwise(samples):
        fewer, more = sorted(int((_moduli(each) > _OUTSIDE).sum()) for each in (a, b))
        if more - fewer < 2 or a.is_across_from(b):
            continue
        arc = Arc(equations, a, b)
        for rank in range(fewer, more) if arc.length > 0 else ():
            if (_moduli(a)[rank] - 1) * (_moduli(b)[rank] - 1) >= 0:
                continue
            try:
                sample = arc.at(arc.root(lambda s, rank=rank: _moduli(s)[rank] - 1))  # type: ignore[misc]
            except StalledError:
                continue
            values = sample.detail.multipliers
            critical = values[abs(abs(values) - 1) < 1e-6]
            if len(critical) > 1 and all(abs(sample.u - each.u).max() > 1e-5 for each in found):
                found.append(sample)
                real = "flip" if critical[0].real < 0 else "branch"
                yield "neimark_sacker" if abs(critical[0].imag) > 1e-5 else real, sample, arc
