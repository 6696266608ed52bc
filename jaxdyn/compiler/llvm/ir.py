"""LLVM text for one function, in which each lane of a vector runs the same program.

A value is *varying* if lanes can differ, and is then a vector; otherwise it is a plain scalar.
"""

import contextlib
import math
import operator
import struct
from collections.abc import Callable, Hashable, Iterator
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from jaxdyn.compiler.llvm.scheduling import NAME, Location

BOOL = np.dtype(bool)
INT = np.dtype(np.int64)
FLOAT = np.dtype(np.float64)
_TYPES = {BOOL: "i1", FLOAT: "double", np.dtype(np.float32): "float"}
_TYPES |= {np.dtype(f"int{bits}"): f"i{bits}" for bits in (8, 16, 32, 64)}
WARP = 32  # threads of a GPU that take their steps together
_MOST_INSTRUCTIONS = 250_000  # past this, LLVM takes minutes
# A load waits for a recent store whose address is the same within a page. So long arrays, which a
# loop runs along side by side, start whole pages apart and a little more. Both are in bytes.
_PAGE = 4096
_STAGGER = 1088

# The instruction for floats, the one for integers, and the same on two constants.
_BINARY: dict[str, tuple[str, str, Callable[[Any, Any], Any] | None]] = {
    "+": ("fadd contract", "add", operator.add),
    "-": ("fsub contract", "sub", operator.sub),
    "*": ("fmul contract", "mul", operator.mul),
    "/": ("fdiv", "sdiv", None),
    "%": ("frem", "srem", None),
    "&": ("", "and", operator.and_),
    "|": ("", "or", operator.or_),
    "^": ("", "xor", operator.xor),
    "<<": ("", "shl", None),
    ">>": ("", "ashr", None),
    ">>>": ("", "lshr", None),
}
_COMPARISONS = {
    "<": ("fcmp olt", "icmp slt", operator.lt),
    "<=": ("fcmp ole", "icmp sle", operator.le),
    ">": ("fcmp ogt", "icmp sgt", operator.gt),
    ">=": ("fcmp oge", "icmp sge", operator.ge),
    "==": ("fcmp oeq", "icmp eq", operator.eq),
    "!=": ("fcmp une", "icmp ne", operator.ne),
}


class UnsupportedError(Exception):
    """The function, or this machine, is beyond the native back end. The message says what is."""


def _operator(sign: str, swapped: bool = False) -> Callable[["Scalar", "Operand"], "Scalar"]:
    def apply(self: "Scalar", other: "Operand") -> "Scalar":
        pair = self, self.like(other)
        return self.code.binary(sign, *(pair[::-1] if swapped else pair))

    return apply


class Scalar:
    """One number in each lane. `value` is set if it is known while compiling."""

    __slots__ = ("code", "dtype", "text", "value", "varying")

    def __init__(
        self, code: "Code", text: str, dtype: np.dtype, varying: bool, value: Any = None
    ) -> None:
        self.code = code
        self.text = text
        self.dtype = dtype
        self.varying = varying
        self.value = value

    def like(self, other: "Operand") -> "Scalar":
        return other if isinstance(other, Scalar) else self.code.constant(other, self.dtype)

    @property
    def type(self) -> str:
        return self.code.type(self.dtype, self.varying)

    def __str__(self) -> str:
        return f"{self.type} {self.text}"

    __add__ = __radd__ = _operator("+")
    __mul__ = __rmul__ = _operator("*")
    __sub__ = _operator("-")
    __rsub__ = _operator("-", swapped=True)
    __truediv__ = _operator("/")
    __rtruediv__ = _operator("/", swapped=True)
    __and__ = _operator("&")
    __or__ = _operator("|")
    __xor__ = _operator("^")
    __lshift__ = _operator("<<")
    __rshift__ = _operator(">>")
    __lt__, __le__, __gt__, __ge__ = map(_operator, ("<", "<=", ">", ">="))
    # `==` keeps its usual meaning, so that scalars can be told apart and looked up.
    equals = _operator("==")
    differs = _operator("!=")

    def __neg__(self) -> "Scalar":
        if self.dtype.kind != "f":
            return 0 - self
        if self.value is not None:
            return self.like(-self.value)
        return self.code.emit(f"fneg {self}", self.dtype, self.varying)

    def __invert__(self) -> "Scalar":
        return self ^ (True if self.dtype == BOOL else -1)

    def __abs__(self) -> "Scalar":
        return call("fabs", self) if self.dtype.kind == "f" else where(self < 0, -self, self)

    def astype(self, dtype: DTypeLike) -> "Scalar":
        old = self.dtype
        new = np.dtype(dtype)
        if old == new:
            return self
        if new == BOOL:
            return self.differs(0)
        if self.value is not None and (old.kind != "f" or new.kind == "f"):
            return self.code.constant(self.value, new)
        target = self.code.type(new, self.varying)
        wider = new.itemsize > old.itemsize
        if old.kind == "f" and new.kind == "i":
            name = f"llvm.fptosi.sat.{self.code.suffix(new, self.varying)}"
            return self.code.function(f"{name}.{self.code.suffix(old, self.varying)}", new, self)
        verb = {
            "bi": "zext",
            "bf": "uitofp",
            "if": "sitofp",
            "ii": "sext" if wider else "trunc",
            "ff": "fpext" if wider else "fptrunc",
        }[old.kind + new.kind]
        return self.code.emit(f"{verb} {self} to {target}", new, self.varying)

    def each_lane(self) -> list["Scalar"]:
        if not self.varying:
            return [self]
        lanes = range(self.code.lanes)
        return [self.code.emit(f"extractelement {self}, i64 {i}", self.dtype, False) for i in lanes]

    def view(self, dtype: DTypeLike) -> "Scalar":
        """Return the same bits as another type."""
        target = self.code.type(np.dtype(dtype), self.varying)
        return self.code.emit(f"bitcast {self} to {target}", np.dtype(dtype), self.varying)


Operand = Scalar | float | int | bool


def where(condition: Scalar, yes: Operand, no: Operand) -> Scalar:
    """At least one of `yes` and `no` must be a Scalar, which gives the type."""
    typed = yes if isinstance(yes, Scalar) else no
    assert isinstance(typed, Scalar)
    a, b = typed.like(yes), typed.like(no)
    if condition.value is not None or a.text == b.text:
        return b if condition.value is not None and not condition.value else a
    if condition.varying or a.varying or b.varying:
        a, b = a.code.spread(a), a.code.spread(b)
    return a.code.emit(f"select {condition}, {a}, {b}", a.dtype, a.varying)


def call(intrinsic: str, first: Scalar, *rest: Operand) -> Scalar:
    """Apply one of LLVM's intrinsics whose arguments and result have one type."""
    code = first.code
    operands = code.matched(first, *map(first.like, rest))
    suffix = code.suffix(first.dtype, operands[0].varying)
    return code.function(f"llvm.{intrinsic}.{suffix}", first.dtype, *operands)


class Code:
    """The body of a function, as it is being written."""

    def __init__(self, lanes: int, on_gpu: bool = False) -> None:
        assert lanes & (lanes - 1) == 0, "LLVM pads other vectors in memory"
        self.lanes = lanes
        self.on_gpu = on_gpu
        self.small = 64 if on_gpu else 12  # elements of an array that is worth its registers
        # The target's own forms of elementary functions, by name and type.
        self.functions: dict[tuple[str, np.dtype], Callable[..., Scalar]] = {}
        self.types: dict[str, str] = {}  # of the numbers that are computed or loaded
        self.lines: list[str] = []
        self.places: dict[int, Location] = {}  # of the lines that load or store
        self.entry: list[str] = []  # stack slots, which LLVM wants first
        self.declarations: set[str] = set()
        self.library: set[str] = set()  # the C functions that the code calls
        self.scratch = 0  # bytes of working memory
        self.tables = bytearray()  # large constants
        self.active: Scalar | None = None  # the lanes that a branch or loop applies to
        self.known: dict[Hashable, Any] = {}  # results that are available here, by their recipe
        self.depths: dict[str, int] = {}  # of each value: in how many loops it can change
        self.factoring = False  # whether products may be regrouped here
        self.regrouped: set[str] = set()  # the primitives met where they may
        self._preambles: list[int] = []  # for each open loop, a line just ahead of it
        self._names = 0

    @property
    def depth(self) -> int:
        return len(self._preambles)

    def type(self, dtype: np.dtype, varying: bool) -> str:
        if dtype not in _TYPES:
            raise UnsupportedError(f"it uses numbers of type {dtype}")
        return f"<{self.lanes} x {_TYPES[dtype]}>" if varying else _TYPES[dtype]

    def suffix(self, dtype: np.dtype, varying: bool) -> str:
        element = f"f{8 * dtype.itemsize}" if dtype.kind == "f" else _TYPES[dtype]
        return f"v{self.lanes}{element}" if varying else element

    def name(self) -> str:
        self._names += 1
        if self._names > _MOST_INSTRUCTIONS:
            raise UnsupportedError("it is too long to write out")
        return f"v{self._names}"

    def constant(self, value: Any, dtype: np.dtype = INT) -> Scalar:
        self.type(dtype, False)
        value = np.asarray(value).astype(dtype)[()]
        text = "0x" + struct.pack(">d", value).hex() if dtype.kind == "f" else str(value).lower()
        return Scalar(self, text, dtype, False, value)

    def assign(self, instruction: str, depth: int | None = None) -> str:
        """Write an instruction, here or ahead of the loops past `depth`. Return its name."""
        name = "%" + self.name()
        depth = self.depth if depth is None else depth
        self.depths[name] = depth
        if depth < self.depth:
            self.lines[self._preambles[depth]] += f"\n{name} = {instruction}"
        else:
            self.lines.append(f"{name} = {instruction}")
        return name

    def is_invariant(self, name: str) -> bool:
        """Tell whether a value was computed outside the innermost loop."""
        return self.depths.get(name, self.depth) < self.depth

    def ahead_of_loop(self, line: str) -> None:
        self.lines[self._preambles[-1]] += f"\n{line}"

    def emit(self, instruction: str, dtype: np.dtype, varying: bool) -> Scalar:
        """Write an instruction that has no side effect, unless its result is already at hand."""
        if instruction not in self.known:
            depth = max(map(self.depths.__getitem__, NAME.findall(instruction)), default=0)
            # Further out, a value would only take up a register for longer.
            name = self.assign(instruction, max(depth, self.depth - (2 if self.factoring else 1)))
            self.known[instruction] = Scalar(self, name, dtype, varying)
            self.types[name] = self.type(dtype, varying)
        return self.known[instruction]

    def function(self, name: str, dtype: np.dtype, *operands: Scalar) -> Scalar:
        varying = operands[0].varying
        result = self.type(dtype, varying)
        self.declarations.add(f"declare {result} @{name}({', '.join(a.type for a in operands)})")
        return self.emit(f"call {result} @{name}({', '.join(map(str, operands))})", dtype, varying)

    def spread(self, a: Scalar) -> Scalar:
        """Return `a` as a vector."""
        if a.varying or self.lanes == 1:
            return a
        if a.value is not None:
            return Scalar(self, f"splat ({a})", a.dtype, True, a.value)
        vector = self.type(a.dtype, True)
        first = self.emit(f"insertelement {vector} poison, {a}, i64 0", a.dtype, True)
        everywhere = f"<{self.lanes} x i32> zeroinitializer"
        return self.emit(f"shufflevector {first}, {vector} poison, {everywhere}", a.dtype, True)

    def matched(self, *operands: Scalar) -> list[Scalar]:
        if any(a.varying for a in operands):
            return [self.spread(a) for a in operands]
        return list(operands)

    def binary(self, sign: str, a: Scalar, b: Scalar) -> Scalar:
        for_floats, for_integers, fold = _COMPARISONS.get(sign) or _BINARY[sign]
        dtype = BOOL if sign in _COMPARISONS else a.dtype
        if fold and a.value is not None and b.value is not None:
            with np.errstate(all="ignore"):
                return self.constant(fold(a.value, b.value), dtype)
        if sign in ("*", "+", "&", "|") and (a.value is not None, a.text) > (
            b.value is not None,
            b.text,
        ):
            a, b = b, a
        if sign == "*" and b.value == 1:
            return a
        if sign == "*" and b.value == -1:
            return -a
        if a.dtype == BOOL and sign in ("<", "<=", ">", ">="):
            a, b = a.astype(INT), b.astype(INT)
        a, b = self.matched(a, b)
        verb = for_floats if a.dtype.kind == "f" else for_integers
        return self.emit(f"{verb} {a}, {b.text}", dtype, a.varying)

    def any(self, flags: Scalar) -> Scalar:
        """Tell whether the flag is set in any lane."""
        if not flags.varying:
            return flags
        bits = self.assign(f"bitcast {flags} to i{self.lanes}")
        return Scalar(self, self.assign(f"icmp ne i{self.lanes} {bits}, 0"), BOOL, False)

    @contextlib.contextmanager
    def _scope(self, condition: Scalar, then: str, afterwards: str) -> Iterator[None]:
        """Write code that runs if `condition` holds in any active lane, and applies to those."""
        outer = self.active
        known = dict(self.known)
        inside = self.name()
        if condition.varying:
            condition = self.active = condition if outer is None else condition & outer
        self.lines += [f"br {self.any(condition)}, label %{inside}, label %{afterwards}"]
        self.lines += [f"{inside}:"]
        yield
        self.lines += [f"br label %{then}", f"{afterwards}:"]
        self.active = outer
        self.known = known

    def when(self, condition: Scalar) -> contextlib.AbstractContextManager[None]:
        afterwards = self.name()
        return self._scope(condition, afterwards, afterwards)

    @contextlib.contextmanager
    def loop(self, condition: Callable[[], Scalar]) -> Iterator[None]:
        head = self.name()
        known = dict(self.known)
        self._preambles.append(len(self.lines))
        self.lines += ["; invariants", f"br label %{head}", f"{head}:"]
        with self._scope(condition(), head, self.name()):
            yield
        self._preambles.pop()
        self.known = known

    @contextlib.contextmanager
    def count(self, stop: Scalar | int) -> Iterator[Scalar]:
        """Yield i for a loop over range(stop), where `stop` is the same in all lanes."""
        counter = Memory(self, (), INT, False)
        counter.store(0, self.constant(0))
        with self.loop(lambda: counter.load(0) < stop):
            i = counter.load(0)
            yield i
            counter.store(0, i + 1)


class Memory:
    """An array in memory. A small one is on the stack, where LLVM turns it into registers."""

    def __init__(
        self, code: Code, shape: tuple[int, ...], dtype: np.dtype, varying: bool, at: str = ""
    ) -> None:
        self.code = code
        self.shape = shape
        self.dtype = dtype
        self.varying = varying and code.lanes > 1
        self.size = math.prod(shape)
        self.type = code.type(dtype, self.varying)
        self.cell = self.type  # a type whose size is the distance from one element to the next
        self.refcount = 0  # variables that still need the contents, so that none may be written
        self.mask: Scalar | None = None  # if set, the only lanes that a store may change
        self.pointer = at or "%" + code.name()
        self.block = self.pointer
        if not at and self.size <= code.small:
            code.entry.append(f"{self.pointer} = alloca [{self.size} x {self.type}]")
        elif not at:
            start = code.scratch
            if code.on_gpu:  # the elements of a warp's threads alternate, so are read at once
                start = start * WARP
                self.cell = f"[{WARP} x i64]"
            code.entry.append(f"{self.pointer} = getelementptr i8, ptr %scratch, i64 {start}")
            length = -(-self.size * (code.lanes if self.varying else 1) // 8) * 64
            if length > _PAGE and not (self.varying or code.on_gpu):
                length += -length % _PAGE + _STAGGER
            code.scratch += length

    def address(self, index: Scalar | int) -> str:
        offset = index.astype(INT).text if isinstance(index, Scalar) else index
        return self.code.assign(f"getelementptr {self.cell}, ptr {self.pointer}, i64 {offset}")

    def part(self, start: Scalar | int, shape: tuple[int, ...], varying: bool) -> "Memory":
        """Return the same memory from `start` on, in another shape or lane by lane."""
        part = Memory(self.code, shape, self.dtype, varying, at=self.address(start))
        part.block = self.block
        part.mask = self.mask
        if self.code.on_gpu:
            part.cell = self.cell
        return part

    def _access(self, index: Scalar | int) -> str:
        address = self.address(index)
        offset = None if isinstance(index, Scalar) else index
        self.code.places[len(self.code.lines)] = Location(self.block, self.pointer, offset)
        # A vector may start at any element. A GPU would read an unaligned number byte by byte.
        return f"ptr {address}" if self.code.on_gpu else f"ptr {address}, align 1"

    def load(self, index: Scalar | int) -> Scalar:
        name = self.code.assign(f"load {self.type}, {self._access(index)}")
        self.code.types[name] = self.type
        return Scalar(self.code, name, self.dtype, self.varying)

    def store(self, index: Scalar | int, value: Scalar) -> None:
        assert self.varying or not value.varying
        if self.mask is not None:
            value = where(self.mask, value, self.load(index))
        value = self.code.spread(value) if self.varying else value
        self.code.lines.append(f"store {value}, {self._access(index)}")
