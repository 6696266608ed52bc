"""Fixed points, Jacobians, stability conditions and thresholds in closed form."""

from collections.abc import Iterable

import numpy as np
import sympy as sp

from jaxdyn.algebra.epidemic import epidemic_job, holds
from jaxdyn.algebra.formula import Formula
from jaxdyn.algebra.results import FixedPoint, Formulas, JuryCondition, Threshold
from jaxdyn.algebra.simplify import abbreviated, size
from jaxdyn.algebra.stability import Block, Forms
from jaxdyn.algebra.to_sympy import check_length, exact, piece_at
from jaxdyn.algebra.verify import Check, Engine
from jaxdyn.algebra.worker import AlgebraJob, started
from jaxdyn.control.linear import METHODS, linearize
from jaxdyn.decisions.reproduction_number import Epidemic
from jaxdyn.errors import InputError, NotApplicableError, choice, positive_number
from jaxdyn.maps.map import Map, parameter_index
from jaxdyn.periodic.cycles import brief_starts, cycles
from jaxdyn.progress import progress_bar
from jaxdyn.results.table import show
from jaxdyn.system.arguments import accepts_model_keywords
from jaxdyn.system.prepare import prepare
from jaxdyn.system.scales import Region
from jaxdyn.system.skeleton import NOISELESS, is_noisy, without_noise

_MOST_PIECES = 6
_MOST_NAMED = 4
_INVASION = "what is absent can invade: its reproduction number is R0 = 1"


@accepts_model_keywords
def formulas(
    model: Map,
    parameter: str | None = None,
    *,
    control: str | None = None,
    via: str | None = None,
    time_limit: float = 12,
) -> Formulas:
    """Return closed forms for each fixed point, and its thresholds solved for `parameter`.

    `control` (feedback, ogy or hybrid, acting `via` a name) adds the Jury conditions on the gains.
    The algebra stops after `time_limit` seconds, and keeps what it has. A formula is returned only
    if it agrees with the numerical engine at four or more other sets of parameter values.
    """
    seconds = positive_number("The time limit", time_limit)
    if parameter is not None:
        parameter_index(model, parameter)
    elif len(model.parameters) == 1:
        [parameter] = model.parameters
    if via and not control:
        raise InputError("`via` belongs to a control law. Name one: feedback, ogy or hybrid.")
    with np.errstate(all="ignore"), progress_bar("Deriving formulas"), started() as derive:
        derivation = _Derivation(model, parameter, control and choice("law", control, METHODS), via)
        try:
            derived, late, reproduction_number = derive(derivation.job(seconds))
            derivation.add_reproduction_number(reproduction_number)
        except NotApplicableError as error:
            derivation.notes.append(f"There are no closed forms. {error}")
            derived = []
            late = False
        for each in sorted(derived, key=lambda each: (bool(each.unsolved), -len(each.free))):
            derivation.add(Check(derivation.engine, each, derivation.explained))
    if late:
        derivation.notes.append(
            f"Part of the algebra did not end within its share of {seconds:g} s, and is left out. "
            "Raise the time limit to try for longer."
        )
    return derivation.result()


def _is_settled(e: sp.Expr) -> bool:
    real = e.xreplace({each: sp.Dummy(real=True) for each in e.free_symbols})
    return bool(e.is_number or (size(e) < 30 and real.is_positive))


def _least_constant(conditions: Iterable[tuple[str, Forms]]) -> float:
    """Return the least of the conditions that have no symbol, or 1."""
    return min((float(f.explicit) for _, f in conditions if f.explicit.is_number), default=1.0)


def _multipliers(blocks: Iterable[Block]) -> list[sp.Expr] | None:
    """Return the multipliers, if each block has just one, or two of which one is 1."""
    found = []
    for block in blocks:
        match block.coefficients:
            case [only]:
                found.append(sp.expand(-only))
            case [_, product] if block.conditions[0].forms.explicit == 0:
                found += [sp.Integer(1), sp.expand(product)]
            case _:
                return None
    return found


class _Derivation:
    def __init__(self, model: Map, parameter: str | None, law: str | None, via: str | None) -> None:
        self.model = model
        self.parameter = parameter
        self.law = law
        self.system = prepare(without_noise(model)).reduced()
        dynamics = self.system.dynamics
        self.taken = {*model.variables, *model.parameters}
        self.definitions = dict[str, str]()
        names = list(model.parameters)
        for i in dynamics.space.dependent:
            total = self.system.totals.get(i)
            names.append(self.fresh("N") if total else "")
            self.definitions |= {names[-1]: total} if total else {}
        found = cycles(model, starts=brief_starts(model)).cycles
        known = [each.points[0] for each in found if not each.continuum]
        places = range(1, len(dynamics.independent) + 1)
        entries = [
            self.fresh(f"J{i}{j}" if len(places) < 10 else f"J{i}_{j}")
            for i in places
            for j in places
        ]
        self.engine = Engine(self.system, names, entries, Region.of(self.system).scale, known)
        self.via = law and (via if law == "hybrid" else linearize(self.model, law, via=via).via)
        wanted = ["rho"] if law == "hybrid" else [f"k{i + 1}" for i in dynamics.independent]
        self.gains = [self.fresh(name) for name in wanted] if law else []
        self.points: list[FixedPoint] = []
        self.thresholds: dict[bool, list[Threshold]] = {True: [], False: []}  # by being explicit
        self.checks: list[Check] = []
        self.explained: list[np.ndarray] = []
        self.notes: list[str] = [NOISELESS] * is_noisy(model)
        self.abbreviations: dict[sp.Expr, sp.Symbol] = {}
        self.epidemic = Epidemic(model) if model._infections and not model._forcing else None
        self.reproduction_number: Formula | None = None

    def fresh(self, name: str) -> str:
        while name in self.taken:
            name += "_"
        self.taken.add(name)
        return name

    def job(self, seconds: float) -> AlgebraJob:
        engine = self.engine
        dynamics = self.engine.dynamics
        check_length(dynamics)
        state = [sp.Symbol(name) for name in dynamics.variables]
        parameters = [
            sp.Symbol(name) if name else exact(float(value))
            for name, value in zip(engine.names, engine.theta)
        ]
        by_name = {each.name: each for each in (*state, *parameters) if each.is_Symbol}
        unknowns = [state[i] for i in dynamics.independent]
        coordinates = list(state)
        levels = parameters[len(self.model.parameters) :]
        for i, row, level in zip(dynamics.space.dependent, dynamics.space.couplings, levels):
            coordinates[i] = level + sum(exact(c) * u for c, u in zip(row, unknowns))

        def values(x: Iterable[float]) -> dict[sp.Symbol, sp.Float]:
            scope = engine.scope(engine.theta, x)
            return {symbol: sp.Float(scope[name]) for name, symbol in by_name.items()}

        # A point on a border is read from the side on which populations live.
        anchors = [x + 1e-9 * engine.scale for x in (*engine.known, self.system.x0)]
        anchors = anchors if dynamics.borders else anchors[-1:]
        pieces = dict.fromkeys(piece_at(dynamics, state, parameters, values(x)) for x in anchors)
        gains = tuple(map(sp.Symbol, self.gains))
        if self.law == "feedback" and by_name[str(self.via)] not in unknowns:
            raise InputError(
                f"{self.via} follows from a conserved total. Act through another variable."
            )
        epidemic = self.epidemic
        return AlgebraJob(
            pieces=tuple(pieces)[:_MOST_PIECES],
            unknowns=tuple(unknowns),
            coordinates=tuple(coordinates),
            positive=tuple(coordinates[i] for i in dynamics.positive),
            entries=sp.Matrix(len(unknowns), len(unknowns), list(map(sp.Symbol, engine.entries))),
            values=values(max([*engine.known, *anchors[-1:]], key=lambda x: (x > 0).sum())),
            parameter=by_name.get(self.parameter or ""),
            control=(self.law, by_name.get(self.via or ""), gains) if self.law else None,
            seconds=seconds,
            epidemic=epidemic_job(epidemic, engine, parameters, coordinates) if epidemic else None,
        )

    def add_reproduction_number(self, found: sp.Expr | None) -> None:
        if self.epidemic and found is not None and holds(self.epidemic, self.engine, found):
            self.reproduction_number = self.formula(found)
            if {each.name for each in found.free_symbols} & {*self.model.variables}:
                self.notes.append("In R0, each variable stands for its disease-free value.")
        elif self.epidemic:
            self.notes.append("No closed form was found for R0. `sensitivity` gives its value.")

    def formula(self, found: Forms | sp.Expr) -> Formula:
        explicit, short = found if isinstance(found, Forms) else (found, found)
        short, where = abbreviated(short, sp.numbered_symbols(cls=sp.Dummy))
        # An abbreviation has one meaning throughout.
        names: dict[sp.Symbol, sp.Symbol] = {}
        defined = {}
        for dummy, e in where.items():
            if (meaning := e.xreplace(names)) not in self.abbreviations:
                self.abbreviations[meaning] = sp.Symbol(
                    self.fresh(f"u{len(self.abbreviations) + 1}")
                )
            names[dummy] = self.abbreviations[meaning]
            defined[names[dummy]] = meaning
        return Formula(explicit, short.xreplace(names), defined, self.model.variables)

    def conditions(self, found: Iterable[tuple[str, Forms]]) -> tuple[JuryCondition, ...]:
        """Leave out what has no symbol, or always holds."""
        kept = {forms: kind for kind, forms in found if not _is_settled(forms.explicit)}
        return tuple(JuryCondition(kind or None, self.formula(f)) for f, kind in kept.items())

    def add(self, check: Check) -> None:
        derived = check.derived
        engine = self.engine
        n = len(self.engine.dynamics.independent)
        if not check.holds or any(map(check.is_same, self.checks)):
            return
        self.checks.append(check)
        here = check.feasible_state(engine.theta)
        self.explained += check.seeds if here is None else [here, *check.seeds]
        unsolved = {each.name for each in derived.unsolved}
        feasible = jacobian = jury = neutral = multipliers = control = None
        number = len(self.points)
        remark = f"Point {number} has no stability conditions in closed form."
        if derived.feasible is not None and check.feasibility(derived.feasible):
            feasible = tuple(map(self.formula, derived.feasible))
        if derived.jacobian and check.jacobian(derived.jacobian):
            entries = tuple(map(self.formula, derived.jacobian))
            jacobian = tuple(entries[i : i + n] for i in range(0, n * n, n))
        if derived.blocks and check.blocks(derived.blocks):
            found = [each for block in derived.blocks for each in block.conditions]
            if (least := _least_constant(found)) < 0:
                remark = f"Point {number} is unstable, whatever the parameters are."
            elif least == 0:
                neutral = self.conditions(found)
                remark = (
                    f"Point {number} always has a multiplier on the unit circle, so Jury's test "
                    "cannot show that it attracts."
                )
                if values := _multipliers(derived.blocks):
                    multipliers = tuple(map(self.formula, values))
            else:
                jury = self.conditions(found)
        if derived.control:
            lines = [forms for _, forms in derived.control]
            if check.control(lines, str(self.law), str(self.via), self.gains):
                if _least_constant(derived.control) > 0:
                    control = self.conditions(derived.control)
                else:
                    self.notes.append(f"No gains of this law make point {number} stable.")
        named = zip(self.model.variables, derived.state)
        state = {name: None if name in unsolved else self.formula(forms) for name, forms in named}
        equations = tuple(map(self.formula, derived.equations))
        value = None if here is None else engine.dynamics.named(here)
        free = tuple(each.name for each in derived.free)
        parts = feasible, jacobian, jury, control, free, multipliers, neutral
        self.points.append(FixedPoint(state, equations, None if free else value, *parts))
        if None in (jacobian, jury):
            self.notes.append(remark)
        self.add_thresholds(check)

    def add_thresholds(self, check: Check) -> None:
        name = str(self.parameter)
        derived = check.derived
        engine = self.engine
        absent = any(derived.state[i].explicit == 0 for i in engine.dynamics.positive)
        for wanted, found in dict.fromkeys(derived.thresholds):
            if kind := check.threshold(wanted, found, name):
                own = check.crossing(wanted, found, name, engine.theta)
                value = own[1] if isinstance(own, tuple) else None
                remark = _INVASION if kind == "branch" and absent else ""
                threshold = Threshold(
                    kind, len(self.points) - 1, self.formula(found), value, remark
                )
                self.thresholds[isinstance(found, Forms)].append(threshold)
        if (
            any(name in map(str, e.free_symbols) for e in derived.equations)
            and not derived.thresholds
        ):
            self.notes.append(
                f"Point {len(self.points) - 1} moves with {name} in a way that has no closed form, "
                "so neither have its thresholds. `bifurcations` finds them."
            )

    def result(self) -> Formulas:
        engine = self.engine
        missed = [
            show(engine.dynamics.named(x))
            for x in engine.known
            if not any((abs(x - y) < 1e-6 * engine.scale).all() for y in self.explained)
        ]
        if missed:
            more = len(missed) - _MOST_NAMED
            places = "; ".join(missed[:_MOST_NAMED]) + (f"; and {more} more" if more > 0 else "")
            self.notes.append(f"No closed form was found for the fixed point(s) at {places}.")
        if self.points and self.parameter is None:
            self.notes.append("For thresholds, name a parameter (--for).")
        lines = Formulas(
            model="",
            parameter=None,
            definitions={},
            fixed_points=tuple(self.points),
            thresholds=tuple(self.thresholds[True]),
            implicit_thresholds=(),
            notes=(),
        ).lines()
        if any(s.name in engine.entries for *_, f, _ in lines for s in f.short.free_symbols):
            self.notes.append(
                f"{engine.entries[0]} and so on are the entries of the point's Jacobian."
            )
        if self.law:
            gains = ", ".join(self.gains)
            via = self.via
            self.notes.append(
                f"The controlled map is {gains} F(X) + (1 - {gains}) X."
                if self.law == "hybrid"
                else f"The control adds -({gains}) . (state - fixed point) to {via}."
            )
        explicit, implicit = (
            tuple(sorted(self.thresholds[flag], key=lambda each: each.value is None))
            for flag in (True, False)
        )
        return Formulas(
            model=self.model.name,
            parameter=self.parameter,
            definitions=self.definitions,
            fixed_points=tuple(self.points),
            thresholds=explicit,
            implicit_thresholds=implicit,
            notes=tuple(self.notes),
            R0=self.reproduction_number,
        )
