"""The arrays of one lane: a NumPy array of `Scalar` objects, or a block of `Memory`.

Scalars cost nothing to slice or reshape, and small arrays never leave the registers. A large array
that a loop carries, or that is indexed at run time, lives in memory.
"""

from collections.abc import Callable, Iterable, Sequence
from typing import TypeGuard

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from jaxdyn.compiler.llvm.ir import INT, Code, Memory, Scalar, UnsupportedError

Array = np.ndarray | Memory
LONGEST_UNROLLED = 256  # elements; an operation on more is a loop


def held(items: Iterable[object], shape: Sequence[int]) -> np.ndarray:
    items = list(items)
    array = np.empty(len(items), object)
    array[:] = items
    return array.reshape(shape)


def constants(code: Code, values: ArrayLike, dtype: DTypeLike) -> np.ndarray:
    if not isinstance(dtype, np.dtype):
        raise UnsupportedError("it draws random numbers")
    values = np.asarray(values)
    return held((code.constant(value, dtype) for value in values.flat), values.shape)


def known_values(array: Array) -> np.ndarray | None:
    """Return the numbers of an array if all are known while compiling."""
    if isinstance(array, Memory) or any(each.value is None for each in array.flat):
        return None
    return np.array([each.value for each in array.flat]).reshape(array.shape)


def pick(array: Array, positions: np.ndarray) -> np.ndarray:
    """Return the elements at flat positions, in the shape of `positions`."""
    if isinstance(array, Memory):
        return held(map(array.load, positions.ravel().tolist()), positions.shape)
    return array.ravel()[positions.ravel()].reshape(positions.shape)


def picked_by_loop(source: Memory, positions: np.ndarray) -> Memory:
    """As `pick`, in less code but more time."""
    code = source.code
    result = Memory(code, positions.shape, source.dtype, source.varying)
    where = reader(constants(code, positions, INT))
    with code.count(result.size) as i:
        result.store(i, source.load(where(i)))
    return result


def placed_by_loop(source: Memory, target: Memory, positions: np.ndarray) -> None:
    where = reader(constants(source.code, positions, INT))
    with source.code.count(source.size) as i:
        target.store(where(i), source.load(i))


def is_large(array: Array) -> TypeGuard[Memory]:
    return isinstance(array, Memory) and array.size > array.code.small


def positions_of(array: Array) -> np.ndarray:
    return np.arange(array.size).reshape(array.shape)


def scalars(array: Array) -> np.ndarray:
    return pick(array, positions_of(array)) if isinstance(array, Memory) else array


def only(array: Array) -> Scalar:
    return scalars(array).flat[0]


def dtype_of(array: Array) -> np.dtype:
    return array.dtype if isinstance(array, Memory) else array.flat[0].dtype


def is_varying(array: Array) -> bool:
    return array.varying if isinstance(array, Memory) else any(a.varying for a in array.flat)


def reader(array: Array) -> Callable[[Scalar], Scalar]:
    """Return a function from a flat position, known only at run time, to the element."""
    if not isinstance(array, Memory) and len({each.text for each in array.flat}) == 1:
        return lambda _: array.flat[0]
    return in_memory(array).load


def in_memory(array: Array) -> Memory:
    """Return memory that holds the array. It must not be written to."""
    if isinstance(array, Memory):
        return array
    code = array.flat[0].code
    dtype = array.flat[0].dtype
    values = known_values(array)
    if values is None:
        return copied(code, array, dtype, is_varying(array))
    return tabled(code, values.astype(dtype))


def tabled(code: Code, values: np.ndarray) -> Memory:
    """Return the memory of a large constant."""
    raw = values.tobytes()
    raw += bytes(-len(raw) % 8)
    if (start := code.tables.find(raw)) < 0:
        start = len(code.tables)
        code.tables += raw
    pointer = code.assign(f"getelementptr i8, ptr %tables, i64 {start}")
    return Memory(code, values.shape, values.dtype, False, at=pointer)


def copied(code: Code, array: Array, dtype: np.dtype, varying: bool) -> Memory:
    target = Memory(code, array.shape, dtype, varying)
    copy(array, target)
    return target


def copy(source: Array, target: Memory) -> None:
    if source is target:
        return
    if source.size > target.code.small and _is_compact(source):
        read = reader(source)
        with target.code.count(source.size) as i:
            target.store(i, read(i))
    else:
        for position, value in enumerate(scalars(source).flat):
            target.store(position, value)


def _is_compact(array: Array) -> bool:
    """Tell whether a loop can read the array without its being written out first."""
    if isinstance(array, Memory):
        return True
    return len({each.text for each in array.flat}) == 1 or known_values(array) is not None


def elementwise(
    code: Code,
    rule: Callable[..., Scalar],
    operands: Sequence[Array],
    shape: tuple[int, ...],
    dtype: np.dtype,
    costly: bool = False,
) -> Array:
    """A large array in memory, or one on which the rule is `costly` to write, gets a loop."""
    spread = [a if a.shape == shape else np.broadcast_to(scalars(a), shape) for a in operands]
    stored = any(isinstance(a, Memory) for a in spread) and all(map(_is_compact, spread))
    folds = all(known_values(a) is not None for a in operands)
    if folds or spread[0].size <= (code.small if stored or costly else LONGEST_UNROLLED):
        return held(map(rule, *(scalars(a).flat for a in spread)), shape)
    result = Memory(code, shape, dtype, any(map(is_varying, spread)))
    reads = [*map(reader, spread)]
    with code.count(result.size) as i:
        result.store(i, rule(*(read(i) for read in reads)))
    return result
