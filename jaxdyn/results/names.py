"""Keeping the user's names apart from those of a result's own columns."""

from __future__ import annotations

from collections.abc import Iterable


def coordinate_name(name: str, names: Iterable[str], results: Iterable[str]) -> str:
    """An axis that is named like one of the results gets an underscore."""
    taken = set(results) | set(names) - {name}
    while name in taken:
        name += "_"
    return name
