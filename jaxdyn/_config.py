"""The one process-wide setting that importing jaxdyn makes."""

import os
import sys


def configure() -> None:
    """Turn on 64-bit numbers in JAX, without importing it."""
    # The context manager is thread-local, and constants in the user's map need 64 bits too.
    if "jax" in sys.modules:
        sys.modules["jax"].config.update("jax_enable_x64", True)
    else:
        os.environ["JAX_ENABLE_X64"] = "True"
