"""Model files: from a TOML document to a Map. `docs/model-files.md` describes the format."""

import contextlib
import dataclasses
import graphlib
import re
from collections.abc import Callable, Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

from jaxdyn.errors import InputError, choice, finite, interval, suggest
from jaxdyn.language.decode import decode, read_toml
from jaxdyn.language.expression import ExpressionRule, Node, names_in
from jaxdyn.language.flows import read_step
from jaxdyn.language.namespace import Namespace, UnknownNameError, next_name
from jaxdyn.language.networks import NetworkTable, read_network
from jaxdyn.language.normalize import left_side, normalize_notation
from jaxdyn.language.parser import constant, parse
from jaxdyn.language.printer import text_of
from jaxdyn.maps.delays import History, read_lag
from jaxdyn.maps.discretize import SCHEMES, SchemeRule
from jaxdyn.maps.draws import Draw, checked_law
from jaxdyn.maps.groups import split_groups
from jaxdyn.maps.kinds import Order
from jaxdyn.maps.map import Map, build, forced, with_memory, with_rule
from jaxdyn.text.names import NAME, normal_name

FORMAT = 1
MAX_BYTES = 256 * 1024
_EQUATIONS = ("map", "flow", "difference")
_KINDS = ("network", "noise", "order", "infections")
_TABLES = ("state", "parameters", "define", *_EQUATIONS, "wrap", "box", *_KINDS)
_SETTINGS = ("format", "name", "positive", "scheme", "step", "time", "period")


def read_model(path: Path) -> Map:
    try:
        with path.open("rb") as file:
            raw = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Check the path.") from None
    if len(raw) > MAX_BYTES:
        raise InputError(
            f"{path.name} is past the limit of {MAX_BYTES // 1024} KiB. "
            "Write so large a model in Python, with the state as one array."
        )
    return _Reader(path, read_toml(decode(raw, path.name), path.name)).model()


def loads(text: str) -> Map:
    """Return the map that the text of a model file describes."""
    if not isinstance(text, str) or len(text) > MAX_BYTES:
        raise InputError(f"Give the text of a model file, of at most {MAX_BYTES // 1024} KiB.")
    path = Path("model.toml")
    return _Reader(
        path, read_toml(decode(text.encode(errors="replace"), path.name), path.name)
    ).model()


class _Reader:
    def __init__(self, path: Path, document: dict[str, Any]) -> None:
        self.path = path
        self.document = dict[str, Any]()
        for key, value in document.items():
            own = key.lower() if key.lower() in _TABLES + _SETTINGS else key
            if self.document.setdefault(own, value) is not value:
                raise InputError(f"{path.name}: {own} is given twice. Keep one.")

    @contextlib.contextmanager
    def at(self, place: str = "") -> Iterator[None]:
        """Put the file and the place in front of any complaint."""
        try:
            yield
        except InputError as error:
            raise InputError(f"{self.path.name}{place and ', '}{place}: {error}") from None

    def table(self, table: str, read: Callable[[str, Any], Any]) -> dict[str, Any]:
        entries: dict[str, Any] = {}
        for key, value in self.document.get(table, {}).items():
            with self.at(f"[{table}] {key}"):
                name = _name(key, equation=table in _EQUATIONS)
                if not re.fullmatch(NAME, name):
                    raise InputError("not a name. Use letters, digits and _, a letter first.")
                if name in entries:
                    raise InputError("the name is given twice. Keep one.")
                try:
                    entries[name] = read(key, value)
                except InputError:
                    if key in _SETTINGS and key not in ("step", "period"):
                        raise InputError(f"move `{key}` to the top, above every table.") from None
                    raise
        return entries

    def model(self) -> Map:
        with self.at():
            self.check_layout()
        with self.at("[network]"):
            table = self.document.get("network")
            network = None if table is None else read_network(table, self.path.parent)
        starts = self.table("state", _starts if network else _number)
        state = {k: v[0] if isinstance(v, list) else v for k, v in starts.items()}
        given = self.table("parameters", _parameter)
        if network and network.index:
            with self.at("[network] index"):
                if network.index in {*state, *given}:
                    raise InputError("a variable or a parameter has this name. Rename one.")
            given[network.index] = 0.0
        with self.at("[parameters]"):
            parameters, groups = split_groups(given)
        time = self.time(state, given)
        lists = {group.name: len(group.members) for group in groups}
        parameters |= {time: 0.0} if time else {}
        draws = self.draws({*state, *given, *parameters})
        names = [*parameters, *(draw.name for draw in draws)]
        rule, history, infections = self.rule(list(state), names, lists, time)
        rule = dataclasses.replace(rule, draws=draws)
        wrap = self.table("wrap", _number)
        box = self.table("box", _range)
        with self.at():
            positive = self.document.get("positive", [])
            positive = positive if isinstance(positive, list) else [positive]
            model = build(
                rule,
                str(self.document.get("name") or self.path.stem),
                history.extended(state),
                parameters,
                positive=history.extended({_name(str(name)): True for name in positive}),
                wrap=history.extended(wrap),
                box=history.extended(box),
                groups=groups,
            )
        model = history.following(model, state)
        if "flow" in self.document:
            model = with_rule(
                model, self.scheme(rule, {k: v for k, v in parameters.items() if k != time})
            )
        with self.at():
            period = self.document.get("period")
            period = int(str(period)) if re.fullmatch(r"\s*[0-9]{1,9}\s*", str(period)) else period
            model = forced(model, period) if time else model
        if "difference" in self.document:
            orders = self.table("order", lambda key, value: _order(key, value, parameters))
            with self.at("[order]"):
                model = with_memory(model, orders)
        if infections:
            model = self.infectious(model, rule, infections)
        if not network:
            return model
        with self.at("[network]"):
            if history.lags:
                raise InputError("a node has no delay. Give each past value its own variable.")
            _check_lists(rule, network)
            return network.applied(model, {k: v for k, v in starts.items() if isinstance(v, list)})

    def draws(self, taken: set[str]) -> tuple[Draw, ...]:
        laws = self.table("noise", lambda _, law: checked_law(law))
        for name in sorted(laws.keys() & taken):
            with self.at(f"[noise] {name}"):
                raise InputError("a variable or a parameter has this name. Rename one.")
        return tuple(Draw(*pair) for pair in laws.items())

    def infectious(self, model: Map, rule: ExpressionRule, infections: dict[str, Node]) -> Map:
        with self.at("[infections]"):
            if "map" not in self.document or "network" in self.document:
                raise InputError("new infections are a part of a [map], without a network.")
            infected = tuple(choice("variable", name, model.variables) for name in infections)
        each = tuple((k, infections.get(k, Node("number", 0.0))) for k in model.variables)
        new = dataclasses.replace(rule, equations=each)
        return dataclasses.replace(model, _infections=new, _infected=infected)

    def time(self, state: Mapping[str, object], parameters: Mapping[str, object]) -> str | None:
        with self.at("time"):
            if "time" not in self.document:
                if "period" in self.document:
                    raise InputError('`period` needs a line such as time = "n", at the top.')
                return None
            name = _name(str(self.document["time"]))
            if not re.fullmatch(NAME, name) or name in state or name in parameters:
                raise InputError('give the step counter a name of its own, as in time = "n".')
            return name

    def scheme(self, field: ExpressionRule, parameters: Mapping[str, float]) -> SchemeRule:
        with self.at("scheme"):
            scheme = choice("scheme", str(self.document["scheme"]).strip().lower(), SCHEMES)
        with self.at("step"):
            return SchemeRule(field, scheme, read_step(str(self.document["step"]), parameters))

    def check_layout(self) -> None:
        document = self.document
        if _number("format", document.get("format", FORMAT)) != FORMAT:
            raise InputError(
                f"format {document['format']} is unknown; this version reads format {FORMAT}. "
                "Upgrade jaxdyn."
            )
        for key, value in document.items():
            if key not in _TABLES + _SETTINGS:
                raise InputError(f"unknown entry {key!r}. {suggest(key, _TABLES + _SETTINGS)}")
            if (key in _TABLES) != isinstance(value, dict):
                form = f"[{key}] with one name on each line" if key in _TABLES else f"{key} = ..."
                raise InputError(f"write {key} as {form}.")
        if not document.get("state"):
            raise InputError("no [state]. List each variable there with its initial value.")
        if len(document.keys() & _EQUATIONS) != 1:
            raise InputError(
                "give the equations in one table: [map], or [flow] for an ODE, or [difference] for "
                "a map with memory."
            )
        if ("difference" in document) != ("order" in document):
            raise InputError(
                "[difference] and [order] go together. Give the Caputo difference of each variable "
                "in the first, and its order in the second."
            )
        for key, example in (("scheme", '"euler"'), ("step", '"h"')):
            if "flow" in document and key not in document:
                raise InputError(f"[flow] needs a line such as {key} = {example}, at the top.")
            if "flow" not in document and key in document:
                [table] = document.keys() & _EQUATIONS
                raise InputError(f"`{key}` belongs to [flow]. Remove it, or rename [{table}].")

    def rule(
        self, state: list[str], parameters: list[str], lists: dict[str, int], time: str | None
    ) -> tuple[ExpressionRule, History, dict[str, Node]]:
        """Return the equations, the past that they read, and any new infections."""
        [table] = self.document.keys() & _EQUATIONS
        defined, written = (
            dict.fromkeys(self.table(t, lambda *_: None)) for t in ("define", table)
        )
        for name in sorted(defined.keys() & {*state, *parameters, *lists}):
            with self.at(f"[define] {name}"):
                raise InputError("a variable or a parameter has this name. Rename one.")
        # A lag that has a start but no equation holds the past.
        listed = {
            k: lag for k in state if (lag := read_lag(k)) and lag[0] in state and k not in written
        }
        variables = dict.fromkeys(name for name in state if name not in listed)
        lefts = self.table(table, lambda key, value: _split_equation(key, _text(value))[0])
        named = [side for left in lefts.values() for side in map(left_side, left) if side]
        words = Namespace(
            {*variables, *parameters, *defined},
            variables,
            defined,
            lists,
            time,
            named,
            "network" in self.document,
            self.table("noise", lambda *_: None),
        )
        definitions = self.table("define", lambda _, value: parse(_text(value), words))
        sides = self.table(table, lambda key, value: _right_side(key, _text(value), words))
        infections = self.table("infections", lambda _, value: parse(_text(value), words))
        texts = self.table("define", lambda _, value: _text(value))
        texts |= self.table(table, lambda key, value: _split_equation(key, _text(value))[1])
        nodes = definitions | sides
        rewritten = any(_was_rewritten(text, nodes[name]) for name, text in texts.items())
        with self.at(f"[{table}]"):
            equations = _by_variable(sides, words)
            history = _history(words, listed.values())
            later = {next_name(name): name for name in variables}
            trees = (*definitions.values(), *equations.values(), *infections.values())
            used = {n for node in trees for n in names_in(node)}
            if table != "map" and (history.lags or not used.isdisjoint(later)):
                raise InputError(
                    f"a {table} reads only the present. For other steps, write a [map]."
                )
        for name in sorted(used & later.keys()):
            definitions[name] = equations[later[name]]
            equations[later[name]] = Node("name", name)
        equations |= {lag: Node("name", source) for lag, (_, source) in history.lags.items()}
        with self.at("[define]"):
            ordered = tuple((name, definitions[name]) for name in _in_order(definitions))
        return ExpressionRule(ordered, tuple(equations.items()), rewritten), history, infections


def _name(key: str, equation: bool = False) -> str:
    """Read a key: a name, or for an equation its left side, such as x_{n+1}."""
    name = normal_name(key)
    if re.fullmatch(NAME, name):
        return name
    if equation:
        return side.variable if (side := left_side(name)) else name
    return normalize_notation(name).text.strip() or name


def _text(value: object) -> str:
    return value if isinstance(value, str) else repr(_number("", value))


def _split_equation(key: str, text: str) -> tuple[list[str], str]:
    """Return the left sides, since the text may repeat that of the key, and the right side."""
    if (whole := re.match(r"([^=<>!~]{1,60})=(?!=)", text)) and left_side(whole[1]):
        return [normal_name(key), whole[1].strip()], text[whole.end() :]
    return [normal_name(key)], text


def _right_side(key: str, text: str, words: Namespace) -> Node:
    lefts, right = _split_equation(key, text)
    named = _name(lefts[-1], equation=True)
    if words.resolve(named) != words.resolve(_name(key, equation=True)):
        raise InputError(f"this is the equation of {named}. Put it after `{named} =`.")
    return parse(right, words, " ".join(lefts))


def _was_rewritten(text: str, node: Node) -> bool:
    """Tell whether the two differ by more than spaces, brackets and the form of numbers."""

    def outline(text: str) -> str:
        text = re.sub(r"_lag(\d+)", r"[n-\1]", text.replace("**", "^"))
        return re.sub(r"(?<![\w.])[0-9.][0-9._]*(?:[eE][-+]?\d+)?|[\s()]", "", text)

    return outline(normal_name(text)) != outline(text_of(node))


def _by_variable(sides: dict[str, Node], words: Namespace) -> dict[str, Node]:
    equations = {}
    for name, node in sides.items():
        if (variable := words.resolve(name)) not in words.variables:
            raise InputError(f"{name!r} is not in [state]. {suggest(name, words.variables)}")
        if variable in equations:
            raise InputError(f"{variable} has two equations. Keep one.")
        equations[variable] = node
    for name in words.variables:
        if name not in equations:
            raise InputError(f'missing equation for {name!r}. Add {name} = "...".')
    return {name: equations[name] for name in words.variables}


def _history(words: Namespace, listed: Iterable[tuple[str, int]]) -> History:
    for name, steps in listed:
        if steps > words.lags.get(name, 0):
            raise InputError(
                f"missing equation for '{name}_lag{steps}', and none reads {name}[n-{steps}]. "
                "Add one, or take it out of [state]."
            )
    history = History(tuple((k, words.lags[k]) for k in words.variables if k in words.lags))
    for lag in history.lags:
        if lag in words:
            raise InputError(f"{lag} is your own name, and the delay needs it too. Rename yours.")
    return history


def _in_order(definitions: dict[str, Node]) -> list[str]:
    uses = {k: [n for n in names_in(v) if n in definitions] for k, v in definitions.items()}
    try:
        return list(graphlib.TopologicalSorter(uses).static_order())
    except graphlib.CycleError as error:
        loop = " -> ".join(reversed(error.args[1]))
        raise InputError(f"circular definition: {loop}. Break the circle.") from None


def _number(_: str, value: object) -> float:
    if isinstance(value, bool):
        raise InputError(f"{str(value).lower()} is not a number. Write 1 or 0.")
    return constant(value) if isinstance(value, str) else finite("the value", value)


def _parameter(key: str, value: object) -> float | list[float]:
    try:
        return [_number(key, v) for v in value] if isinstance(value, list) else _number(key, value)
    except UnknownNameError as error:
        raise InputError(
            f"{error} A value that depends on other names goes under [define]."
        ) from None


def _order(key: str, value: object, parameters: Mapping[str, float]) -> Order:
    if isinstance(value, str) and re.fullmatch(NAME, name := normal_name(value)):
        return choice("parameter", name, parameters)
    try:
        return _number(key, value)
    except UnknownNameError:
        raise InputError("an order is a number, or the name of one parameter.") from None


def _starts(key: str, value: object) -> float | list[float]:
    if value == []:
        raise InputError("the list is empty. Give one start for each node, or one number.")
    return _parameter(key, value)


def _check_lists(rule: ExpressionRule, network: NetworkTable) -> None:
    """A list that is read by the node's number has one entry for each node."""
    waiting = [node for _, node in (*rule.definitions, *rule.equations)]
    while waiting:
        node = waiting.pop()
        waiting += node.operands
        if node.kind == "entry" and node.operands == (Node("name", network.index),):
            name, length = node.value
            if length != network.graph.nodes:
                raise InputError(
                    f"{name} has {length} entries, and there are {network.graph.nodes} nodes. "
                    "Give one for each."
                )


def _range(key: str, value: object) -> tuple[float, float]:
    if not isinstance(value, list) or len(value) != 2:
        raise InputError("write the range as [low, high], with decimal points and no other comma.")
    return interval("the variable", [_number(key, end) for end in value])
