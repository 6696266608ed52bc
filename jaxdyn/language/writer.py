"""A map as the text of a model file."""

import dataclasses
import json
from collections.abc import Iterator, Mapping

from jaxdyn.errors import InputError, NotApplicableError
from jaxdyn.language.printer import equations, text_of
from jaxdyn.language.reader import loads
from jaxdyn.maps.discretize import SchemeRule
from jaxdyn.maps.kinds import draws_of, orders_of
from jaxdyn.maps.map import Map, dynamics_of
from jaxdyn.maps.network import NetworkRule

Table = Mapping[str, object]


def _entries(entries: Mapping[str, object]) -> Iterator[str]:
    for name, value in entries.items():
        key = name if name.isascii() else json.dumps(name, ensure_ascii=False)
        yield f"{key} = {json.dumps(value, ensure_ascii=False)}".replace("′", "_next")


def _of_one_node(rule: NetworkRule, tables: dict[str, Table]) -> dict[str, Table]:
    graph = rule.graph
    network: dict[str, object] = {"graph": graph.name} if graph.name else {"edges": graph.edges}
    network |= {"nodes": graph.nodes} | ({"directed": True} if graph.directed else {})
    network |= {"index": rule.index} if rule.index else {}
    starts = {k: [tables["state"][f"{k}_{i}"] for i in range(graph.nodes)] for k in rule.fields}
    state = {k: each[0] if len({*each}) == 1 else each for k, each in starts.items()}
    shared = {
        name: {k: tables[name][f"{k}_0"] for k in rule.fields if f"{k}_0" in tables[name]}
        for name in ("wrap", "box")
    }
    return {"network": network, **tables, "state": state, **shared}


def dumps(model: Map) -> str:
    """Return a model file that `loads` reads as the same map, with the model's present values."""
    dynamics = dynamics_of(model)
    written = equations(dynamics)
    network = dynamics.rule if isinstance(dynamics.rule, NetworkRule) else None
    rule = network.node if network else dynamics.rule
    top: dict[str, object] = {"name": model.name, "positive": model.positive}
    if isinstance(rule, SchemeRule):
        top |= {"scheme": rule.scheme, "step": str(rule.step) if callable(rule.step) else rule.step}
    top |= model._timing()
    parameters: dict[str, object] = dict(model.parameters)
    texts = [text_of(node) for *_, node in written]
    for group in (
        g
        for g in dynamics.groups
        if g.members[0] in parameters and any(f"{g.name}[" in text for text in texts)
    ):
        parameters[group.name] = [parameters.pop(name) for name in group.members]
    tables: dict[str, Table] = {"state": model.initial, "parameters": parameters}
    tables["noise"] = dict(draws_of(rule))
    for (role, name, _), text in zip(written, texts):
        tables[role] = {**tables.get(role, {}), name: text}
    tables["order"] = dict(zip(network.fields if network else model.variables, orders_of(rule)))
    if model._infections:
        new = equations(dataclasses.replace(dynamics, rule=model._infections))
        tables["infections"] = {
            name: text_of(node)
            for role, name, node in new
            if role == "map" and name in model._infected
        }
    tables |= {"wrap": model.wrap, "box": model.box}
    if network:
        tables = _of_one_node(network, tables)
        top["positive"] = [k for k in network.fields if f"{k}_0" in model.positive]
    lines = list(_entries({name: value for name, value in top.items() if value}))
    for table, entries in tables.items():
        lines += ["", f"[{table}]", *_entries(entries)] if entries else []
    text = "\n".join(lines) + "\n"
    try:
        loads(text)
    except InputError:
        raise NotApplicableError(
            f"{model.name} uses what a model file cannot hold, such as a state array or a loop."
        ) from None
    return text
