"""What the native back ends share while they compile: one lock, and a memory of refusals."""

import functools
import gc
import threading
from collections.abc import Callable
from typing import TypeVar

from jaxdyn.cancellation import checker
from jaxdyn.compiler.backend import Kernel
from jaxdyn.compiler.llvm.ir import UnsupportedError
from jaxdyn.errors import JaxdynError

Compiled = TypeVar("Compiled")
_COMPILING = threading.RLock()  # threads that need the same code wait for one of them to make it


def compiled_once(build: Callable[[Kernel], Compiled]) -> Callable[[Kernel], Compiled]:
    """Keep what `build` returns for each kernel, or the `UnsupportedError` that it raises."""

    @functools.lru_cache(maxsize=512)
    def attempt(kernel: Kernel) -> Compiled | str:
        # Tracing makes many objects and frees few, so looking for garbage would add a fifth.
        collecting = gc.isenabled()
        gc.disable()
        try:
            return build(kernel)
        except UnsupportedError as error:
            return str(error)
        except (JaxdynError, MemoryError):
            raise
        except Exception as error:  # a newer JAX or LLVM may have changed what the compiler reads
            first_line = str(error).strip().partition("\n")[0][:200]
            return f"the compiler failed with {type(error).__name__}: {first_line}"
        finally:
            if collecting:
                gc.enable()

    @functools.wraps(build)
    def compiled(kernel: Kernel) -> Compiled:
        checker()()  # all work comes through here, again and again
        with _COMPILING:
            found = attempt(kernel)
        if isinstance(found, str):
            raise UnsupportedError(found)
        return found

    return compiled
