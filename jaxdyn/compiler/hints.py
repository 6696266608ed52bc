"""What a JAX function can tell the native back ends. XLA ignores it."""

from jax import Array
from jax.ad_checkpoint import checkpoint_name

# Products may be regrouped inside a jitted function whose name starts so; see `reassociate.py`.
REGROUPED = "_regrouped"
FLUSHED = "jaxdyn_flushed"
ROUNDED = "jaxdyn_rounded"
ANY_LANE = "jaxdyn_any_lane"


def flush_subnormals(x: Array) -> Array:
    """Ask that a number below the smallest normal one become zero.

    A CPU does so for every result, at no cost. A GPU has no such mode for doubles, and does it
    only where it is asked to.
    """
    return checkpoint_name(x, FLUSHED)


def rounded(x: Array) -> Array:
    """Ask that a product be rounded here, and not fused with a later sum.

    Two steps that are written one after the other then give the same bits as two turns of a loop.
    """
    return checkpoint_name(x, ROUNDED)


def in_any_lane(flag: Array) -> Array:
    """Allow a flag to be set wherever it is set for another orbit of the same vector.

    It suits a branch that only saves work: lanes that all take it need no mask.
    """
    return checkpoint_name(flag, ANY_LANE)
