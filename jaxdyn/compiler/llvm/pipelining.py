"""Starting a loop's divisions one turn early.

A division takes as long as six multiplications. Work that waits for it fills the processor's queue,
and shuts out work that is ready. So each turn ends with the first divisions of the next one.
"""

import re
from collections.abc import Callable

from jaxdyn.compiler.llvm.ir import Code
from jaxdyn.compiler.llvm.scheduling import NAME

_DIVISION = re.compile(r"%v\d+ = fdiv (<.*?>)")
_CHEAP = ("fadd", "fsub", "fmul", "fneg")


def divide_early(code: Code, loads: range) -> None:
    """Treat the innermost loop, whose body is complete and begins with the `loads` of its carry."""
    if any(line.endswith(":") for line in code.lines[loads.stop :]):
        return  # it has loops or branches inside, beside which a division is nothing
    # The instructions of the values that plain arithmetic gives from the carry.
    recipes = dict(code.lines[number].split(" = ") for number in loads)
    for number in range(loads.stop, len(code.lines)):
        name, _, instruction = code.lines[number].partition(" = ")
        operands = NAME.findall(instruction)
        if not all(each in recipes or code.is_invariant(each) for each in operands):
            continue
        if instruction.startswith(_CHEAP):
            recipes[name] = instruction
        elif division := _DIVISION.match(code.lines[number]):
            kind = division[1]
            slot = "%" + code.name()
            code.entry.append(f"{slot} = alloca {kind}")
            code.lines[number] = f"{name} = load {kind}, ptr {slot}"
            for write in (code.ahead_of_loop, code.lines.append):
                write(f"store {kind} {_anew(code, instruction, recipes, write)}, ptr {slot}")


def _anew(
    code: Code, instruction: str, recipes: dict[str, str], write: Callable[[str], None]
) -> str:
    """Write an instruction again, from the carry as it is now. Return the result's name."""
    copies: dict[str, str] = {}

    def operand(match: re.Match[str]) -> str:
        if match[0] in recipes and match[0] not in copies:
            copies[match[0]] = written(recipes[match[0]])
        return copies.get(match[0], match[0])

    def written(instruction: str) -> str:
        name = "%" + code.name()
        if not any(recipes.get(each, "").startswith("fmul") for each in NAME.findall(instruction)):
            # A sum of the carry must not fuse with the product that the last turn made of it.
            instruction = re.sub(r"^(fadd|fsub) contract", r"\1", instruction)
        write(f"{name} = {NAME.sub(operand, instruction)}")
        return name

    return written(instruction)
