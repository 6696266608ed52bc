"""Where the nodes of a network fall into step, and what they do where they do not."""

from collections.abc import Iterator

import numpy as np

from jaxdyn import plot
from jaxdyn.errors import NotApplicableError
from jaxdyn.maps.network import NetworkRule
from jaxdyn.networks.synchrony import Threshold, synchrony
from jaxdyn.orbits.orbit import orbit
from jaxdyn.study.blocks import WIDTH, Aside, Block, Picture
from jaxdyn.study.evidence import RUN, Evidence
from jaxdyn.text import words

_MOST_TOLD = 4
_KINDS = {
    "turing": "a Turing instability",
    "flip": "a flip of a pattern",
    "wave": "an oscillating pattern",
    "blowout": "a blowout bifurcation",
}


def _told(threshold: Threshold) -> str:
    [(name, value)] = threshold.parameters.items()
    if threshold.kind not in _KINDS:
        return f"At {words.equals(name, value, 4)} the synchronous orbit itself changes."
    where = words.equals(name, value, 4 if threshold.kind == "blowout" else 6)
    mode = f", in the mode of the eigenvalue {words.number(threshold.eigenvalue)}"
    mode = "" if np.isnan(threshold.eigenvalue) else mode
    return f"At {where} there is {_KINDS[threshold.kind]}{mode}."


def network(evidence: Evidence) -> Iterator[Block]:
    model, name = evidence.model, evidence.name
    rule = model._dynamics.rule
    if not isinstance(rule, NetworkRule):
        raise NotApplicableError("The model is no network.")
    value = float(np.clip(model.parameters[name], *evidence.ranges[name]))
    run = orbit(evidence.at(value), transient=RUN["transient"], steps=100)
    where = words.equals(name, value, 4)
    caption = (
        f"The variable {words.symbol(rule.fields[0])} at each node for {where}, and its last state."
    )
    states = Picture("network_1", plot.figure(run, size=(WIDTH, 3), title=""), caption)
    yield f"The nodes form a {rule.graph}. ", states, f" shows their states at {where}."
    yield states
    if rule.index:
        return
    found = synchrony(model, {name: evidence.ranges[name]})
    caption = "The largest exponent of the differences between nodes, along the synchronous orbit."
    picture = Picture("network_2", plot.figure(found, size=(WIDTH, 2.8), title=""), caption)
    spans = [words.between(name, *ends, 3) for ends in found.intervals[:_MOST_TOLD]]
    spans += ["further stretches"] * (len(found.intervals) > _MOST_TOLD)
    verdict = f"is stable for {words.listed(spans)}" if spans else "was not found to be stable"
    finding = f"The state in which all nodes are equal {verdict} (", picture, ")."
    evidence.findings.append(finding)
    yield *finding, " ", " ".join(dict.fromkeys(map(_told, found.thresholds[: 2 * _MOST_TOLD])))
    yield picture
    yield Aside("The limits of the test of synchrony", list(found.notes))
