"""The constant parameters with the best long-run mean.

Gradients through a chaotic orbit are useless, so the ranges are surveyed first. The best cycles
that orbits reach are then improved exactly (`best_cycle.py`), and orbits must confirm the result.
Where that fails, the survey closes in.
"""

import dataclasses
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from jaxdyn.decisions.best_cycle import BestCycle, best_cycle
from jaxdyn.decisions.survey import Survey, Trials
from jaxdyn.errors import SearchError
from jaxdyn.kernel.codes import REGIMES, Regime
from jaxdyn.results.base import BULK, Parts, Result
from jaxdyn.results.table import Table, box_text, show
from jaxdyn.system.scales import Region
from jaxdyn.text import words

_LONGEST_IMPROVED = 32  # iterates
_MOST_CANDIDATES = 4
_LONGER = 16  # times, for the last run of an aperiodic orbit


class YieldCurve(NamedTuple):
    """The mean along one parameter, with the others at their best."""

    values: np.ndarray
    means: np.ndarray
    stable: np.ndarray


@dataclasses.dataclass(frozen=True, repr=False, eq=False)
class Optimum(Result):
    """`binding` names what keeps the answer from being better: bounds, and kinds of bifurcation.

    It is "escape" or "jump" where orbits beside the answer run off, or go to another attractor.
    `error` is that of the value, and is 0 on a cycle.
    """

    model: str
    objective: str
    sense: str
    parameters: dict[str, float]
    value: float
    error: float
    state: dict[str, float]
    regime: str
    period: int
    binding: tuple[str, ...]
    converged: bool
    notes: tuple[str, ...]
    curves: dict[str, YieldCurve] = dataclasses.field(metadata=BULK)

    def table(self) -> Table:
        rows: list[list[object]] = [[k, show(v, 8)] for k, v in self.parameters.items()]
        mean = f"{show(self.value, 5)} ± {show(self.error, 1)}" if self.error else self.value
        held = [words.KINDS.get(each, each) for each in self.binding]
        rows += [
            [f"mean of {self.objective}", mean],
            ["on", f"{words.with_article(words.attractor(self.regime, self.period))}"],
            ["with the state", self.state],
            ["held by", words.listed(held) or "nothing: the optimum lies inside the ranges"],
        ]
        extreme = "largest" if self.sense == "maximize" else "smallest"
        return Table(
            f"{self.model}: the {extreme} long-run mean of {self.objective}",
            ["what", "value"],
            rows,
        )

    def parts(self) -> Parts:
        from jaxdyn.results.datasets import records, series

        pieces = (
            ({"parameter": k, "stable": c.stable}, ["value", "mean"], np.c_[c.values, c.means])
            for k, c in self.curves.items()
        )
        return {"summary": records([self]), "curves": series(pieces)}


class _Answer(NamedTuple):
    shares: np.ndarray
    score: float
    error: float
    state: np.ndarray
    regime: str
    period: int
    binding: list[str]
    notes: list[str]
    is_exact: bool


def best_constant(survey: Survey) -> Optimum:
    trials = survey.everywhere()
    spread = _checked_spread(survey, trials)
    answers = [
        _exactly(survey, each, spread) or _by_trials(survey, each, spread)
        for each in _candidates(trials, spread)
    ]
    # Of answers that agree, the exact one with the shortest period is the plainest.
    top = max(each.score - 3 * each.error for each in answers)
    equals = [each for each in answers if each.score + 3 * each.error >= top - 1e-7 * spread]
    answer = min(equals, key=lambda each: (not each.is_exact, each.period or np.inf))
    names = list(survey.ranges)
    bounds = [
        f"{'upper' if share else 'lower'} bound of {name}"
        for name, share in zip(names, answer.shares)
        if share in (0, 1)
    ]
    cuts = (
        [trials]
        if len(names) == 1
        else [survey.through(answer.shares, i) for i in range(len(names))]
    )
    curves = {
        name: YieldCurve(survey.values(cut.shares)[:, i], cut.means, cut.stable)
        for i, (name, cut) in enumerate(zip(names, cuts))
    }
    plateaus = [
        f"Other values of {name} do as well, so this is only one of the best."
        for name, cut in zip(names, cuts)
        if (abs(cut.scores - answer.score) < 1e-10 * spread).sum() > 2
    ]
    return Optimum(
        model=survey.system.name,
        objective=survey.objective.name,
        sense="maximize" if survey.objective.sign > 0 else "minimize",
        parameters=dict(zip(names, survey.values(answer.shares).tolist())),
        value=survey.objective.sign * answer.score + 0.0,
        error=answer.error,
        state=survey.system.dynamics.named(answer.state),
        regime=answer.regime,
        period=answer.period,
        binding=(*bounds, *answer.binding),
        converged=answer.period > 0,
        notes=(*answer.notes, *plateaus, *survey.system.notes),
        curves=curves,
    )


def _checked_spread(survey: Survey, trials: Trials) -> float:
    where = f"with {box_text(survey.ranges)}"
    tried = f"at each of {len(trials.means):,} choices {where}"
    if np.isnan(trials.means).all():
        if trials.outcome.diverged.all():
            fate = "escapes"
        elif not trials.outcome.feasible.any():
            fate = "escapes, or a population falls below zero,"
        else:
            fate = f"escapes, or {survey.objective.name} is undefined on it,"
        raise SearchError(f"The orbit {fate} {tried}. Change the range or the initial state.")
    scores = trials.scores[np.isfinite(trials.scores)]
    if not scores.size:
        what = "stable fixed point" if survey.stable_only else "attractor"
        raise SearchError(f"The orbit reaches no {what} {tried}. Change the range or the start.")
    size = np.nanmax(abs(trials.means))
    # A stock that dies out leaves means such as 1e-13, which differ and are all zero.
    least = 1e-11 * (size + survey.size_at_the_start())
    if np.nanmax(trials.means) - np.nanmin(trials.means) <= least:
        raise survey.objective.flat_error(where)
    return float(np.ptp(scores) or size)


def _candidates(trials: Trials, spread: float) -> Iterator[Trials]:
    """Yield the best trial of each period, and of each region, that could yet be the best."""
    scores = trials.scores.copy()
    outcome = trials.outcome
    is_undecided = outcome.regime == Regime.undecided
    # Most of those lie beside a bifurcation, which the cycle on its other side leads to.
    scores[is_undecided] -= 0.02 * spread
    top = scores.max()
    for _ in range(_MOST_CANDIDATES):
        if scores[i := scores.argmax()] < top - 0.05 * spread:
            return
        yield trials[np.array([i])]
        is_near = abs(trials.shares - trials.shares[i]).max(axis=1) < 0.25
        scores[(outcome.period == outcome.period[i]) & (is_near | (outcome.period == 0))] = -np.inf


def _exactly(survey: Survey, start: Trials, spread: float) -> _Answer | None:
    system = survey.system
    period = int(start.outcome.period[0])
    if system.aperiodic or not 0 < period <= _LONGEST_IMPROVED * system.forcing_period:
        return None
    [shares] = start.shares
    first = BestCycle(survey.values(shares), start.outcome.last[:, 0], start.scores[0], period, [])
    there = system.replace(**dict(zip(survey.ranges, first.values)))
    scale = Region.of(there.reduced()).scale
    if not (found := best_cycle(system, survey.objective, survey.ranges, first, scale, spread)):
        return None
    best = survey.shares(found.values).clip(0, 1)
    # On a bifurcation no orbit settles, so the trial is a little way back from there.
    way = shares - best
    back = best + way * min(1, 1e-3 / (abs(way).max() + 1e-300)) * bool(found.bifurcations)
    patient = dataclasses.replace(survey.settings, transient=_LONGER * survey.settings.steps)
    trial = dataclasses.replace(survey, settings=patient).at(back[None])
    slack = 1e-7 * spread + bool(found.bifurcations) * (1.01 * abs(found.score - first.score))
    if not abs(survey.objective.sign * trial.means[0] - found.score) <= slack:
        return None
    if found.bifurcations and trial.outcome.period[0] not in (0, period):
        return None
    notes = [
        f"The {words.cycle(period)} loses its stability right here, so in practice stay a little "
        "short of these values."
    ] * bool(found.bifurcations)
    regime = REGIMES[start.outcome.regime[0]]
    return _Answer(
        best, found.score, 0.0, found.state, regime, period, found.bifurcations, notes, True
    )


def _by_trials(survey: Survey, start: Trials, spread: float) -> _Answer:
    best, reach = survey.closed_in(start)
    [shares] = best.shares
    around = survey.about(shares, 3 * reach)
    [period] = best.outcome.period.tolist()
    binding, notes, error = [], [], 0.0
    if np.isnan(around.means).any():
        binding.append("escape")
    elif period and (abs(around.means - best.means) > 1e-3 * spread).any():
        binding.append("jump")
    elif np.isinf(around.scores).any():
        binding.append("loss of stability")
    score = float(best.scores[0])
    if not period:
        # The best of many noisy means is too good, so the value comes from runs of its own.
        longer = dataclasses.replace(survey.settings, transient=2 * survey.settings.steps)
        again = dataclasses.replace(survey, settings=longer).about(shares, 1e-9).scores
        kept = again[np.isfinite(again)]
        score, error = (
            (kept.mean(), kept.std() / len(kept) ** 0.5) if kept.size else (score, spread)
        )
        notes.append(
            "The best orbits are on no cycle, so the search compared finite runs and did not "
            "converge: the parameters are approximate. More steps improve them."
        )
    elif binding:
        notes.append("Just beside these values the orbit does something else, so keep a margin.")
    regime = REGIMES[best.outcome.regime[0]]
    return _Answer(
        shares, score, error, best.outcome.last[:, 0], regime, period, binding, notes, False
    )
