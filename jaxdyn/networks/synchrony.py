"""Whether the nodes of a network fall into step, and which pattern takes over where they do not."""

import dataclasses
import math
from collections.abc import Iterator, Mapping

import numpy as np
from scipy.optimize import brentq

from jaxdyn.errors import NotApplicableError, count
from jaxdyn.kernel.codes import REGIMES
from jaxdyn.maps.map import Box, Map, dynamics_of, parameter_ranges
from jaxdyn.maps.network import NetworkRule
from jaxdyn.networks.master_stability import Growth, MasterStability
from jaxdyn.networks.modes import Mode, couplings_of, modes_of, pattern_of
from jaxdyn.progress import progress_bar
from jaxdyn.results.base import BULK, Parts, Result
from jaxdyn.results.table import Table, show
from jaxdyn.system.arguments import accepts_model_keywords
from jaxdyn.text import words

_SURVEY_STEPS = 10_000  # for each value of a range; the ends of intervals then get the whole run
_MOST_EDGES = 24  # that are refined with the whole run
_MOST_PATTERN = 2000  # nodes


@dataclasses.dataclass(frozen=True, eq=False)
class Threshold:
    """An end of an interval of synchrony, with the mode that grows beyond it.

    On a cycle, `kind` is turing, flip or wave, as the `multiplier` is 1, -1 or complex. Otherwise
    it is blowout. It is jump where the synchronous orbit itself changes. `pattern` has the mode's
    value at each node.
    """

    parameters: dict[str, float]
    kind: str
    multiplier: complex | None
    eigenvalue: complex
    multiplicity: int
    pattern: np.ndarray


@dataclasses.dataclass(frozen=True, repr=False, eq=False)
class Synchrony(Result):
    """The first numbers are for the model's own values. Synchrony is stable in the `intervals`.

    `mode_exponents` has one for each of the distinct `eigenvalues`, and `transverse_exponent` is
    the largest. `exponents` holds that on the grid of `axes`.
    """

    model: str
    regime: str
    period: int
    node_exponent: float
    transverse_exponent: float
    eigenvalues: np.ndarray
    mode_exponents: np.ndarray
    intervals: tuple[tuple[float, float], ...]
    thresholds: tuple[Threshold, ...]
    notes: tuple[str, ...]
    axes: dict[str, np.ndarray] = dataclasses.field(metadata=BULK)
    exponents: np.ndarray = dataclasses.field(metadata=BULK)

    def table(self) -> Table:
        state = words.cycle(self.period) if self.period else f"{self.regime} orbit"
        verdict = "stable" if self.transverse_exponent < 0 else "unstable"
        title = f"{self.model}: the synchronous {state} is {verdict} against differences"
        if np.isnan(self.transverse_exponent):
            title = f"{self.model}: the synchronous orbit is {self.regime}, with no exponents"
        rows: list[list[object]] = [
            ["node exponent", show(self.node_exponent, 6)],
            ["transverse exponent", show(self.transverse_exponent, 6)],
        ]
        if len(self.axes) == 1:
            [name] = self.axes
            spans = [f"{low:.6g} < {name} < {high:.6g}" for low, high in self.intervals]
            rows += [["stable for", each] for each in spans or ["no value that was tried"]]
        elif self.axes:
            rows.append(["stable in", f"{np.mean(self.exponents < 0):.1%} of the plane"])
        for each in self.thresholds:
            [(name, value)] = each.parameters.items()
            text = f"{name} = {value:.{4 if each.multiplier is None else 10}g}"
            if not np.isnan(each.eigenvalue):
                text += f", mode of eigenvalue {words.number(each.eigenvalue, 6)}"
                text += f" ({each.multiplicity} alike)" * (each.multiplicity > 1)
            rows.append([each.kind, text])
        return Table(title, ["what", "value"], rows)

    def parts(self) -> Parts:
        from jaxdyn.results.datasets import grid, records

        modes = zip(self.eigenvalues.tolist(), self.mode_exponents.tolist())
        parts = (
            {"exponents": grid(self.axes, [("transverse", self.exponents)])} if self.axes else {}
        )
        return parts | {
            "modes": records({"eigenvalue": z, "exponent": rate} for z, rate in modes),
            "thresholds": records(self.thresholds),
        }


@accepts_model_keywords
def synchrony(
    model: Map,
    ranges: Box | None = None,
    *,
    transient: int = 1000,
    steps: int = 100_000,
    points: int | None = None,
) -> Synchrony:
    """Return the stability of the state in which all nodes are equal, from node 0's start.

    With one range, it gives the intervals in which the transverse exponent is negative; with two,
    its plane. Each range is tried at `points` values: by default 201 on a line, and 81 in a plane.
    """
    rule = network_rule(model)
    ranges = parameter_ranges(model, ranges, (1, 2)) if ranges else {}
    points = count("points", (201, 81)[len(ranges) - 1] if points is None else points, 2, 10**4)
    kinds = couplings_of(model, rule) or ["neighbours"]
    modes = modes_of(rule.graph, tuple(kinds))
    axes = {name: np.linspace(*ends, points) for name, ends in ranges.items()}
    with np.errstate(all="ignore"), progress_bar(f"Following {len(modes):,} mode(s)"):
        master = MasterStability(model, rule, modes, ranges)
        if master.node.aperiodic:
            raise NotApplicableError(
                f"{model.name} changes with time and never repeats. Give its `period`, or run "
                "`lyapunov` with the measure sync_error."
            )
        own = master.at({}, transient, steps)
        grid = dict(
            zip(axes, (each.ravel() for each in np.meshgrid(*axes.values(), indexing="ij")))
        )
        survey = master.at(grid, transient, min(steps, _SURVEY_STEPS)) if axes else own
        exponents = survey.exponents.max(axis=1).reshape([points] * len(axes))
        line = _Line(master, rule, kinds[0], modes, axes, transient, steps)
        intervals, thresholds = line.stable(survey) if len(axes) == 1 else ([], [])
    return Synchrony(
        model=model.name,
        regime=REGIMES[own.node.regime[0]],
        period=int(own.node.period[0]),
        node_exponent=float(own.node.exponents[0, 0]),
        transverse_exponent=float(own.exponents.max()),
        eigenvalues=np.array([mode.eigenvalue for mode in modes]),
        mode_exponents=own.exponents[0],
        intervals=tuple(intervals),
        thresholds=tuple(thresholds),
        notes=tuple(_notes(modes, kinds[0], own, exponents)),
        axes=axes,
        exponents=exponents,
    )


def network_rule(model: Map) -> NetworkRule:
    """Return the rule of a network of equal nodes, or say why the model is none."""
    rule = dynamics_of(model).rule
    if not isinstance(rule, NetworkRule):
        raise NotApplicableError(
            f"{model.name} is no network. Add the table [network], or use jd.network."
        )
    if rule.index:
        raise NotApplicableError(
            f"The nodes of {model.name} read their numbers, so they may differ and have no common "
            "orbit. Run `lyapunov` or `scan` with the measure sync_error."
        )
    return rule


def _notes(modes: list[Mode], kind: str, own: Growth, exponents: np.ndarray) -> Iterator[str]:
    uniform = 1 if kind == "neighbours" else 0
    if any(abs(mode.eigenvalue - uniform) < 1e-9 for mode in modes):
        yield (
            "The graph has separate parts, or several leaders. No coupling brings those into step, "
            "unless each goes to the same fixed point by itself."
        )
    if own.node.unstable[0]:
        yield "The node sits on an unstable cycle. Move its start slightly to see an attractor."
    if exponents.ndim and (unknown := int(np.isnan(exponents).sum())):
        yield f"At {unknown:,} of the values the synchronous orbit has no exponents, as it escapes."


@dataclasses.dataclass
class _Line:
    """The search along one parameter."""

    master: MasterStability
    rule: NetworkRule
    kind: str
    modes: list[Mode]
    axes: Mapping[str, np.ndarray]
    transient: int
    steps: int

    def at(self, values: np.ndarray, steps: int) -> Growth:
        return self.master.at(dict.fromkeys(self.axes, values), self.transient, steps)

    def stable(self, survey: Growth) -> tuple[list[tuple[float, float]], list[Threshold]]:
        [values] = self.axes.values()
        is_stable = survey.exponents.max(axis=1) < 0
        changes = np.flatnonzero(np.diff(is_stable))
        steps = self.steps if len(changes) <= _MOST_EDGES else min(self.steps, _SURVEY_STEPS)
        thresholds = []
        for i in changes:
            inside, outside = values[[i, i + 1] if is_stable[i] else [i + 1, i]]
            if survey.node.period[i : i + 2].all():
                thresholds.append(self._on_cycles(inside, outside))
            else:
                thresholds.append(self._in_chaos(inside, outside, steps))
        ends = [value for each in thresholds for value in each.parameters.values()]
        ends = [*values[:1][is_stable[:1]].tolist(), *ends, *values[-1:][is_stable[-1:]].tolist()]
        pairs = [(low, high) for low, high in zip(ends[::2], ends[1::2]) if low < high]
        return pairs, thresholds

    def _on_cycles(self, inside: float, outside: float) -> Threshold:
        def largest(value: float) -> float:
            exponent = self.at(np.array([value]), _SURVEY_STEPS).exponents.max()
            return float(np.clip(np.nan_to_num(exponent, nan=1), -1, 1))

        if not largest(inside) < 0 <= largest(outside):
            return self._in_chaos(inside, outside, self.steps)
        tolerance = 1e-12 * abs(outside - inside)
        value = brentq(largest, inside, outside, xtol=tolerance)
        value = 0.0 if abs(value) < tolerance else value
        return self._threshold(value, self.at(np.array([value]), _SURVEY_STEPS), 0)

    def _in_chaos(self, inside: float, outside: float, steps: int) -> Threshold:
        """Longer runs may move the change of sign, so they look a little further on both sides."""
        values = inside + (outside - inside) * np.linspace(-1.25, 2.25, 8)
        [whole] = self.axes.values()
        values = np.clip(values, whole[0], whole[-1])
        growth = self.at(values, steps)
        rates = np.clip(np.nan_to_num(growth.exponents.max(axis=1), nan=1), -1, 1)
        changes = np.flatnonzero((rates[:-1] < 0) & (rates[1:] >= 0))
        if not changes.size:
            return self._threshold((inside + outside) / 2, growth, 4)
        i = int(changes[abs(changes - 3).argmin()])
        return self._threshold(np.interp(0, rates[i : i + 2], values[i : i + 2]), growth, i + 1)

    def _threshold(self, value: float, growth: Growth, row: int) -> Threshold:
        leading = int(np.nan_to_num(growth.exponents[row], nan=-np.inf).argmax())
        mode = self.modes[leading]
        multiplier = complex(growth.multipliers[row, leading])
        kind = "blowout" if np.isnan(multiplier) and not growth.node.diverged[row] else "jump"
        if math.isclose(abs(multiplier), 1, abs_tol=1e-6):
            real = "turing" if multiplier.real > 0 else "flip"
            kind = "wave" if abs(multiplier.imag) > 1e-6 else real
        graph = self.rule.graph
        is_drawn = graph.nodes <= _MOST_PATTERN and not np.isnan(mode.eigenvalue)
        return Threshold(
            parameters=dict.fromkeys(self.axes, float(value)),
            kind=kind,
            multiplier=None if kind in ("blowout", "jump") else multiplier,
            eigenvalue=mode.eigenvalue,
            multiplicity=mode.multiplicity,
            pattern=pattern_of(graph, self.kind, mode.eigenvalue) if is_drawn else np.empty(0),
        )
