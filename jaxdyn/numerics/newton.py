"""The one loop behind every Newton iteration, x -> x - Df(x)^-1 f(x), in JAX or in NumPy."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

from jax import lax


class Trial(NamedTuple):
    """A point that has been evaluated."""

    point: Any
    error: Any
    detail: Any  # whatever else the evaluation gave
    following: Any  # the point to try next
    previous: Any  # the error of the trial before
    count: Any


def eagerly(holds: Callable[[Trial], Any], body: Callable[[Trial], Trial], trial: Trial) -> Trial:
    while holds(trial):
        trial = body(trial)
    return trial


def newton(
    evaluate: Callable[[Any, Any], tuple[Any, Any, Any]],
    start: Any,
    goes_on: Callable[[Trial], Any],
    most: int,
    *,
    blank: Any = None,
    loop: Callable[..., Trial] = lax.while_loop,
) -> Trial:
    """Return the first trial after which `goes_on` fails, or trial number `most`.

    `evaluate(point, last detail)` returns the error, the detail and the next point. Under JAX,
    `blank` has the shape of a detail. NumPy code passes `loop=eagerly`.
    """

    def holds(trial: Trial) -> Any:
        return (trial.count == 0) | ((trial.count < most) & goes_on(trial))

    def step(old: Trial) -> Trial:
        error, detail, following = evaluate(old.following, old.detail)
        return Trial(old.following, error, detail, following, old.error, old.count + 1)

    return loop(holds, step, Trial(start, math.inf, blank, start, math.inf, 0))
