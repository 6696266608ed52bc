"""The type of numbers in code that runs under both NumPy and JAX."""

from typing import Any

# A NumPy array, a JAX array or a plain number. What such code returns has the type of what it was
# given, which the type checker cannot follow, so it is not asked to.
Numbers = Any
