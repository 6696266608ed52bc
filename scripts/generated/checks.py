"""jaxdyn's answers for one generated model, held against the oracle's."""

import dataclasses
import tempfile
import warnings
from collections import Counter
from pathlib import Path
from typing import Any

import numpy as np

import jaxdyn as jd
from generated.dressing import BYSTANDER_MULTIPLIER, Dress
from generated.families import sketch
from generated.oracle import LONGEST_PERIOD, Oracle
from jaxdyn.study.evidence import Evidence

_VALUES = 12  # of p, at which orbits are run
_OFF_ROUND = 1.37e-6  # keeps a threshold with few decimals from lying on a tie of the rounding
# What a note says when it admits that part of the answer is missing.
_ADMISSIONS = ("kept up to there", "not followed", "nothing is known", "may be missing")
_WARNINGS = ("unstable cycle", "trapped", "in logarithms")


@dataclasses.dataclass
class Findings:
    counts: Counter[str] = dataclasses.field(default_factory=Counter)
    faults: list[str] = dataclasses.field(default_factory=list)  # wrong, with no warning
    remarks: list[str] = dataclasses.field(default_factory=list)  # undecided, or admitted


def _load(dress: Dress) -> jd.Map:
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "model.toml").write_text(dress.text())
        return jd.load(Path(folder, "model.toml"))


def check(seed: int) -> Findings:
    drawn, found = sketch(seed), Findings()
    dress, oracle = Dress.drawn(drawn, seed), Oracle(drawn)
    model = _load(dress)
    with np.errstate(all="ignore"), warnings.catch_warnings(action="ignore"):
        _check_regimes(model, dress, oracle, found)
        _check_study(model, dress, oracle, found)
        for share in (0.23, 0.81):
            _check_fixed_points(model, dress, oracle, float(np.quantile(drawn.range, share)), found)
        points = _check_thresholds(model, dress, oracle, found)
        if seed % 4 == 0:
            _check_invariance(points, dress, found)
    return found


def _check_regimes(model: jd.Map, dress: Dress, oracle: Oracle, found: Findings) -> None:
    values = np.quantile(dress.sketch.range, (np.arange(_VALUES) + 0.47) / _VALUES)
    # An equal start of equal patches must show what the starts beside it do, or warn.
    shake = 1e-9 if dress.sketch.alike else 0.0
    for p, right in zip(values, oracle.regimes(values, 12_000, shake)):
        ours = jd.lyapunov(model.replace(p=p * dress.units["p"]))
        found.counts["verdicts"] += 1
        if ours.regime == "undecided":
            found.counts["undecided"] += 1
            found.remarks.append(f"p = {p}: undecided, against {right}. {ours.notes[0][:60]}")
        elif not _agrees(ours, right, dress):
            # A long transient, or a chaotic one that can end on either of two attractors.
            others = oracle.regimes(np.full(8, p), 100_000, shake=1e-13)
            if not any(_agrees(ours, each, dress) for each in others):
                said = ours.regime, ours.period, ours.exponents[0]
                warned = any(words in note for note in ours.notes for words in _WARNINGS)
                (found.remarks if warned else found.faults).append(
                    f"p = {p}: {said}, not {others[0]}"
                )
        found.counts["verdicts that the oracle leaves open"] += right[0] == "unclear"


def _check_study(model: jd.Map, dress: Dress, oracle: Oracle, found: Findings) -> None:
    """Hold the account behind a study's findings against plain iteration."""
    unit = dress.units["p"]
    low, high = dress.sketch.range
    evidence = Evidence.of(model, {"p": (low * unit, high * unit)}, {}, "")
    _ = evidence.branches
    year = len(dress.sketch.seasons)
    for stretch in () if evidence.is_conservative else evidence.stable:
        p = (stretch.low + stretch.high) / 2 / unit
        for cycle in stretch.cycles:
            found.counts["stable stretches"] += 1
            state = dress.natural(dict(zip(model.variables, cycle[0])))
            if not oracle.attracts(state, p, stretch.period // year):
                found.faults.append(
                    f"p = {p}: the {stretch.period}-cycle at {state} does not attract"
                )
    phases = [each for each in evidence.phases if each.regime != "undecided"]
    values = np.array([evidence.diagram.values[each.middle] for each in phases])
    start = dress.natural(dict(evidence.model.initial))
    for each, p, right in zip(phases, values, oracle.regimes(values / unit, 12_000, start=start)):
        found.counts["stretches of a diagram"] += 1
        regime, period, exponent = right
        if 0 < period <= 8 and exponent < -1e-3 and each.period == period * year:
            is_told = any(stretch.covers(each.period, p) for stretch in evidence.stable)
            if not is_told:
                said = found.remarks if each in evidence.unexplained else found.faults
                said.append(f"p = {p / unit}: a stable {each.period}-cycle is not listed")
        elif regime != "unclear" and each.period != period * year:
            others = oracle.regimes(np.full(8, p / unit), 100_000, 1e-13, start)
            # Without an exponent, the oracle's own orbit may have underflowed.
            is_sure = all(other[0] != "unclear" and not np.isnan(other[2]) for other in others)
            if is_sure and all(other[1] * year != each.period for other in others):
                found.faults.append(f"p = {p / unit}: the study has {each[:2]}, not {others[0]}")
    is_conservative = dress.sketch.family == "conservative" and not dress.has_bystander
    if evidence.is_conservative and dress.sketch.family != "conservative":
        found.faults.append("the study says that volume is preserved")
    if is_conservative and evidence.attractors.fractions.size:
        found.faults.append("the study finds an attractor where area is preserved")


def _agrees(ours: Any, right: tuple[str, int, float], dress: Dress) -> bool:
    regime, period, exponent = right
    if (year := len(dress.sketch.seasons)) > 1:
        regime, period = regime.replace("fixed", "periodic"), period * year
        exponent /= year
    if dress.sketch.rest:
        exponent = np.maximum(exponent, 0)  # of the total
    if regime == "unclear":
        return not (ours.regime.endswith("chaotic") and exponent < -1e-3)
    said = {"hyperchaotic": "chaotic", "extinct": "escaped"}.get(ours.regime, ours.regime)
    if ours.period > LONGEST_PERIOD * year:  # which the oracle takes for a closed curve
        return regime == "quasiperiodic"
    if dress.has_bystander:
        exponent = np.maximum(exponent, np.log(BYSTANDER_MULTIPLIER))
    comparable = np.isfinite(exponent) and ours.exponents[0] > -5 and abs(exponent) < 5
    close = not comparable or abs(ours.exponents[0] - exponent) < 0.04
    return (said, ours.period) == (regime, period) and close


def _kind(moduli: np.ndarray) -> str:
    return "sink" if (moduli < 1).all() else "source" if (moduli > 1).all() else "saddle"


def _check_fixed_points(
    model: jd.Map, dress: Dress, oracle: Oracle, p: float, found: Findings
) -> None:
    cycles = jd.cycles(model.replace(p=p * dress.units["p"]))
    ours = [dress.natural(cycle.states[0]) for cycle in cycles.cycles]
    bystander = BYSTANDER_MULTIPLIER ** len(dress.sketch.seasons)
    for cycle, x in zip(cycles.cycles, ours):
        found.counts["fixed points"] += 1
        right = oracle.multipliers(x, p)
        if not np.allclose(oracle.step(x[:, None], p)[:, 0], x, 1e-7, 1e-12):
            found.faults.append(f"p = {p}: {x} is no fixed point")
        elif cycle.stability == "undecided":
            found.counts["fixed points without a type"] += 1
        elif right is None:
            found.faults.append(f"p = {p}: {x} has an infinite slope, but is a {cycle.stability}")
        else:
            moduli = np.abs(np.append(right, [bystander] * dress.has_bystander))
            same = np.allclose(np.sort(moduli), np.sort(np.abs(cycle.multipliers)), 1e-3, 1e-3)
            if not same or (cycle.stability != _kind(moduli) and np.abs(moduli - 1).min() > 1e-7):
                found.faults.append(f"p = {p}: {x} is a {_kind(moduli)} {right}, not {cycle}")
    low, high = (dress.natural({k: ends[i] for k, ends in cycles.box.items()}) for i in (0, 1))
    for x in oracle.fixed_points(p):
        if sum(np.allclose(x, y, 1e-5, 1e-12) for y in ours) != 1:
            inside = ((low <= x) & (x <= high)).all() and not _admits(cycles.notes)
            found.counts["fixed points outside the stated box"] += not inside
            (found.faults if inside else found.remarks).append(f"p = {p}: {x} is not listed once")


def _admits(notes: tuple[str, ...]) -> bool:
    return any(words in note for note in notes for words in _ADMISSIONS)


def _thresholds(model: jd.Map, dress: Dress) -> Any:
    low, high = (end * dress.units["p"] for end in dress.sketch.range)
    return jd.bifurcations(model, {"p": (low, high)})


def _check_thresholds(model: jd.Map, dress: Dress, oracle: Oracle, found: Findings) -> Any:
    result = _thresholds(model, dress)
    values = np.array([point.parameters["p"] for point in result.points]) / dress.units["p"]
    for point, p in zip(result.points, values):
        found.counts["thresholds"] += 1
        x = dress.natural(point.state)
        right = oracle.multipliers(x, p)
        if point.kind == "nonsmooth" or "not smooth" in point.flags:
            found.counts["thresholds at a corner"] += 1
            continue
        wanted = {"flip": -1, "fold": 1, "branch": 1}.get(point.kind)
        gaps = (
            [1.0] if right is None else np.abs(right - wanted) if wanted else np.abs(abs(right) - 1)
        )
        if min(gaps) > 1e-6 or not np.allclose(oracle.step(x[:, None], p)[:, 0], x, 1e-7, 1e-10):
            found.faults.append(f"no {point.kind} at p = {p}, {x}: the multipliers are {right}")
    for low, high in set(oracle.changes()):
        if not ((low - 1e-9 <= values) & (values <= high + 1e-9)).any():
            missed = found.remarks if _admits(result.notes) else found.faults
            missed.append(f"a change of stability in [{low}, {high}] is not listed")
    return result


def _check_invariance(dressed: Any, dress: Dress, found: Findings) -> None:
    """The kinds, criticalities and sides are those of the same model in plain dress."""
    plain = Dress.plain(dress.sketch)
    results = [(_thresholds(_load(plain), plain), 1.0), (dressed, dress.units["p"])]
    a, b = (
        {
            (round(p.parameters["p"] / unit + _OFF_ROUND, 4), p.kind): (p.criticality, p.side)
            for p in result.points
        }
        for result, unit in results
    )
    differs = [key for key in a | b if a.get(key) != b.get(key)]
    if differs:
        admitted = any(_admits(result.notes) for result, _ in results)
        text = f"units or order change {[(k, a.get(k), b.get(k)) for k in differs]}"
        (found.remarks if admitted else found.faults).append(text)
