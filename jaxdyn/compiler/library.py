"""Calls from vector code to the C library, which takes one number at a time."""

from jaxdyn.compiler.ir import FLOAT, Memory, Scalar, where


def from_library(name: str, *operands: Scalar) -> Scalar:
    """Call a function of the C library on doubles, once for each lane."""
    code = operands[0].code
    code.library.add(name)
    if not any(a.varying for a in operands):
        return code.function(name, FLOAT, *operands)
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
    result = Memory(code, (), FLOAT, usual.varying or rare.varying)
    result.store(0, usual)
    with code.when(rare):
        result.store(0, where(rare, from_library(name, *operands), usual))
    return result.load(0)
