"""Model files: from a TOML document to a Map. `docs/model-files.md` describes the format."""

import contextlib
import graphlib
import re
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from jaxdyn.errors import InputError, choice, finite, interval, suggest
from jaxdyn.maps.expression import ExpressionRule, Node, names_in
from jaxdyn.maps.map import Map, build
from jaxdyn.maps.parser import NAME, constant, normal_name, parse
from jaxdyn.maps.schemes import SCHEMES, discretize
from jaxdyn.maps.toml_text import decode, read_toml

FORMAT = 1
MAX_BYTES = 256 * 1024
_TABLES = ("state", "parameters", "define", "map", "flow", "wrap", "box")
_SETTINGS = ("format", "name", "positive", "scheme", "step")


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


class _Reader:
    def __init__(self, path: Path, document: dict[str, Any]) -> None:
        self.path, self.document = path, document

    @contextlib.contextmanager
    def at(self, place: str = "") -> Iterator[None]:
        """Put the file and the place in front of any complaint."""
        try:
            yield
        except InputError as error:
            raise InputError(f"{self.path.name}{place and ', '}{place}: {error}") from None

    def table(self, table: str, read: Callable[[Any], Any]) -> dict[str, Any]:
        entries: dict[str, Any] = {}
        for key, value in self.document.get(table, {}).items():
            with self.at(f"[{table}] {key}"):
                name = normal_name(key)
                if not re.fullmatch(NAME, name):
                    raise InputError("not a name. Use letters, digits and _, a letter first.")
                if name in entries:
                    raise InputError("the name is given twice. Keep one.")
                try:
                    entries[name] = read(value)
                except InputError:
                    if key in _SETTINGS and key != "step":
                        raise InputError(f"move `{key}` to the top, above every table.") from None
                    raise
        return entries

    def model(self) -> Map:
        with self.at():
            self.check_layout()
        state, parameters = self.table("state", _number), self.table("parameters", _number)
        rule = self.rule(list(state), list(parameters))
        wrap, box = self.table("wrap", _number), self.table("box", _range)
        with self.at():
            positive = self.document.get("positive", [])
            positive = positive if isinstance(positive, list) else [positive]
            model = build(
                rule,
                str(self.document.get("name") or self.path.stem),
                state,
                parameters,
                positive=[normal_name(str(name)) for name in positive],
                wrap=wrap,
                box=box,
            )
        if "flow" not in self.document:
            return model
        with self.at("scheme"):
            scheme = choice("scheme", str(self.document["scheme"]).strip().lower(), SCHEMES)
        with self.at("step"):
            step = normal_name(str(self.document["step"]))
            named = step in parameters or (re.fullmatch(NAME, step) and step != "pi")
            return discretize(model, scheme, step=step if named else constant(step))

    def check_layout(self) -> None:
        document = self.document
        if _number(document.get("format", FORMAT)) != FORMAT:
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
        if ("map" in document) == ("flow" in document):
            raise InputError("give the equations in one table: [map], or [flow] for an ODE.")
        for key, example in (("scheme", '"euler"'), ("step", '"h"')):
            if "flow" in document and key not in document:
                raise InputError(f"[flow] needs a line such as {key} = {example}, at the top.")
            if "map" in document and key in document:
                raise InputError(f"`{key}` belongs to [flow]. Remove it, or rename [map].")

    def rule(self, variables: list[str], parameters: list[str]) -> ExpressionRule:
        defined = list(self.table("define", str))
        for name in set(defined) & {*variables, *parameters}:
            with self.at(f"[define] {name}"):
                raise InputError("a variable or a parameter has this name. Rename one.")
        known = dict.fromkeys([*variables, *parameters, *defined])

        def expression(value: Any) -> Node:
            return parse(value if isinstance(value, str) else repr(_number(value)), known)

        table = "map" if "map" in self.document else "flow"
        definitions, equations = self.table("define", expression), self.table(table, expression)
        with self.at(f"[{table}]"):
            for name in equations:
                if name not in variables:
                    raise InputError(f"{name!r} is not in [state]. {suggest(name, variables)}")
            for name in variables:
                if name not in equations:
                    raise InputError(f'missing equation for {name!r}. Add {name} = "...".')
        uses = {k: [n for n in names_in(v) if n in definitions] for k, v in definitions.items()}
        with self.at("[define]"):
            try:
                order = list(graphlib.TopologicalSorter(uses).static_order())
            except graphlib.CycleError as error:
                loop = " -> ".join(reversed(error.args[1]))
                raise InputError(f"circular definition: {loop}. Break the circle.") from None
        return ExpressionRule(
            tuple((name, definitions[name]) for name in order),
            tuple((name, equations[name]) for name in variables),
        )


def _number(value: Any) -> float:
    if isinstance(value, bool):
        raise InputError(f"{str(value).lower()} is not a number. Write 1 or 0.")
    return constant(value) if isinstance(value, str) else finite("the value", value)


def _range(value: Any) -> tuple[float, float]:
    if not isinstance(value, list) or len(value) != 2:
        raise InputError("write the range as [low, high], with decimal points and no other comma.")
    return interval("the variable", [_number(end) for end in value])
