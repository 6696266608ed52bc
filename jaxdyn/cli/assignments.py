"""The one argument grammar: NAME=VALUE, NAME=LO:HI and NAME=LO:HI:N."""

import dataclasses
from collections.abc import Iterable

import numpy as np

from jaxdyn.engine.grid import MAX_AXIS
from jaxdyn.errors import InputError, count, interval
from jaxdyn.language.parser import constant
from jaxdyn.text.names import normal_name


@dataclasses.dataclass
class Assignments:
    values: dict[str, float] = dataclasses.field(default_factory=dict)
    ranges: dict[str, tuple[float, float]] = dataclasses.field(default_factory=dict)
    counts: dict[str, int] = dataclasses.field(default_factory=dict)

    @classmethod
    def parse(cls, words: Iterable[str]) -> "Assignments":
        parsed = cls()
        for word in words:
            name, equals, text = word.partition("=")
            name = normal_name(name)
            fields = text.split(":")
            if not (name and equals and all(fields) and len(fields) <= 3):
                raise InputError(
                    f"Cannot read {word!r}. Write NAME=VALUE, NAME=LO:HI or NAME=LO:HI:N, "
                    "without spaces."
                )
            if name in parsed.values or name in parsed.ranges:
                raise InputError(f"{name} is given twice. Keep one.")
            read = numbers(fields, word)
            if len(read) == 1:
                parsed.values[name] = read[0]
                continue
            parsed.ranges[name] = interval(name, read[:2])
            if len(read) == 3:
                points = int(read[2]) if read[2].is_integer() else read[2]
                parsed.counts[name] = count(f"The count in {word}", points, 2, MAX_AXIS)
        return parsed

    def axes(self, default: int | None = None) -> dict[str, "np.ndarray"]:
        """Return the values of each range. Without a `default`, each needs its own count."""
        for name, (low, high) in self.ranges.items():
            if default is None and name not in self.counts:
                raise InputError(
                    f"{name} needs a count of values, as in {name}={low:g}:{high:g}:500."
                )
        return {
            name: np.linspace(*ends, self.counts.get(name, default or 0))
            for name, ends in self.ranges.items()
        }

    def forbid_ranges(self) -> None:
        for name in self.ranges:
            raise InputError(f"This command takes one value for {name}. Write {name}=VALUE.")


def numbers(texts: Iterable[str], place: str) -> list[float]:
    try:
        return [constant(text) for text in texts]
    except InputError as error:
        raise InputError(f"{place}: {error}") from None
