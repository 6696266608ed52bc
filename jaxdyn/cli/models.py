import inspect
import json
from typing import Annotated

import jaxdyn as jd
from jaxdyn.cli.common import Json
from jaxdyn.cli.signatures import Argument


def models(
    name: Annotated[str | None, Argument(help="A built-in model, or a .toml file.")] = None,
    *,
    as_json: Json = False,
) -> None:
    """List the built-in models, or show one."""
    from jaxdyn.language.printer import equations_text
    from jaxdyn.results.table import Table

    if name:
        model = jd.load(name)
        equations = equations_text(model)
        described = model.to_dict() | {"equations": equations}
        print(json.dumps(described) if as_json else f"{model!r}\n\n{equations}")
    elif as_json:
        print(json.dumps({"models": [model.to_dict() for model in jd.models().values()]}))
    else:
        rows = [
            [
                key,
                getattr(model._dynamics.rule, "fields", model.variables),
                inspect.getdoc(_function_of(model)),
            ]
            for key, model in jd.models().items()
        ]
        print(Table("Built-in models", ["name", "state", "description"], rows).text())


def _function_of(model: "jd.Map") -> object:
    """Return the Python function of a built-in model, whose docstring describes it."""
    from jaxdyn.maps.kinds import layers

    return getattr([*layers(model._dynamics.rule)][-1], "function", None)
