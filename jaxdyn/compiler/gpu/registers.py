"""Saving registers: the fewer a thread has, the more threads a card runs at once.

A kernel gets as many registers as its fullest moment needs. So a value that only waits while a hot
loop runs is parked in the thread's own memory, and is read back where it is next used. The
assembler is then told to make do with what the hot loops need.
"""

import itertools
import re
from collections import defaultdict
from typing import NamedTuple

from jaxdyn.compiler.llvm.ir import Code
from jaxdyn.compiler.llvm.scheduling import NAME

_ACCESS = re.compile(r"\b(load|store) (?=.*ptr (%v\d+)$)")
_ADDRESS = re.compile(r"(%v\d+) = getelementptr [^,]*, ptr (%\w+)")
# With any of these limits, a multiprocessor runs more warps than with one register more.
_LIMITS = (64, 72, 80, 96, 128, 168, 255)
_SPARE = 10  # registers for divisions, calls and addresses


class Loop(NamedTuple):
    """The numbers of the line that enters a loop, and of the line that jumps back."""

    entry: int
    end: int

    def holds(self, line: int) -> bool:
        return self.entry < line <= self.end


class FunctionText:
    """The lines of a function, with its loops. A hot loop multiplies, and has no loop inside."""

    def __init__(self, code: Code) -> None:
        self.code = code
        self.lines = "\n".join(code.lines).split("\n")
        self.loops: list[Loop] = []
        self.mentions: dict[str, list[int]] = defaultdict(list)  # the first defines the name
        labels: dict[str, int] = {}
        for number, line in enumerate(self.lines):
            if line.endswith(":"):
                labels[line[:-1]] = number
            elif (head := labels.get(line.removeprefix("br label %"))) is not None:
                self.loops.append(Loop(head - 1, number))
            for name in dict.fromkeys(NAME.findall(line)):
                self.mentions[name].append(number)
        self.hot = [
            loop
            for loop in _innermost(self.loops)
            if any("fmul" in line for line in self.lines[loop.entry : loop.end])
        ]
        # A hot loop may be short, so values are parked for the whole of the loop around it.
        self.busy = _innermost([self._around(loop) for loop in self.hot])

    def _around(self, inner: Loop) -> Loop:
        return max((loop for loop in self.loops if loop.holds(inner.entry)), default=inner)

    def register_limit(self) -> int:
        needed = max(map(self._most_in_use, self.hot), default=0) + _SPARE
        return next((limit for limit in _LIMITS if limit >= needed), _LIMITS[-1])

    def _most_in_use(self, loop: Loop) -> int:
        """Return the 32-bit registers that a loop's values fill at its fullest line."""
        changes = [0] * (loop.end - loop.entry + 2)
        for name in set(NAME.findall("\n".join(self.lines[loop.entry : loop.end]))):
            made, *uses = self.mentions[name]
            if name in self.code.types and uses:
                first, last = (made, uses[-1]) if loop.holds(made) else loop
                size = {"double": 2, "i64": 2, "i1": 0}.get(self.code.types[name], 1)
                changes[first - loop.entry] += size
                changes[min(last, loop.end) - loop.entry] -= size
        return max(itertools.accumulate(changes))

    def parked(self) -> list[str]:
        """Return the lines with waiting values in memory. `volatile` makes LLVM leave them so."""
        lines = list(self.lines)
        for accesses in self._accesses_of_slots().values():
            if not any(map(self._busy_loop, accesses)) and self._waits(accesses[0], accesses):
                for number in accesses:
                    lines[number] = _ACCESS.sub(r"\1 volatile ", lines[number])

        ahead: dict[int, list[str]] = defaultdict(list)  # new lines, by the line that they precede
        for name, (made, *uses) in self.mentions.items():
            late = [use for use in uses if name in self.code.types and self._waits(made, [use])]
            if not late:
                continue
            kind = self.code.types[name]
            slot = "%" + self.code.name()
            self.code.entry.append(f"{slot} = alloca {kind}")
            ahead[made + 1].insert(0, f"store volatile {kind} {name}, ptr {slot}")
            copies: dict[int, str] = {}
            for use in late:
                loop = self._busy_loop(use)
                where = loop.entry if loop else use
                if where not in copies:
                    copies[where] = "%" + self.code.name()
                    ahead[where].append(f"{copies[where]} = load volatile {kind}, ptr {slot}")
                lines[use] = re.sub(rf"{name}\b", copies[where], lines[use])
        return [line for number, old in enumerate(lines) for line in (*ahead[number], old)]

    def _busy_loop(self, line: int) -> Loop | None:
        return next((loop for loop in self.busy if loop.holds(line)), None)

    def _waits(self, first: int, uses: list[int]) -> bool:
        """Tell whether a busy loop runs between the line `first` and the last of the uses."""
        # What comes from outside a loop is needed until that loop's last turn.
        entered = [loop for loop in self.loops if not loop.holds(first)]
        last = max(uses + [loop.end for loop in entered if any(map(loop.holds, uses))])
        return any(first < loop.entry and loop.end < last for loop in self.busy)

    def _accesses_of_slots(self) -> dict[str, list[int]]:
        """Return the lines that load from or store to each stack slot."""
        slot_of = {line.split()[0]: line.split()[0] for line in self.code.entry if "alloca" in line}
        found = defaultdict(list)
        for number, line in enumerate(self.lines):
            if (address := _ADDRESS.match(line)) and address[2] in slot_of:
                slot_of[address[1]] = slot_of[address[2]]
            elif (access := _ACCESS.search(line)) and access[2] in slot_of:
                found[slot_of[access[2]]].append(number)
        return found


def _innermost(loops: list[Loop]) -> list[Loop]:
    return [a for a in set(loops) if not any(a.holds(b.entry) for b in loops)]
