"""The basic reproduction number, by the next-generation matrix.

At the disease-free state, the Jacobian of the infected variables is F + T. F is that of the new
infections, and T holds the rest: recovery, death, and the passage from stage to stage. R0 is the
spectral radius of K = F (I - T)^-1. With its left and right eigenvectors w and v,

    dR0 = w (dF + K dT) (I - T)^-1 v / (w v).
"""

import dataclasses
from typing import NamedTuple

import numpy as np

from jaxdyn.errors import InputError, NotApplicableError, SearchError
from jaxdyn.maps.delays import read_lag
from jaxdyn.maps.dynamics import Dynamics
from jaxdyn.maps.map import Map
from jaxdyn.results.table import show
from jaxdyn.system.derivatives import Problem
from jaxdyn.system.prepare import prepare
from jaxdyn.system.skeleton import without_noise
from jaxdyn.system.trajectory import images, skip
from jaxdyn.tracing.graph import ancestors

_SETTLING = 20_000  # steps without the disease
_ROUNDING = 1e-9


class NextGeneration(NamedTuple):
    state: np.ndarray  # the disease-free one
    value: float
    derivatives: np.ndarray  # in each parameter
    notes: tuple[str, ...]


class Epidemic:
    def __init__(self, model: Map) -> None:
        if not model._infections:
            raise InputError(
                f"{model.name} has no [infections], so it has no R0. Add that table, or give the "
                "range in which to seek a threshold, as in K=0.1:2."
            )
        if model._forcing:
            raise NotApplicableError(
                f"{model.name} changes with time, and R0 is defined here for constant conditions. "
                "`bifurcations` finds where the disease can invade."
            )
        self.system = system = prepare(without_noise(model))
        names = model.variables
        sources = [(read_lag(name) or (name,))[0] for name in names]  # the past counts too
        self.infected = [
            i for i, pair in enumerate(zip(names, sources)) if {*pair} & {*model._infected}
        ]
        self.healthy = [i for i in range(len(names)) if i not in self.infected]
        self.new: Dynamics = dataclasses.replace(model._dynamics, rule=model._infections)
        # Each row weighs the variables in a conserved total.
        free = np.eye(len(names))[list(system.space.independent)]
        self.totals = (np.eye(len(names)) - system.space.basis @ free)[list(system.space.dependent)]
        self._check_names()

    def _problem(self, dynamics: Dynamics, theta: np.ndarray) -> Problem:
        system = dataclasses.replace(self.system, dynamics=dynamics)
        return Problem(system, theta, tuple(range(len(theta))), 1, np.ones(dynamics.size))

    def _check_names(self) -> None:
        model = self.system.model
        names = (*model.variables, *model.parameters)
        graphs = self.new.program.graph, self.system.dynamics.program.graph
        for i in self.infected:
            own, whole = (
                {names[t.value] for t in ancestors([graph.outputs[i]]) if t.name == "input"}
                for graph in graphs
            )
            if own - whole:
                raise self._no_part(i, f"that equation does not read {show(sorted(own - whole))}")

    def _no_part(self, i: int, reason: str) -> InputError:
        name = self.system.variables[i]
        return InputError(
            f"The new infections of {name} are no part of its equation: {reason}. Under "
            "[infections], repeat just those terms of the equation that are new infections."
        )

    def _conditions(self, slopes: np.ndarray) -> np.ndarray:
        """Return the Jacobian of "no healthy variable and no total changes", in those variables."""
        moving = slopes[np.ix_(self.healthy, self.healthy)] - np.eye(len(self.healthy))
        return np.vstack([moving, self.totals[:, self.healthy]])

    def disease_free(self, theta: np.ndarray) -> np.ndarray:
        """Return the fixed point that the start reaches once its infected are made healthy."""
        system, healthy = self.system, self.healthy
        start = system.x0
        start[self.infected] = 0
        for weights in self.totals:
            if members := [i for i in healthy if weights[i]]:
                largest = max(members, key=lambda i: start[i])
                start[largest] += weights @ (system.x0 - start) / weights[largest]
        if images(system.dynamics, start[None], theta)[0, self.infected].any():
            names = show([system.variables[i] for i in self.infected])
            raise InputError(
                f"{names} do not stay at 0 when they all start there, so there is no disease-free "
                "state. List every infected variable under [infections], if need be with 0."
            )
        problem = self._problem(system.dynamics, theta)
        for x in (skip(system.dynamics, start, theta, _SETTLING), start):
            for _ in range(40):
                r, slopes = problem.linearise(np.append(x, theta))
                if not np.isfinite(slopes[:, : len(x)] + r).all():
                    break
                errors = np.append(r[healthy], self.totals @ (x - start))
                if (abs(errors) <= 1e-14 * abs(x).max()).all():
                    return np.where(abs(x) < 1e-14 * abs(x).max(), 0, x)
                x[healthy] -= np.linalg.lstsq(self._conditions(slopes), errors, 1e-11)[0]
        raise SearchError(
            f"No disease-free fixed point was found from {show(system.dynamics.named(start))}. "
            "Start nearer to one."
        )

    def matrices(self, x: np.ndarray, theta: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return F and T."""
        block = np.ix_(self.infected, self.infected)
        F, whole = (
            self._problem(each, theta).linearise(np.append(x, theta))[1][block]
            for each in (self.new, self.system.dynamics)
        )
        return F, whole - F

    def _check(self, x: np.ndarray, theta: np.ndarray, F: np.ndarray, T: np.ndarray) -> None:
        if not np.isfinite(F + T).all():
            raise NotApplicableError("The map has no derivative at the disease-free state.")
        at_rest = images(self.new, x[None], theta)[0]
        for row, i in enumerate(self.infected):
            slack = _ROUNDING * abs(F[row] + T[row]) + 1e-300
            if at_rest[i]:
                raise self._no_part(i, "they are not 0 where no one is infected")
            if (F[row] < -slack).any():
                raise self._no_part(i, "they are negative")
            if (T[row] < -slack).any():
                raise self._no_part(i, "what is left of the equation without them is negative")
        if max(abs(np.linalg.eigvals(T))) >= 1 - _ROUNDING:
            raise InputError(
                "Even without the terms under [infections] the infected do not die out, so R0 is "
                "not defined. List all the new infections there."
            )

    def next_generation(self) -> NextGeneration:
        theta = self.system.theta
        x = self.disease_free(theta)
        F, T = self.matrices(x, theta)
        self._check(x, theta, F, T)
        stays = np.linalg.inv(np.eye(len(T)) - T)
        K = F @ stays
        values = np.linalg.eigvals(K)
        value = float(values.real.max())  # K is not negative, so this is its spectral radius
        left, _, right = np.linalg.svd(K - value * np.eye(len(K)))
        w, v = left[:, -1], right[-1]

        n, u = len(x), np.append(x, theta)
        whole, new = (self._problem(each, theta) for each in (self.system.dynamics, self.new))
        slopes = whole.linearise(u)[1]
        conditions = self._conditions(slopes)
        pushes = np.vstack([slopes[self.healthy, n:], np.zeros((len(self.totals), len(theta)))])
        moves = np.vstack([np.zeros((n, len(theta))), np.eye(len(theta))])  # du / dtheta
        moves[self.healthy], _, rank, _ = np.linalg.lstsq(conditions, -pushes, 1e-11)
        block = np.ix_(self.infected, self.infected)
        dF, dJ = (np.moveaxis(each.hessian(u)[block] @ moves, 2, 0) for each in (new, whole))
        derivatives = w @ (dF + K @ (dJ - dF)) @ stays @ v / (w @ v)

        notes = []
        missed = abs(conditions @ moves[self.healthy] + pushes).max(axis=0, initial=0)
        derivatives[missed > 1e-7 * abs(pushes).max(axis=0, initial=0)] = np.nan
        if rank < len(self.healthy):
            notes.append("The disease-free states form a continuum, and this is that of the start.")
        elif (
            max(abs(np.linalg.eigvals(slopes[np.ix_(self.healthy, self.healthy)])), default=0)
            > 1 + 1e-7
        ):
            notes.append(
                "The disease-free fixed point is unstable even without the disease, so R0 does not "
                "tell whether the disease can invade."
            )
        if (abs(values - value) <= 1e-9 * value).sum() > 1:
            derivatives[:] = np.nan
            notes.append("R0 is a repeated eigenvalue here, so it has no derivatives.")
        return NextGeneration(x, value, derivatives, tuple(notes))

    def value_at(self, theta: np.ndarray) -> tuple[np.ndarray, float]:
        """Return the disease-free state and R0 at other parameters, with no checks."""
        x = self.disease_free(theta)
        F, T = self.matrices(x, theta)
        return x, float(max(abs(np.linalg.eigvals(F @ np.linalg.inv(np.eye(len(T)) - T)))))
