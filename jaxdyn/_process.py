"""Every process-wide setting that importing jaxdyn makes. `docs/performance.md` lists them."""

import os
import sys
from importlib import metadata
from typing import Any

import platformdirs

_EXTRA_OPTIONS = "--xla_backend_extra_options="
_OLD_XLA_OPTIONS = (
    # Compile a loop of any size as one kernel.
    "xla_cpu_small_while_loop_byte_threshold=1000000000",
    # Vectorise a loop however many arrays it reads and writes.
    "-vectorize-memory-check-threshold=4096",
)


def configure() -> None:
    """Set JAX up, without importing it."""
    # The context manager is thread-local, and constants in the user's map need 64 bits too.
    _set("jax_enable_x64", True)
    _compile_loops_whole()
    _cache_compilations()


def configure_loaded() -> None:
    """Make the one setting that has no environment variable, once JAX is needed anyway."""
    import jax

    # Every core has its own host thread already; handing work to another only adds a wait.
    jax.config.update("jax_cpu_enable_async_dispatch", False)


def _set(option: str, value: Any) -> None:
    if "jax" in sys.modules:
        sys.modules["jax"].config.update(option, value)
    else:
        os.environ[option.upper()] = str(value)


def _compile_loops_whole() -> None:
    """Before jax 0.12 the kernel needs two options, which XLA does not accept for one jit alone."""
    flags = os.environ.get("XLA_FLAGS", "")
    version = tuple(int(part) for part in metadata.version("jaxlib").split(".")[:2])
    missing = [each for each in _OLD_XLA_OPTIONS if each.partition("=")[0] not in flags]
    if version >= (0, 12) or not missing:
        return
    option = _EXTRA_OPTIONS + ",".join(missing)
    if _EXTRA_OPTIONS in flags:
        os.environ["XLA_FLAGS"] = flags.replace(_EXTRA_OPTIONS, option + ",", 1)
    else:
        os.environ["XLA_FLAGS"] = f"{flags} {option}".strip()


def _cache_compilations() -> None:
    if "jax" in sys.modules:
        chosen = sys.modules["jax"].config.jax_compilation_cache_dir
    else:
        chosen = os.environ.get("JAX_COMPILATION_CACHE_DIR")
    folder = os.environ.get("JAXDYN_CACHE", platformdirs.user_cache_dir("jaxdyn"))
    if chosen or not folder:
        return
    try:
        os.makedirs(folder, mode=0o700, exist_ok=True)
    except OSError:
        return
    if os.access(folder, os.W_OK):
        _set("jax_compilation_cache_dir", folder)
        _set("jax_persistent_cache_min_compile_time_secs", 0.1)
