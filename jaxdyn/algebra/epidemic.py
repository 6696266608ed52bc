"""The part of `formulas` that is about R0: what is asked of the algebra, and its check."""

from collections.abc import Sequence

import numpy as np
import sympy as sp

from jaxdyn.algebra.next_generation import EpidemicJob
from jaxdyn.algebra.to_sympy import piece_at
from jaxdyn.algebra.verify import ENOUGH, Engine, agree, value
from jaxdyn.decisions.reproduction_number import Epidemic
from jaxdyn.errors import JaxdynError


def epidemic_job(
    epidemic: Epidemic,
    engine: Engine,
    parameters: Sequence[sp.Expr],
    coordinates: Sequence[sp.Expr],
) -> EpidemicJob:
    model = epidemic.system.model
    state = [sp.Symbol(name) for name in model.variables]
    scope = engine.scope(engine.theta, epidemic.next_generation().state)
    values = {sp.Symbol(name): sp.Float(number) for name, number in scope.items() if name}
    # A corner at zero is read from the side on which populations live.
    beside = values | {x: values[x] + 1e-9 * size for x, size in zip(state, engine.scale)}
    own = parameters[: len(model.parameters)]
    images, new = (
        piece_at(each, state, own, beside).images for each in (model._dynamics, epidemic.new)
    )
    totals = tuple(x - e for x, e in zip(state, coordinates) if x != e)
    return EpidemicJob(tuple(state), tuple(epidemic.infected), images, new, totals, values)


def holds(epidemic: Epidemic, engine: Engine, formula: sp.Expr) -> bool:
    """Tell whether the formula gives the numerical R0 at other parameter values too."""
    own = len(epidemic.system.theta)
    agreeing = 0
    for sample in engine.samples[60::10]:
        theta = np.append(sample[:own], engine.theta[own:])
        try:
            state, right = epidemic.value_at(sample[:own])
        except (JaxdynError, np.linalg.LinAlgError):
            continue
        agreeing += agree([value(formula, engine.scope(theta, state))], [right])
    return agreeing >= ENOUGH
