"""Delays, as a transformation to an ordinary map whose state holds the past."""

import dataclasses
import re
from collections.abc import Mapping
from typing import TypeVar

from jaxdyn.errors import InputError
from jaxdyn.maps.map import Map
from jaxdyn.tracing.trace import MOST_NAMED

Value = TypeVar("Value")


def lag_name(variable: str, steps: int) -> str:
    return f"{variable}_lag{steps}" if steps else variable


def read_lag(name: str) -> tuple[str, int] | None:
    """Return (x, 2) for x_lag2."""
    found = re.fullmatch(r"(.+)_lag([1-9]\d{0,8})", name)
    return (found[1], int(found[2])) if found else None


def check_length(variables: int, lags: Mapping[str, int]) -> None:
    if lags and variables + sum(lags.values()) > MOST_NAMED:
        raise InputError(
            f"with its lags the state is past the limit of {MOST_NAMED} variables. "
            "Use a shorter delay."
        )


@dataclasses.dataclass(frozen=True)
class History:
    """The variables that hold the past, given the longest delay of each."""

    longest: tuple[tuple[str, int], ...]

    @property
    def lags(self) -> dict[str, tuple[str, str]]:
        """For each lag, in the state's order: its variable, and the name whose value it takes."""
        return {
            lag_name(name, k): (name, lag_name(name, k - 1))
            for name, steps in self.longest
            for k in range(1, steps + 1)
        }

    def extended(self, by_name: Mapping[str, Value]) -> dict[str, Value]:
        """A lag has the start, sign, wrap and box of its variable, unless it has its own."""
        own = {k: v for k, v in by_name.items() if k not in self.lags}
        sources = {lag: lag if lag in by_name else name for lag, (name, _) in self.lags.items()}
        return own | {lag: by_name[source] for lag, source in sources.items() if source in by_name}

    def following(self, model: Map, listed: Mapping[str, object]) -> Map:
        """Let each lag that is not `listed` go on starting where its variable does."""
        pairs = tuple((lag, name) for lag, (name, _) in self.lags.items() if lag not in listed)
        return dataclasses.replace(model, _tied_lags=pairs)
