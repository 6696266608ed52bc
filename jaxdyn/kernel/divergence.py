"""Why an orbit has no next state: it grew without bound, died out, or left the map's domain."""

from collections.abc import Callable

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxdyn.kernel.codes import Reason, Regime
from jaxdyn.system.trajectory import escape_bound


def cause_of_divergence(
    step: Callable[[Array], Array], last: Array, beyond: Array
) -> tuple[Array, Array]:
    """Return the regime and the reason, given the last bounded state and its image."""
    bound = escape_bound(last.dtype)
    trace = float(np.finfo(last.dtype).tiny) ** 0.2
    gone = (last >= 0) & (last < trace)
    # A zero is the cause if the map is defined just beside it.
    revived = (abs(step(jnp.where(gone, trace, last))) < bound).all()
    extinct = gone.any() & revived & ~jnp.isfinite(beyond).all()
    undefined = jnp.isnan(beyond).any() & (abs(last) < bound**0.25).all() & ~extinct
    return (
        jnp.where(extinct, float(Regime.extinct), float(Regime.escaped)),
        jnp.where(undefined, float(Reason.undefined), float(Reason.none)),
    )
