"""Calls from vector code to the C library, which takes one number at a time.

A GPU has no C library, so there the same calls go to `gpu/libm.py`.
"""

from jaxdyn.compiler.llvm.ir import FLOAT, Code, Memory, Scalar, where


def symbol(code: Code, name: str) -> str:
    """A GPU's functions are our own, and LLVM must not take them for those of the C library."""
    return f"rare_{name}" if code.on_gpu else name


def from_library(name: str, *operands: Scalar) -> Scalar:
    """Call a function of the C library on doubles, once for each lane."""
    code = operands[0].code
    code.library.add(name)
    if not any(a.varying for a in operands):
        return code.function(symbol(code, name), FLOAT, *operands)
    lanes = []
    for operand in (*operands, operands[0]):
        vector = Memory(code, (), FLOAT, True)
        vector.store(0, operand)
        lanes.append(vector.part(0, (code.lanes,), False))
    with code.count(code.lanes) as i:
        lanes[-1].store(i, code.function(name, FLOAT, *(each.load(i) for each in lanes[:-1])))
    return vector.load(0)


def unless_rare(usual: Scalar, rare: Scalar, name: str, *operands: Scalar) -> Scalar:
    """Return `usual` or, in the lanes marked `rare`, what the C library's function gives."""
    code = usual.code
    result = Memory(code, (), usual.dtype, usual.varying or rare.varying)
    result.store(0, usual)
    with code.when(rare):
        exact = from_library(name, *(a.astype(FLOAT) for a in operands)).astype(usual.dtype)
        result.store(0, where(rare, exact, usual) if rare.varying else exact)
    return result.load(0)
