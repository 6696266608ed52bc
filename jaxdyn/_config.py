"""The one process-wide setting that importing jaxdyn makes."""

import sys
from collections.abc import Sequence
from importlib.machinery import ModuleSpec, PathFinder
from types import ModuleType


def configure() -> None:
    """Turn on 64-bit numbers in JAX: now, or as soon as it is imported, which takes a while."""
    # The context manager is thread-local, and constants in the user's map need 64 bits too.
    if "jax" in sys.modules:
        _use_doubles(sys.modules["jax"])
    else:
        sys.meta_path.insert(0, _WhenJaxLoads())


def _use_doubles(jax: ModuleType) -> None:
    jax.config.update("jax_enable_x64", True)


class _WhenJaxLoads:
    """JAX's environment variable would do the same, but every child process would inherit it."""

    def find_spec(
        self, name: str, path: Sequence[str] | None = None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        spec = PathFinder.find_spec(name, path) if name == "jax" else None
        if spec and spec.loader:
            execute = spec.loader.exec_module

            def exec_module(module: ModuleType) -> None:
                execute(module)
                _use_doubles(module)

            spec.loader.exec_module = exec_module  # type: ignore[method-assign]
        return spec
