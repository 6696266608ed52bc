"""From a jaxpr to code. Where lanes disagree about a loop or a branch, it runs under a mask."""

from __future__ import annotations

import contextlib
import functools
from collections.abc import Iterable, Iterator, Sequence
from typing import TYPE_CHECKING, Any

import jax
import numpy as np
from jax.core import ShapedArray

from jaxdyn.compiler.hints import ANY_LANE, FLUSHED, REGROUPED, ROUNDED
from jaxdyn.compiler.jaxpr import Params, is_variable, scan_counts
from jaxdyn.compiler.llvm import arithmetic_ops, arrays, pipelining, reassociate, shape_ops
from jaxdyn.compiler.llvm.arrays import Array, is_varying, only, scalars
from jaxdyn.compiler.llvm.ir import Code, Memory, Scalar

if TYPE_CHECKING:
    from jax.extend import core

Flags = tuple[bool, ...]
# Primitives that just call a jaxpr, and the parameter that holds it.
CALLS = {"jit": "jaxpr", "checkpoint": "jaxpr", "remat2": "jaxpr"}
CALLS |= dict.fromkeys(("closed_call", "eval_jaxpr"), "call_jaxpr")
CALLS |= dict.fromkeys(("custom_jvp_call", "custom_vjp_call"), "call_jaxpr")
# The hint that changes numbers on each kind of device, and its rule.
_ON_GPU = FLUSHED, arithmetic_ops.flushed
_ON_CPU = ROUNDED, arithmetic_ops.rounded


def _open(jaxpr: Any) -> tuple[core.Jaxpr, Sequence[Any]]:
    return getattr(jaxpr, "jaxpr", jaxpr), getattr(jaxpr, "consts", ())


def _hold(values: Iterable[Array], change: int) -> None:
    for value in values:
        if isinstance(value, Memory):
            value.refcount += change


def _needed(jaxpr: core.Jaxpr) -> tuple[list[Any], dict[Any, int]]:
    """Return the equations that matter, and the number of the last one that reads each variable."""
    last = {v: len(jaxpr.eqns) for v in jaxpr.outvars if is_variable(v)}
    equations = []
    for number, equation in reversed(list(enumerate(jaxpr.eqns))):
        if equation.effects or any(v in last for v in equation.outvars):
            equations.append((number, equation))
            for v in equation.invars:
                if is_variable(v):
                    last.setdefault(v, number)
    return equations[::-1], last


class Lowering:
    def __init__(self, code: Code) -> None:
        self.code = code
        self.varies = functools.cache(self._varies)

    def run(self, closed: core.ClosedJaxpr, inputs: Sequence[Array]) -> list[Array]:
        """Write the code of a jaxpr, and return its results."""
        jaxpr, consts = _open(closed)
        equations, last = _needed(jaxpr)
        values: dict[Any, Array] = {}

        def bind(variables: Sequence[core.Var], results: Sequence[Array]) -> None:
            new = {v: result for v, result in zip(variables, results) if v in last}
            values.update(new)
            _hold(new.values(), +1)

        def read(atoms: Sequence[Any], number: int) -> list[Array]:
            found = [values[a] if is_variable(a) else self.constant(a.val, a) for a in atoms]
            finished = {a for a in atoms if is_variable(a) and last[a] == number}
            _hold([values.pop(a) for a in finished], -1)
            return found

        bind(jaxpr.constvars, [self.constant(c, v) for c, v in zip(consts, jaxpr.constvars)])
        bind(jaxpr.invars, inputs)
        for number, equation in equations:
            bind(equation.outvars, self.apply(equation, read(equation.invars, number)))
        return read(jaxpr.outvars, len(jaxpr.eqns))

    def constant(self, value: Any, atom: Any) -> Array:
        return arrays.constants(self.code, value, atom.aval.dtype)

    def apply(self, equation: Any, operands: list[Array]) -> list[Array]:
        name = equation.primitive.name
        params = equation.params
        code = self.code
        results = [v.aval for v in equation.outvars]
        if name == "jit" and params["name"].startswith(REGROUPED):
            return self.regrouped(params["jaxpr"], operands)
        if name == "name":
            if params["name"] == ANY_LANE:
                return [arrays.held([code.any(only(operands[0]))], ())]
            hint, hinted_rule = _ON_GPU if code.on_gpu else _ON_CPU
            if params["name"] != hint:
                return operands
            [value] = results
            return [arrays.elementwise(code, hinted_rule, operands, value.shape, value.dtype)]
        if name in CALLS:
            return self.run(params[CALLS[name]], operands)
        if name == "call_hi_primitive":  # such as a root or an einsum, which JAX can write out
            expand = jax.make_jaxpr(functools.partial(equation.primitive.to_lojax, **params))
            return self.run(expand(*(v.aval for v in equation.invars)), operands)
        if name in ("while", "scan", "cond"):
            varying = self.results_vary(equation, tuple(map(is_varying, operands)))
            return getattr(self, f"lower_{name}")(params, operands, results, varying)
        if code.factoring:
            code.regrouped.add(name)
        result: Any = results[0] if results else None
        if result and (rule := arithmetic_ops.scalar_rule(name, params, result.dtype)):
            costly = name in arithmetic_ops.FUNCTIONS
            return [arrays.elementwise(code, rule, operands, result.shape, result.dtype, costly)]
        if name in arithmetic_ops.REDUCTIONS:
            return [arithmetic_ops.reduced(code, name, operands[0], params["axes"], result)]
        if name in arithmetic_ops.CUMULATIVE:
            return [
                arithmetic_ops.accumulated(name, operands[0], params["axis"], params["reverse"])
            ]
        if name == "dot_general":
            a, b = operands
            return [arithmetic_ops.product(code, a, b, params["dimension_numbers"], result)]
        return shape_ops.moved(code, name, operands, params, result)

    def regrouped(self, closed: core.ClosedJaxpr, operands: list[Array]) -> list[Array]:
        before = self.code.factoring
        self.code.factoring = True
        results = self.run(closed, operands)
        self.code.factoring = before
        return [
            each
            if isinstance(each, Memory)
            else arrays.held(map(reassociate.settled, each.flat), each.shape)
            for each in results
        ]

    def slot(self, result: ShapedArray, varies: bool) -> Memory:
        return Memory(self.code, result.shape, result.dtype, varies)

    def loaded(self, slots: Sequence[Memory]) -> list[Array]:
        return [slot if arrays.is_large(slot) else scalars(slot) for slot in slots]

    def fill(self, values: list[Array], slots: list[Memory]) -> None:
        """Copy the results of a branch into slots that none of them reads."""
        for value, slot in zip(values, slots):
            arrays.copy(value, slot)

    def carriers(
        self, starts: list[Array], results: Sequence[ShapedArray], varying: Flags
    ) -> list[Memory]:
        """Return the memory for a loop's carried values. A start that is spare serves as it is."""
        slots: list[Memory] = []
        for start, result, varies in zip(starts, results, varying):
            spare = isinstance(start, Memory) and not start.refcount and start.varying == varies
            if not (isinstance(start, Memory) and spare and start not in slots):
                start = arrays.copied(self.code, start, result.dtype, varies)
            slots.append(start)
        return slots

    def hand_over(self, values: list[Array], slots: list[Memory]) -> None:
        """Copy results into their slots, none of which may be overwritten before it is read."""
        for i, value in enumerate(values):
            if isinstance(value, Memory) and value in slots and value is not slots[i]:
                values[i] = arrays.copied(self.code, value, value.dtype, value.varying)
        for value, slot in zip(values, slots):
            arrays.copy(value, slot)

    def lower_while(
        self, params: Params, operands: list[Array], results: Sequence[ShapedArray], varying: Flags
    ) -> Sequence[Array]:
        first = params["cond_nconsts"]
        second = params["cond_nconsts"] + params["body_nconsts"]
        _hold(operands[:second], +1)
        slots = self.carriers(operands[second:], results, varying)
        outer = self.code.active

        def goes_on() -> Scalar:
            _hold(slots, +1)
            [flag] = self.run(params["cond_jaxpr"], [*operands[:first], *self.loaded(slots)])
            _hold(slots, -1)
            return only(flag)

        with self.code.loop(goes_on), _masked(slots, self.code.active, outer):
            top = len(self.code.lines)
            carry = self.loaded(slots)
            loads = range(top, len(self.code.lines))
            self.hand_over(self.run(params["body_jaxpr"], [*operands[first:second], *carry]), slots)
            pipelining.divide_early(self.code, loads)
        _hold(operands[:second], -1)
        return self.loaded(slots)

    def lower_scan(
        self, params: Params, operands: list[Array], results: Sequence[ShapedArray], varying: Flags
    ) -> Sequence[Array]:
        fixed, carried = scan_counts(params)
        code = self.code
        length = params["length"]
        consts = operands[:fixed]
        sequences = operands[fixed + carried :]
        sequences = [arrays.in_memory(each) if each.size else each for each in sequences]
        _hold([*consts, *sequences], +1)
        slots = self.carriers(operands[fixed : fixed + carried], results, varying)
        stacks = [Memory(code, r.shape, r.dtype, v) for r, v in zip(results, varying)][carried:]
        with code.count(length) as i:
            i = length - 1 - i if params["reverse"] else i

            def corner(stack: Array) -> list[Scalar]:
                return [i, *[i.like(0)] * (len(stack.shape) - 1)]

            rows = [shape_ops.window(x, corner(x), (1, *x.shape[1:])) for x in sequences]
            rows = [scalars(row)[0, ...] for row in rows]
            new = self.run(params["jaxpr"], [*consts, *self.loaded(slots), *rows])
            for stack, row in zip(stacks, new[carried:]):
                shape_ops.updated(stack, scalars(row)[None], corner(stack))
            self.hand_over(new[:carried], slots)
        _hold([*consts, *sequences], -1)
        return self.loaded([*slots, *stacks])

    def lower_cond(
        self, params: Params, operands: list[Array], results: Sequence[ShapedArray], varying: Flags
    ) -> Sequence[Array]:
        which = only(operands[0])
        branches = params["branches"]
        code = self.code
        if which.value is not None:
            return self.run(branches[np.clip(which.value, 0, len(branches) - 1)], operands[1:])
        slots = [self.slot(result, varies) for result, varies in zip(results, varying)]
        outer = code.active
        for number, branch in enumerate(branches):
            still_needed = operands if number < len(branches) - 1 else []
            with code.when(which.equals(number)):
                _hold(still_needed, +1)
                new = self.run(branch, operands[1:])
                _hold(still_needed, -1)
                # The first branch may write every lane, since the later ones then write theirs.
                with _masked(slots if number else [], code.active, outer):
                    self.fill(new, slots)
        return self.loaded(slots)

    def _varies(self, closed: core.ClosedJaxpr, inputs: Flags) -> Flags:
        """Tell which results of a jaxpr can differ between lanes, given which inputs do."""
        jaxpr, _ = _open(closed)
        varying = {v for v, flag in zip(jaxpr.invars, inputs) if flag}

        def flags(atoms: Sequence[Any]) -> Flags:
            return tuple(is_variable(a) and a in varying for a in atoms)

        for equation in jaxpr.eqns:
            found = self.results_vary(equation, flags(equation.invars))
            varying.update(v for v, flag in zip(equation.outvars, found) if flag)
        return flags(jaxpr.outvars)

    def results_vary(self, equation: Any, inputs: Flags) -> Flags:
        name = equation.primitive.name
        params = equation.params
        count = len(equation.outvars)
        if not any(inputs) or (name == "name" and params["name"] == ANY_LANE):
            return (False,) * count
        if name in CALLS:
            return self.varies(params[CALLS[name]], inputs)
        if name == "cond" and not inputs[0]:
            return tuple(map(any, zip(*(self.varies(b, inputs[1:]) for b in params["branches"]))))
        if name == "scan":
            return self.loop_varies(params["jaxpr"], inputs, *scan_counts(params))
        if name == "while":
            first = params["cond_nconsts"]
            fixed = params["body_nconsts"]
            carried = self.loop_varies(params["body_jaxpr"], inputs[first:], fixed, count)
            if not self.varies(params["cond_jaxpr"], inputs[:first] + carried)[0]:
                return carried
        return (True,) * count

    def loop_varies(self, body: core.ClosedJaxpr, inputs: Flags, fixed: int, carried: int) -> Flags:
        while True:
            outputs = self.varies(body, inputs)
            old = inputs[fixed : fixed + carried]
            new = tuple(a or b for a, b in zip(old, outputs))
            if new == old:
                return new + outputs[carried:]
            inputs = inputs[:fixed] + new + inputs[fixed + carried :]


@contextlib.contextmanager
def _masked(slots: list[Memory], active: Scalar | None, outer: Scalar | None) -> Iterator[None]:
    """Where fewer lanes are active than outside, let the others keep what the slots hold."""
    before = [slot.mask for slot in slots]
    for slot in slots if active is not outer else ():
        slot.mask = active
    yield
    for slot, mask in zip(slots, before):
        slot.mask = mask
