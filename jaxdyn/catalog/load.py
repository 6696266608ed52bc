"""Finding a model by its name or its path."""

from pathlib import Path

from jaxdyn.catalog import model_kinds, networks, noise_and_memory, predator_prey, textbook
from jaxdyn.errors import InputError, suggest
from jaxdyn.files import PathLike
from jaxdyn.language.reader import read_model
from jaxdyn.maps.map import Map


def models() -> dict[str, Map]:
    """Return the built-in models by name."""
    modules = predator_prey, textbook, model_kinds, networks, noise_and_memory
    return {
        k: value for each in modules for k, value in vars(each).items() if isinstance(value, Map)
    }


def load(source: PathLike) -> Map:
    """Return a built-in model by its name, or read a `.toml` model file."""
    built_in = models()
    if isinstance(source, str) and source in built_in:
        return built_in[source]
    path = Path(source).expanduser()
    if path.suffix or len(path.parts) > 1 or path.is_file():
        return read_model(path)
    raise InputError(
        f"Unknown model {str(source)!r}: neither built in nor a .toml file. "
        + suggest(str(source), built_in)
    )
