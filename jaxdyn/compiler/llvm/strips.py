"""Long one-dimensional arrays, whose loops run along them a vector at a time.

A `Strip` is a formula for its elements, and writes no code until a result is needed. So a chain of
operations becomes one loop. A strip that is read at shifted places, as a node reads its neighbours,
is stored first. Strips that can be stored at the same time share a loop.
"""

import dataclasses
import functools
import itertools
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from jaxdyn.compiler.llvm.ir import BOOL, Code, Memory, Scalar

_BYTE = np.dtype(np.int8)


class Place(NamedTuple):
    """The element `first + offset`. No formula changes between `first` and there."""

    first: int
    offset: Scalar
    is_vector: bool  # the elements after it come too, one to a lane

    def shifted(self, by: int) -> "Place":
        return self._replace(first=self.first + by)


def _cell(memory: Memory, place: Place) -> Memory:
    """LLVM would pack a vector of flags into bits, so flags are kept as bytes."""
    dtype = _BYTE if memory.dtype == BOOL else memory.dtype
    at = memory.address(place.offset + place.first)
    return Memory(memory.code, (), dtype, place.is_vector, at=at)


@dataclasses.dataclass(eq=False)
class Strip:
    length: int
    dtype: np.dtype
    formula: Callable[[Place], Scalar] | None  # None once it is in its memory
    parts: tuple["Strip", ...] = ()  # those that the formula reads
    cuts: tuple[int, ...] = ()  # the places at which the formula changes
    computes: bool = False  # it does more than move numbers
    has_vectors: bool = True
    memory: Memory | None = None  # where it is, or will be once it is needed

    @classmethod
    def held_in(cls, memory: Memory) -> "Strip":
        return cls(memory.size, memory.dtype, None, memory=memory)

    @classmethod
    def filled(cls, value: Scalar, length: int) -> "Strip":
        return cls(length, value.dtype, lambda _: value)

    def at(self, place: Place) -> Scalar:
        known = place.offset.code.known
        key = (self, place.first, place.offset.text, place.is_vector)
        if key not in known and self.memory:
            known[key] = _cell(self.memory, place).load(0).astype(self.dtype)
        elif key not in known:
            assert self.formula
            known[key] = self.formula(place)
        return known[key]

    def inlined(self) -> Iterator["Strip"]:
        """Yield the strips that its formula computes or loads, each once."""
        seen = {self}
        waiting = list(self.parts)
        while waiting:
            if (part := waiting.pop()) not in seen:
                seen.add(part)
                yield part
                waiting += () if part.memory else part.parts

    def stored(self, code: Code) -> "Strip":
        """Return the same elements, to be read from memory."""
        strip = self if self.computes or self.memory else combined(lambda x: x, [self], self.dtype)
        strip.memory = strip.memory or Memory(code, (self.length,), self.dtype, False)
        return strip


def _cuts(strip: Strip) -> tuple[int, ...]:
    return () if strip.memory else strip.cuts


def combined(rule: Callable[..., Scalar], strips: Sequence[Strip], dtype: np.dtype) -> Strip:
    def formula(place: Place) -> Scalar:
        return rule(*(each.at(place) for each in strips))

    cuts = tuple({cut for each in strips for cut in _cuts(each)})
    return Strip(strips[0].length, dtype, formula, tuple(strips), cuts, computes=True)


def sliced(code: Code, strip: Strip, start: int, stop: int) -> Strip:
    if stop - start == strip.length:
        return strip
    whole = strip.stored(code) if strip.computes else strip
    cuts = tuple(cut - start for cut in _cuts(whole) if start < cut < stop)
    return Strip(stop - start, whole.dtype, lambda p: whole.at(p.shifted(start)), (whole,), cuts)


def joined(strips: Sequence[Strip]) -> Strip:
    starts = [0, *itertools.accumulate(each.length for each in strips)]

    def formula(place: Place) -> Scalar:
        i = int(np.searchsorted(starts, place.first, "right")) - 1
        return strips[i].at(place.shifted(-starts[i]))

    cuts = tuple(start + cut for start, each in zip(starts, strips) for cut in (0, *_cuts(each)))
    computes = any(each.computes and not each.memory for each in strips)
    return Strip(starts[-1], strips[0].dtype, formula, tuple(strips), cuts, computes)


def gathered(code: Code, source: Strip, positions: Strip) -> Strip:
    source = source.stored(code)

    def formula(place: Place) -> Scalar:
        return source.at(Place(0, positions.at(place), False))

    parts = source, positions
    return Strip(positions.length, source.dtype, formula, parts, (), True, has_vectors=False)


def _segments(strips: Sequence[Strip]) -> Iterator[tuple[int, int, bool]]:
    """Yield the stretches with one formula, and whether that has a form for vectors."""
    inlined = [part for each in strips for part in each.inlined() if not part.memory]
    has_vectors = all(each.has_vectors for each in [*strips, *inlined])
    cuts = sorted({0, strips[0].length, *(cut for each in strips for cut in each.cuts)})
    for first, last in itertools.pairwise(cuts):
        yield first, last, has_vectors


def settle(strips: Iterable[Strip]) -> None:
    """Write the loops of all that is to be stored: among these strips, and among their parts."""
    found = [part for each in strips for part in ([each] if each.memory else each.inlined())]
    due = [each for each in dict.fromkeys(found) if each.memory and each.formula]
    if not due:
        return
    settle(part for each in due for part in each.parts)
    due = [each for each in due if each.formula]
    for length in dict.fromkeys(each.length for each in due):
        _store([each for each in due if each.length == length])


def _store(strips: list[Strip]) -> None:
    assert strips[0].memory
    code = strips[0].memory.code
    for first, last, has_vectors in _segments(strips):
        width = code.lanes if has_vectors and last - first >= code.lanes else 1
        # Stores are aligned, but for the first and the last, which overlap their neighbours.
        middle = range(first + -first % width, last - last % width, width)
        ends = [first] * (first % width > 0) + [last - width] * (last % width > 0)
        if middle:
            with code.count(len(middle)) as i:
                _store_at(strips, Place(middle.start, i * width, width > 1))
        if ends:
            with code.count(len(ends)) as i:
                _store_at(strips, Place(ends[0], i * (ends[-1] - ends[0]), True))
    for each in strips:
        each.formula = None


def _store_at(strips: list[Strip], place: Place) -> None:
    values = [each.formula(place) for each in strips if each.formula]
    for each, value in zip(strips, values):
        assert each.memory
        cell = _cell(each.memory, place)
        cell.store(0, value.astype(cell.dtype))


def write(pairs: Iterable[tuple[Strip, Memory]]) -> None:
    """Put each strip into its memory, all at once, whatever they read of the old contents."""
    pairs = [(strip, memory) for strip, memory in pairs if not _is_in(strip, memory)]
    targets = {memory.block for _, memory in pairs}
    copies = []
    for strip, memory in pairs:
        copy = combined(lambda x: x, [strip], strip.dtype)
        if any(each.memory and each.memory.block in targets for each in copy.inlined()):
            copy = combined(lambda x: x, [copy.stored(memory.code)], strip.dtype)
        copy.memory = memory
        copies.append(copy)
    settle(copies)


def _is_in(strip: Strip, memory: Memory) -> bool:
    return strip.memory is memory


def element(code: Code, strip: Strip, position: int) -> Scalar:
    settle([strip])
    return strip.at(Place(position, code.constant(0), False))


def folded(code: Code, combine: Callable[[Scalar, Scalar], Scalar], strip: Strip) -> Scalar:
    """Combine all elements. Each lane has a total of its own, and those are combined last."""
    strip = combined(lambda x: x, [strip], strip.dtype)
    settle([strip])
    totals = []
    for first, last, has_vectors in _segments([strip]):
        middle = first + (last - first) // code.lanes * code.lanes * has_vectors
        for start, stop, width in ((first, middle, code.lanes), (middle, last, 1)):
            if start == stop:
                continue
            total = Memory(code, (), strip.dtype, width > 1)
            total.store(0, strip.at(Place(start, code.constant(0), width > 1)))
            with code.count((stop - start) // width - 1) as i:
                following = strip.at(Place(start, (i + 1) * width, width > 1))
                total.store(0, combine(total.load(0), following))
            totals += total.load(0).each_lane()
    return functools.reduce(combine, totals)


def scattered(code: Code, base: Strip, positions: Strip, updates: Strip) -> Strip:
    """Return `base` with each update added at its position."""
    memory = Memory(code, (base.length,), base.dtype, False)
    write([(base, memory)])
    updates = combined(lambda x: x, [updates], updates.dtype)
    settle([updates])
    for first, last, _ in _segments([updates]):
        with code.count(last - first) as i:
            target = positions.at(Place(first, i, False))
            memory.store(target, memory.load(target) + updates.at(Place(first, i, False)))
    return Strip.held_in(memory)
