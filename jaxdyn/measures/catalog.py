"""From what a user asks for, such as "mean:x", to the measures that compute it."""

import functools
import re
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from jaxdyn.engine.batch import Measure
from jaxdyn.engine.schedule import Settings
from jaxdyn.errors import InputError, NotApplicableError, choice, count, suggest
from jaxdyn.maps.network import NetworkRule
from jaxdyn.measures import entropies
from jaxdyn.measures.dimension import dimension_of
from jaxdyn.measures.quantities import COSINE, SINE, SYNC_ERROR, Quantities, angles_of, names_of
from jaxdyn.measures.series import SeriesMeasure
from jaxdyn.measures.statistics import STATISTICS, Statistic
from jaxdyn.system.memory import MemorySystem
from jaxdyn.system.system import System

Wanted = str | Sequence[str]
WINDOW = 2000


def _zero_one(series: np.ndarray, period: int) -> np.ndarray:
    from jaxdyn.measures.zero_one import zero_one  # SciPy's FFT is slow to load

    return np.array([zero_one(row)[0] for row in series])


_OF_A_SERIES = {
    "approximate_entropy": ("approximate entropy", entropies.approximate_entropy),
    "sample_entropy": ("sample entropy", entropies.sample_entropy),
    "permutation_entropy": ("permutation entropy", entropies.permutation_entropy),
    "spectral_entropy": ("spectral entropy", entropies.spectral_entropy),
    "c0": ("C0 complexity", entropies.c0),
    "zero_one": ("0-1 test", _zero_one),
}
_ALONE = ("kaplan_yorke", "sync_error")
_LONGEST_MATCHED = 20_000  # values; their ranks must fit 16 bits


class NamedMeasure(NamedTuple):
    long_name: str
    measure: Measure


def items_of(wanted: Wanted) -> list[str]:
    parts = [wanted] if isinstance(wanted, str) else list(wanted)
    items = (re.sub(r"\s", "", item) for part in parts for item in str(part).split(","))
    return list(dict.fromkeys(filter(None, items)))


def measures_of(
    system: System, wanted: Wanted, window: int = WINDOW, others: Sequence[str] = ()
) -> dict[str, NamedMeasure]:
    """Check the items, and return each measure under the name of its result.

    `others` are items that the caller knows, and are passed over.
    """
    window = count("window", window, 32, 10**7)
    parsed = {k: _parsed(system, k, others) for k in items_of(wanted) if k not in others}
    observer = _observer(system, list(parsed.values()))
    found = {}
    for item, (statistic, name) in parsed.items():
        if item == "kaplan_yorke":
            named = NamedMeasure("Kaplan-Yorke dimension", dimension_of)
        elif statistic in STATISTICS:
            measure = Statistic(statistic, name, observer, angles_of(system).get(name))
            long_name = f"{STATISTICS[statistic]} of {name}"
            named = NamedMeasure("synchronisation error" if item in _ALONE else long_name, measure)
        else:
            named = _of_a_series(system, statistic, name, window)
        found[item.replace(":", "_")] = named
    return found


def longest_run(settings: Settings, window: int) -> int:
    """Return the steps that an orbit takes, for its exponents or for its measures."""
    return settings.transient + max(settings.steps, count("window", window, 32, 10**7))


def functions_of(measures: Mapping[str, NamedMeasure]) -> dict[str, Measure]:
    return {name: each.measure for name, each in measures.items()}


def _parsed(system: System, item: str, others: Sequence[str]) -> tuple[str, str]:
    if item == "sync_error" and not isinstance(system.model._dynamics.rule, NetworkRule):
        raise NotApplicableError(f"{system.name} has no [network], so it has no sync_error.")
    if item == "kaplan_yorke" and isinstance(system, MemorySystem):
        raise NotApplicableError(
            "With memory the state is the whole past, so the Kaplan-Yorke dimension has no "
            "meaning. Statistics such as mean:x, the entropies and zero_one do work."
        )
    if item in _ALONE:
        return ("mean", SYNC_ERROR) if item == "sync_error" else (item, "")
    statistic, _, name = item.partition(":")
    known = [*STATISTICS, *_OF_A_SERIES]
    if statistic in (*_ALONE, *others):
        raise InputError(f"{statistic} is of the whole orbit. Write it with no name after it.")
    if statistic not in known and not re.fullmatch(r"permutation_entropy[2-8]", statistic):
        raise InputError(
            f"Unknown measure {statistic!r}. {suggest(statistic, [*known, *_ALONE, *others])}"
        )
    if not name:
        raise InputError(f"Say what the measure is of, as in {statistic}:{system.variables[0]}.")
    return statistic, choice("variable or definition", name, names_of(system))


def _observer(system: System, parsed: list[tuple[str, str]]) -> Quantities:
    names = []
    for statistic, name in parsed:
        if statistic in ("mean", "sd") and name in angles_of(system):
            names += [COSINE + name, SINE + name]
        elif statistic in STATISTICS:
            names.append(name)
    return Quantities.of(system, list(dict.fromkeys(names)))


def _of_a_series(system: System, statistic: str, name: str, window: int) -> NamedMeasure:
    if statistic in ("approximate_entropy", "sample_entropy") and window > _LONGEST_MATCHED:
        raise InputError(f"{statistic} takes a window of up to {_LONGEST_MATCHED:,}. Shorten it.")
    if statistic in _OF_A_SERIES:
        title, function = _OF_A_SERIES[statistic]
    else:
        title = f"permutation entropy (order {statistic[-1]})"
        function = functools.partial(entropies.permutation_entropy, order=int(statistic[-1]))
    measure = SeriesMeasure(function, Quantities.of(system, [name]), window)
    return NamedMeasure(f"{title} of {name}, over {window} values", measure)
