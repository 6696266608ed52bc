"""Which stretches of a range a search has covered. Absence is claimed only of those."""

from collections.abc import Iterable

Stretch = tuple[float, float]
_NARROWEST_GAP = 1e-4  # of the range


def covered(stretches: Iterable[Stretch], ends: Stretch) -> list[Stretch]:
    """Return the union of the stretches within the range, in order."""
    slack = _NARROWEST_GAP * (ends[1] - ends[0])
    merged = list[Stretch]()
    for low, high in sorted(stretches):
        low, high = max(low, ends[0]), min(high, ends[1])
        low, high = (0.0 if abs(end) < 1e-2 * slack else end for end in (low, high))
        if merged and low <= merged[-1][1] + slack:
            merged[-1] = merged[-1][0], max(high, merged[-1][1])
        elif high > low + slack:
            merged.append((low, high))
    return merged


def gaps(merged: list[Stretch], ends: Stretch) -> list[Stretch]:
    edges = [ends[0], *(end for stretch in merged for end in stretch), ends[1]]
    slack = _NARROWEST_GAP * (ends[1] - ends[0])
    return [(low, high) for low, high in zip(edges[::2], edges[1::2]) if high > low + slack]


def stretches_text(stretches: Iterable[Stretch]) -> str:
    return " and ".join(f"[{low:.4g}, {high:.4g}]" for low, high in stretches)
