"""The best harvest, or any other best choice of parameters: constant, or step by step."""

import numpy as np

from jaxdyn.decisions.constant import Optimum, best_constant
from jaxdyn.decisions.horizon import BestSequence, best_sequence
from jaxdyn.decisions.objective import Goal, Objective
from jaxdyn.decisions.survey import Survey
from jaxdyn.engine.schedule import Settings
from jaxdyn.errors import InputError, NotApplicableError, count, finite
from jaxdyn.maps.map import Box, Map, parameter_ranges
from jaxdyn.progress import progress_bar
from jaxdyn.system.arguments import accepts_model_keywords
from jaxdyn.system.prepare import prepare, prepare_orbits
from jaxdyn.system.skeleton import check_plain

_MOST_PARAMETERS = 6
_MOST_VARIABLES = 32
_LONGEST_HORIZON = 10_000


@accepts_model_keywords
def optimize(
    model: Map,
    ranges: Box,
    *,
    maximize: Goal | None = None,
    minimize: Goal | None = None,
    stable: bool = False,
    horizon: int | None = None,
    discount: float = 1.0,
    transient: int = 1000,
    steps: int = 9000,
    seed: int = 0,
) -> Optimum | BestSequence:
    """Return the values within `{parameter: (low, high)}` that are best for an objective.

    The objective is a variable, a definition, an expression such as "E*x", or a function of
    variables and parameters by name. Its long-run mean is taken on the attractor that the initial
    state reaches. With `stable`, that must be a stable fixed point.

    With a `horizon`, the parameters may change at each of so many steps. The sum of
    discount^t times the objective is then made best, and the last state has no value.
    """
    if not ranges:
        raise InputError("Give the range of each parameter that may be chosen, as in E=0:1.")
    ranges = parameter_ranges(model, ranges, tuple(range(1, _MOST_PARAMETERS + 1)))
    if len(model.variables) > _MOST_VARIABLES:
        raise NotApplicableError(
            f"optimize takes up to {_MOST_VARIABLES} variables, and {model.name} has "
            f"{len(model.variables):,}. `scan` with --measure gives the mean at any choices."
        )
    if horizon is None:
        if discount != 1:
            raise InputError("A discount belongs to a horizon. Give one, as in --horizon 50.")
        if stable:
            check_plain(model, ranges, "the demand for a stable fixed point")
        settings = Settings.checked(len(model.variables), transient, steps, 1)
        system = prepare_orbits(model, ranges, steps=transient + 3 * steps, seed=seed)
        survey = Survey(system, Objective.of(system, maximize, minimize), ranges, settings, stable)
        with np.errstate(all="ignore"), progress_bar("Searching for the best values"):
            return best_constant(survey)
    if stable:
        raise InputError("Over a horizon there is no fixed point to be stable. Leave --stable out.")
    horizon = count("horizon", horizon, 1, _LONGEST_HORIZON)
    if not 0 < (discount := finite("discount", discount)) <= 1:
        raise InputError(f"The discount is {discount:g}. Give a factor in (0, 1], such as 0.95.")
    check_plain(model, ranges, "a sequence that is chosen in advance")
    system = prepare(model, ranges)
    objective = Objective.of(system, maximize, minimize)
    with np.errstate(all="ignore"), progress_bar("Searching for the best sequence"):
        return best_sequence(system, objective, ranges, horizon, discount)
