"""The invariant subspaces that can hold an orbit: axes, and diagonals such as x = y or x = -y."""

from types import ModuleType

import numpy as np

from jaxdyn.numerics.arrays import Numbers
from jaxdyn.system.scales import Region
from jaxdyn.system.system import System

_NUDGE = 1e-3  # of each variable's size


def projector(x: Numbers, xp: ModuleType = np) -> Numbers:
    """Return the matrix that projects on the states that have the zeros and the equalities of x."""
    alike = (abs(x)[:, None] == abs(x)[None, :]) * 1.0
    return alike * xp.sign(x)[:, None] * xp.sign(x)[None, :] / alike.sum(axis=1)[:, None]


def shared_projector(states: np.ndarray) -> np.ndarray | None:
    """Return the projector on a proper subspace that holds all the rows, if there is one."""
    matrix = projector(states[0])
    is_proper = np.trace(matrix) < len(matrix) - 0.5
    holds = np.allclose(states @ matrix, states, rtol=1e-12, atol=0)
    return matrix if is_proper and holds else None


def equations_of(state: dict[str, float]) -> list[str]:
    """Return the zeros and the equalities of a state, such as "x = y" and "z = 0"."""
    groups: dict[float, list[str]] = {}
    signs: dict[float, float] = {}
    for name, value in state.items():
        is_opposite = signs.setdefault(abs(value), value) != value
        groups.setdefault(abs(value), []).append(f"-{name}" if is_opposite else name)
    chains = [[*names, "0"] if size == 0 else names for size, names in groups.items()]
    return [
        " = ".join(chain if len(chain) <= 5 else [*chain[:2], "...", chain[-1]])
        for chain in chains
        if len(chain) > 1
    ]


def nudged(system: System, state: np.ndarray) -> np.ndarray:
    """Return a state close by that lies on no axis or diagonal, and has the same totals."""
    independent = list(system.space.independent)
    shares = np.sqrt(np.arange(2.0, len(independent) + 2)) / np.sqrt(len(independent) + 1)
    size = np.where(state != 0, abs(state), Region.of(system).scale)[independent]
    return np.asarray(state + system.space.basis @ (_NUDGE * shares * size))
