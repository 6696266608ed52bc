"""A controller for the unstable fixed point, and how to reproduce the study."""

from collections.abc import Iterator
from importlib import metadata

import numpy as np
import pandas as pd

from jaxdyn import plot
from jaxdyn._version import __version__
from jaxdyn.control.controller import Controller, design
from jaxdyn.errors import NotApplicableError
from jaxdyn.maps.map import Map
from jaxdyn.periodic.default_cycle import default_cycle
from jaxdyn.periodic.stability_plane import stability_plane
from jaxdyn.study.blocks import WIDTH, Aside, Block, Listing, Picture, Verbatim
from jaxdyn.study.evidence import Evidence
from jaxdyn.system.prepare import prepare
from jaxdyn.system.scales import Region
from jaxdyn.text import words

_VALUES = 250  # at which the fixed point is tried


def _plant(evidence: Evidence) -> Map:
    """Return the model at a value where its fixed point is unstable, in chaos if there is any."""
    if evidence.has_continuum:
        raise NotApplicableError("The fixed points form a continuum, so there is no one target.")
    every = len(evidence.diagram.values) // _VALUES
    values = evidence.diagram.values[::every]
    states = evidence.diagram.states[0, ::every]
    # The fixed point of interest is the one amid the attractor, wherever the start is.
    bounded = np.flatnonzero(~np.isnan(states).any(axis=(1, 2)))
    amid = evidence.model
    if bounded.size:
        i = bounded[len(bounded) // 2]
        amid = evidence.at(values[i], states[i].mean(axis=0))
    plane = stability_plane(amid, {evidence.name: values})
    unstable = plane["spectral_radius"].values > 1 + 1e-6
    if not unstable.any():
        is_known = not np.isnan(plane["spectral_radius"].values).any()
        raise NotApplicableError(
            f"The fixed point amid the orbits is nowhere unstable in this range of {evidence.name}"
            f"{'' if is_known else ' where it was found'}, so there is nothing to control."
        )
    regime = evidence.diagram.regime[0, ::every]
    wanted = [np.isin(regime, ["chaotic", "hyperchaotic"]), regime != "escaped", unstable]
    among = next(np.flatnonzero(unstable & each) for each in wanted if (unstable & each).any())
    i = among[len(among) // 2]
    value = float(f"{values[i]:.4g}")
    target = plane["state"].values[i]
    model = evidence.at(value)
    reached = np.allclose(
        default_cycle(prepare(model).reduced())[0][0], target, rtol=1e-2, atol=1e-9
    )
    size = Region.of(prepare(model)).scale
    return (
        model if reached else evidence.at(value, np.where(target != 0, 1.05 * target, 0.05 * size))
    )


def _designed(model: Map) -> tuple[Controller, str]:
    free = design(model)
    size = np.linalg.norm(list(free.target.values())) or 1.0
    for share in (0.3, 0.1, 0.03) if free.settling_steps is None else ():
        radius = float(f"{share * size:.2g}")
        if (near := design(model, radius=radius)).settling_steps is not None:
            return near, f" It acts only within {words.number(radius)} of the target."
    return free, ""


def controller(evidence: Evidence) -> Iterator[Block]:
    model = _plant(evidence)
    found, limit = _designed(model)
    name = evidence.name
    settles = found.settling_steps is not None
    rows = [
        ["Target", words.point(found.target)],
        ["Gains", words.numbers(found.gains)],
        ["Multipliers of the loop", words.numbers(found.multipliers)],
        [
            f"Steps to come within {words.number(found.tolerance)}",
            str(found.settling_steps) if settles else "never",
        ],
        [f"Starts captured in {found.capture.steps} steps", f"{found.capture.fraction:.0%}"],
    ]
    table = Listing(
        "controller_2", "The controller.", ["Quantity", "Value"], rows, found.to_pandas()
    )
    caption = (
        "The stabilising gains, and the starts that the loop captures, with the chosen gains and "
        "the target as stars; then the state, the input and the error along one run."
    )
    picture = Picture("controller_3", plot.figure(found, size=(WIDTH, 4.4), title=""), caption)
    start = words.point(model.initial)
    outcome = (
        f"From {start} the loop settles in {found.settling_steps} steps"
        if settles
        else f"The loop is stable only near the target: from {start} it does not settle"
    )
    names = [f"k{i + 1}" for i in range(len(found.gains))]
    gains = ", ".join(names if len(names) < 4 else [names[0], "…", names[-1]])
    what = words.cycle(evidence.system.forcing_period)
    yield (
        f"At {words.equals(name, model.parameters[name])} the {what} is unstable. State feedback "
        f"adds u = −({gains}) · (state − target) to the equation of "
        f"{words.symbol(str(found.via))}, with "
        f"the gains that minimise a quadratic cost.{limit} {outcome} (",
        table,
        ", ",
        picture,
        ").",
    )
    yield table
    yield picture
    yield Aside("The limits of the controller", list(found.notes))


def reproduction(evidence: Evidence) -> Iterator[Block]:
    versions = f"jaxdyn {__version__} and JAX {metadata.version('jax')}"
    yield f"This study was computed with {versions}, by"
    yield Verbatim(evidence.command)
    rows = [[name.capitalize(), str(value)] for name, value in evidence.settings.items()]
    data = pd.DataFrame(evidence.settings.items(), columns=["setting", "value"])
    yield Aside(
        "Settings", [Listing("reproduction_2", "The settings.", ["Setting", "Value"], rows, data)]
    )
