"""The plane of two parameters, with the curves that explain it."""

import contextlib
import dataclasses
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np
import xarray as xr

from jaxdyn import plot
from jaxdyn.bifurcation.curves import Curve, Curves, bifurcation_curves
from jaxdyn.errors import JaxdynError, JaxdynWarning, NotApplicableError
from jaxdyn.plot import regimes
from jaxdyn.study.blocks import WIDTH, Aside, Block, Listing, Picture
from jaxdyn.study.evidence import RUN, Evidence
from jaxdyn.sweeps.scan import scan
from jaxdyn.text import words
from jaxdyn.tori.tongues import tongue

_SIDE = 400
_EXACT_TONGUES = 2


def plane(evidence: Evidence) -> Iterator[Block]:
    if len(evidence.ranges) < 2:
        raise NotApplicableError("One range was given. A second one adds the plane and its curves.")
    side = evidence.setting("side of the parameter plane", _SIDE)
    axes = {name: np.linspace(*ends, side) for name, ends in evidence.ranges.items()}
    turns = any(each.regime == "quasiperiodic" for each in evidence.phases)
    options: Any = {"exponents": evidence.leading, "progress": False, **RUN}
    found = scan(
        evidence.model,
        axes,
        rotation=turns and not evidence.system.aperiodic,
        **options,
    )
    plain = found.drop_vars("rotation", errors="ignore")
    look: Any = {"size": (WIDTH, 7.4), "title": ""}
    caption = "The largest Lyapunov exponent and the regime of the orbit from the initial state"
    try:
        curves = bifurcation_curves(evidence.model, evidence.ranges, box=evidence.box)
    except Exception:
        yield Picture("plane_1", plot.figure(plain, **look), caption + ".")
        raise
    drawn = dataclasses.replace(
        curves, curves=(*curves.curves, *(evidence.crisis.curves if evidence.crisis else ()))
    )
    with warnings.catch_warnings(record=True, action="always", category=JaxdynWarning) as caught:
        picture = Picture(
            "plane_1",
            plot.figure(drawn, over=plain, **look),
            caption + ", under the curves on which they change.",
        )
    table = _listing(curves)
    meeting = (
        " They meet at ",
        words.counted(len(table.rows), "point"),
        " of codimension two (",
        table,
        ").",
    )
    yield (
        picture,
        f" covers {words.listed([words.between(k, *v) for k, v in evidence.ranges.items()])}, "
        "with the bifurcation curves of the shortest cycles.",
        *(meeting if table.rows else ()),
    )
    yield picture
    yield from [table] if table.rows else []
    yield from _tongues(evidence, found, curves) if "rotation" in found.data_vars else ()
    notes = [
        *curves.notes,
        *(str(each.message) for each in caught or () if each.category is JaxdynWarning),
    ]
    yield Aside(
        "The limits of the search for curves",
        list(notes),
    )


def _listing(found: Curves) -> Listing:
    rows = [
        [
            f"{'; '.join(p.flags) or words.CODIMENSION_TWO.get(p.kind, p.kind)} ({p.kind})",
            *(words.number(v, 6) for v in p.parameters.values()),
            words.point(p.state),
        ]
        for p in found.points
    ]
    header = ["Point", *map(words.symbol, found.ranges), "State"]
    return Listing(
        "plane_2", "The points of codimension two.", header, rows, found.to_pandas("points")
    )


def _tongues(evidence: Evidence, found: xr.Dataset, like: Curves) -> Iterator[Block]:
    colouring = regimes.tongues(*(found[name].values for name in ("regime", "period", "rotation")))
    areas = {
        name: int((colouring.codes == code).sum()) for code, name in enumerate(colouring.fills)
    }
    ratios = [name for name in sorted(areas, key=areas.__getitem__, reverse=True) if "/" in name]
    # Without an angle, 1/2 is a doubled cycle, on no closed curve.
    ratios = [each for each in ratios if evidence.system.angle_ranges or each != "1/2"]
    edges: dict[str, tuple[Curve, ...]] = {}
    for ratio in ratios[:_EXACT_TONGUES]:
        with contextlib.suppress(JaxdynError):
            edges[ratio] = tongue(evidence.model, evidence.ranges, ratio=ratio).curves
    if ratios:
        drawn = dataclasses.replace(like, points=(), curves=sum(edges.values(), ()))
        with warnings.catch_warnings(action="ignore", category=JaxdynWarning):
            figure = plot.figure(drawn, over=found, panels="rotation", size=(WIDTH, 4.6), title="")
        exact = (
            f" The folds that bound {words.listed(list(edges))} are computed exactly."
            if edges
            else ""
        )
        picture = Picture(
            "plane_3", figure, f"The Arnold tongues, by their rotation numbers.{exact}"
        )
        yield picture, f" shows where orbits lock; the largest tongue is that of {ratios[0]}."
        yield picture
