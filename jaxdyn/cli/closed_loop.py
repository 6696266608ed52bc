"""From the control options of the command line to a controlled model."""

from typing import Any

import jaxdyn as jd
from jaxdyn.cli.assignments import Assignments, numbers
from jaxdyn.control.linear import METHODS
from jaxdyn.errors import InputError, choice


def read_gains(text: str | None) -> Any:
    """Read G1,G2 or a design's name. A gain written as `free`, or left empty, becomes None."""
    if text is None or text.strip().lower() in ("lqr", "ogy"):
        return text and text.strip().lower()
    fields = [field.strip() for field in text.split(",")]
    return [None if each in ("", "free") else numbers([each], "--gains")[0] for each in fields]


def controlled(
    model: jd.Map, given: Assignments, method: str, via: str | None, text: str | None, limits: Any
) -> jd.Map:
    """Apply the law. The model's own values are set first, since the target depends on them."""
    own = {k: v for k, v in given.values.items() if k in (*model.parameters, *model.variables)}
    model = model.replace(**own)
    gains = read_gains(text)
    if choice("law", method, METHODS) != "hybrid":
        return getattr(jd.control, method)(model, *filter(None, [gains]), via=via, **limits)
    if gains is None and "rho" in {*given.values, *given.ranges} - set(model.parameters):
        gains = [1.0]
    if via or not isinstance(gains, list) or len(gains) != 1:
        raise InputError("Hybrid control takes one gain and no --via, as in --gains 0.95.")
    return jd.control.hybrid(model, gains[0], **limits)
