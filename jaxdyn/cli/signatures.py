"""From a function's signature to its Click command.

Each parameter is annotated with its type and an `Argument` or an `Option`.
"""

import inspect
import types
import typing
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import click

from jaxdyn.cli.examples import EXAMPLES


class Argument(NamedTuple):
    help: str


class Option:
    """Without `flags`, it is named after the parameter, and a `bool` has a --no- form too."""

    def __init__(self, *flags: str, help: str) -> None:
        self.flags = flags
        self.help = help


class _Count(click.ParamType):
    name = "integer"

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> int:
        for read in (int, float):
            try:
                if (number := read(value)) == int(number):
                    return int(number)
            except (ValueError, OverflowError):
                continue
        self.fail(f"{value!r} is not a whole number. Write one such as 5000 or 1e6.", param, ctx)


_TYPES = {int: _Count(), Path: click.Path(path_type=Path)}


def _parameter(parameter: inspect.Parameter) -> click.Parameter:
    kind, about = typing.get_args(parameter.annotation)
    if isinstance(kind, types.UnionType):
        kind, _none = typing.get_args(kind)
    repeats = typing.get_origin(kind) is list
    kind = typing.get_args(kind)[0] if repeats else kind
    settings: dict[str, Any] = {"type": _TYPES.get(kind, kind), "help": about.help}
    settings["required"] = parameter.default is parameter.empty
    if not settings["required"] and parameter.default is not None:
        settings["default"] = parameter.default
    if isinstance(about, Argument):
        return click.Argument([parameter.name], nargs=-1 if repeats else 1, **settings)
    word = parameter.name.replace("_", "-")
    flags = about.flags or [f"--{word}/--no-{word}" if kind is bool else f"--{word}"]
    settings |= {"is_flag": True} if kind is bool else {"multiple": repeats}
    return click.Option([*flags, parameter.name], show_default=True, **settings)


def as_command(function: Callable[..., None]) -> click.Command:
    def run(**values: object) -> None:
        try:
            function(**values)
        except KeyboardInterrupt:
            raise SystemExit(130) from None

    parameters = [_parameter(each) for each in inspect.signature(function).parameters.values()]
    name = function.__name__.replace("_", "-")
    summary, _, details = inspect.cleandoc(function.__doc__ or "").partition("\n")
    text = f"{summary}\n\n\b\nFor example:\n  jaxdyn {name} {EXAMPLES[name]}\n{details}"
    return click.Command(name, callback=run, params=parameters, help=text, short_help=summary)
