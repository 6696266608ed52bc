"""Covariant Lyapunov vectors by Ginelli's method.

The forward pass factors Q_t J_t^T = L_t Q_{t+1}, with orthonormal rows Q and a lower triangle L.
The backward pass iterates C_t = C_{t+1} L_t^-1, and scales each row to length 1. The rows of
C_t Q_t are then the vectors at step t. All these matrices have the shape (n, n).
"""

import dataclasses

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxdyn.compiler.cpu import map_batch
from jaxdyn.compiler.rows import Tree
from jaxdyn.engine.grid import check_memory
from jaxdyn.errors import SearchError, count
from jaxdyn.kernel.state import generic_frame
from jaxdyn.kernel.stepper import Stepper
from jaxdyn.maps.dynamics import Dynamics
from jaxdyn.maps.map import Map
from jaxdyn.progress import progress_bar
from jaxdyn.results.base import BULK, Parts, Result
from jaxdyn.results.table import Table, show
from jaxdyn.system.arguments import accepts_model_keywords
from jaxdyn.system.prepare import prepare
from jaxdyn.system.scales import Region
from jaxdyn.system.trajectory import skip

_CHUNK = 256  # steps
_MARGIN = 4096  # steps
_LARGEST_WRITTEN_OUT = 6  # variables
_CONVERGED = 16  # the logarithm of how far each vector must have parted from its neighbours


@dataclasses.dataclass(frozen=True, repr=False, eq=False)
class CovariantVectors(Result):
    """`vectors[t, i]` is the direction at `states[t]` that grows at the rate `exponents[i]`.

    Each has length 1, and its first component that is not zero is positive. It is NaN where it is
    not determined. `angles` is the least angle between two of them, in radians.
    """

    model: str
    variables: tuple[str, ...]
    exponents: np.ndarray
    notes: tuple[str, ...]
    time: np.ndarray = dataclasses.field(metadata=BULK)
    states: np.ndarray = dataclasses.field(metadata=BULK)
    vectors: np.ndarray = dataclasses.field(metadata=BULK)
    angles: np.ndarray = dataclasses.field(metadata=BULK)

    def table(self) -> Table:
        title = f"{self.model}: covariant vectors at steps {self.time[0]} to {self.time[-1]}"
        if np.isfinite(self.angles).any():
            title += f", with a mean angle of {np.nanmean(self.angles):.4f}"
        rows = [[show(rate, 5), v] for rate, v in zip(self.exponents, self.vectors[-1])]
        return Table(title, ["exponent", "at the last step"], rows)

    def parts(self) -> Parts:
        from jaxdyn.results.datasets import by_variable, grid

        axes = {"step": self.time, "vector": np.arange(self.vectors.shape[1]) + 1}
        vectors = by_variable([f"d{name}" for name in self.variables], self.vectors)
        arrays = [*by_variable(self.variables, self.states), ("angle", self.angles), *vectors]
        return {"vectors": grid(axes, arrays)}


def _factored(rows: Array) -> tuple[Array, Array]:
    """Return orthonormal rows Q and a lower triangle L, with rows = L Q."""
    n = len(rows)
    if n > _LARGEST_WRITTEN_OUT:
        q, r = jnp.linalg.qr(rows.T)
        return q.T, r.T
    done: list[Array] = []
    triangle = []
    for vector in rows:
        shares = []
        for other in done:
            shares.append((vector * other).sum())
            vector = vector - shares[-1] * other
        size = jnp.sqrt((vector**2).sum())
        done.append(vector / size)
        triangle.append(jnp.pad(jnp.stack([*shares, size]), (0, n - len(done))))
    return jnp.stack(done), jnp.stack(triangle)


def _forwards(
    dynamics: Dynamics, start: tuple[Array, Array], theta: Array, scale: Array
) -> tuple[tuple[Array, Array], tuple[Array, ...]]:
    stepper = Stepper(dynamics, theta, float)

    def step(carry: tuple[Array, Array], _: None) -> tuple[Tree, Tree]:
        x, pushed = stepper.advance(carry[0], carry[1] * scale)[:2]
        frame, triangle = _factored(pushed / scale)
        return (x, frame), (*carry, triangle)

    return lax.scan(step, start, length=_CHUNK)


def _backwards(both: tuple[Array, Array]) -> tuple[Array, Array]:
    """The rows of C are the vectors in the frame; a step back is C L^-1."""

    def step(later: Array, triangle: Array) -> tuple[Tree, Tree]:
        n = len(later)
        if n > _LARGEST_WRITTEN_OUT:
            earlier = lax.linalg.triangular_solve(triangle, later, lower=True)
        else:
            columns: dict[int, Array] = {}
            for j in reversed(range(n)):
                known = sum(column * triangle[i, j] for i, column in columns.items())
                columns[j] = (later[:, j] - known) / triangle[j, j]
            earlier = jnp.stack([columns[j] for j in range(n)], axis=1)
        earlier /= jnp.sqrt((earlier**2).sum(axis=1, keepdims=True))
        return earlier, earlier

    return lax.scan(step, *both, reverse=True)


@accepts_model_keywords
def covariant_vectors(model: Map, *, transient: int = 1000, steps: int = 1000) -> CovariantVectors:
    """Return the covariant vectors at the `steps` + 1 states from step `transient` on."""
    system = prepare(model)
    dynamics = system.extended
    theta = system.theta
    n = len(dynamics.independent)
    transient = system.iterates(count("transient", transient, 0, 10**10))
    kept = system.iterates(count("steps", steps, 0, 10**9) + 1)
    lead = min(transient, _MARGIN)
    check_memory("The vectors", 40 * n * dynamics.size * (kept + 2 * _MARGIN), "Use fewer steps.")
    scale = Region.of(system).scale[list(dynamics.independent)]
    options = {"wide": False, "small": n <= _LARGEST_WRITTEN_OUT}
    with np.errstate(all="ignore"), progress_bar(f"Following tangent vectors for {steps:,} steps"):
        x = skip(dynamics, system.extend(system.x0), theta, transient - lead)
        carry = (x[None], generic_frame(n, n)[None])
        chunks = []
        for _ in range(0, lead + kept + _MARGIN, _CHUNK):
            carry, chunk = map_batch(_forwards, (dynamics,), carry, theta, scale, **options)
            chunks.append(chunk)
        later = np.tril(np.ones((1, n, n)))
        shares = []
        for *_, triangles in reversed(chunks):
            later, share = map_batch(_backwards, (), (later, triangles), **options)
            shares.append(share[0])
        states, frames, triangles = (np.concatenate(each, axis=1)[0] for each in zip(*chunks))
        if not np.isfinite(states).all():
            raise SearchError("The orbit escapes, so it has no covariant vectors. Start elsewhere.")
        window = slice(lead, lead + kept)
        basis = system.space.basis
        vectors = (np.concatenate(shares[::-1])[window] @ frames[window] * scale) @ basis.T
        expansion = np.log(abs(triangles[:, range(n), range(n)]))
        vectors = _normalised(np.where(_parted(expansion)[window, :, None], vectors, np.nan))
        cosines = abs(vectors @ vectors.transpose(0, 2, 1))[:, *np.triu_indices(n, 1)]
    notes = list(system.notes)
    if np.isnan(vectors).any():
        notes.append(
            "A vector is NaN where the run before it is too short, where its exponent equals a "
            "neighbour's, or where the Jacobian is singular. A longer transient mends the first."
        )
    angles = np.arccos(cosines.max(axis=1).clip(max=1)) if n > 1 else np.full(kept, np.nan)
    return CovariantVectors(
        model=model.name,
        variables=model.variables,
        exponents=system.per_step(expansion[lead:].mean(axis=0)),
        notes=tuple(notes),
        time=system.steps(transient + np.arange(kept)),
        states=system.visible(states[window]),
        vectors=vectors,
        angles=angles,
    )


def _parted(expansion: np.ndarray) -> np.ndarray:
    """Tell for each step and vector whether the past and the future have both singled it out."""
    gaps = np.cumsum(-np.diff(expansion, axis=1), axis=0)
    past = np.pad(gaps[:-1], [(1, 0), (0, 0)]) > _CONVERGED
    future = gaps[-1] - gaps > _CONVERGED
    edge = np.ones((len(gaps), 1), bool)
    return np.hstack([past, edge]) & np.hstack([edge, future])


def _normalised(vectors: np.ndarray) -> np.ndarray:
    vectors = vectors / np.linalg.norm(vectors, axis=-1, keepdims=True)
    first = (abs(vectors) > 1e-14).argmax(axis=-1)[..., None]
    return vectors * np.sign(np.take_along_axis(vectors, first, -1))
