"""Putting the instructions of a long stretch of code in an order that needs few registers.

Lowering works array by array: it loads a hundred numbers, then scales a hundred, then adds them.
LLVM would keep that order, and spill every one. Here each is computed just before it is needed.
"""

import re
from collections.abc import Iterable, Iterator
from typing import NamedTuple

_SHORTEST = 200  # lines; LLVM orders a shorter stretch well by itself
NAME = re.compile(r"%v\d+")


class Location(NamedTuple):
    """Where a load or store goes. Different `block`s never overlap."""

    block: str
    pointer: str
    offset: int | None  # from the pointer, if it is known

    def may_overlap(self, other: "Location") -> bool:
        if self.pointer != other.pointer or None in (self.offset, other.offset):
            return self.block == other.block
        return self.offset == other.offset


def reordered(lines: list[str], places: dict[int, Location]) -> Iterator[str]:
    """`places` has the number of each line that loads or stores."""
    first = 0
    for number, line in enumerate(lines):
        # Anything but an assignment or a store ends a stretch.
        if not (NAME.match(line) or number in places):
            yield from _stretch(lines, range(first, number), places)
            yield line
            first = number + 1
    yield from lines[first:]


def _stretch(lines: list[str], numbers: range, places: dict[int, Location]) -> Iterator[str]:
    if len(numbers) < _SHORTEST:
        yield from lines[numbers.start : numbers.stop]
        return
    waiting: dict[str, int] = {}  # assignments that are not yet written, by name
    loads: dict[str, dict[str, Location]] = {}  # those among them that load, by block

    def written(names: Iterable[str]) -> Iterator[str]:
        stack = list(names)[::-1]
        while stack:
            if stack[-1] not in waiting:
                stack.pop()
                continue
            line = lines[waiting[stack[-1]]]
            needs = [name for name in NAME.findall(line)[1:] if name in waiting]
            stack += needs[::-1]
            if not needs:
                if place := places.get(waiting.pop(stack[-1])):
                    del loads[place.block][stack[-1]]
                yield line

    for number in numbers:
        line = lines[number]
        place = places.get(number)
        if name := NAME.match(line):
            waiting[name[0]] = number
            if place:
                loads.setdefault(place.block, {})[name[0]] = place
        elif place:
            yield from written(NAME.findall(line))
            earlier = loads.get(place.block, {})
            yield from written([name for name, at in earlier.items() if at.may_overlap(place)])
            yield line
    # What remains is needed later. The last results come first, and draw the others in.
    yield from written(reversed(list(waiting)))
