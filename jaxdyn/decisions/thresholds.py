"""How a bifurcation moves with each parameter, by the implicit function theorem.

Each kind has a condition c = 0 on the cycle x = F(x, theta). If c changes by c_p with each
parameter p, with the cycle moving too, then the threshold in K moves by -c_p / c_K. With the
critical eigenvectors q and w of A = DF:

| Kind | c_p |
|---|---|
| fold | w F_p |
| flip, Neimark-Sacker | the change of the multiplier's modulus, from w (dA/dp) q |
| branch point | found with K itself, from Moore's system (`bifurcation/branch_points.py`) |
"""

import numpy as np

from jaxdyn.bifurcation.codim1 import Point
from jaxdyn.numerics.linalg import solve
from jaxdyn.periodic.multipliers import unit_pair
from jaxdyn.system.derivatives import Problem
from jaxdyn.system.system import System


def threshold_derivatives(system: System, point: Point, scale: np.ndarray) -> np.ndarray:
    """Return the derivative in each parameter of a reduced system; NaN if it destroys the point."""
    [(name, value)] = point.parameters.items()
    theta = system.replace(**{name: value}).theta
    own = list(system.parameters).index(name)
    problem = Problem(system, theta, tuple(range(len(theta))), system.iterates(point.period), scale)
    n = problem.size
    u = np.append([point.state[k] for k in system.variables], theta)
    # In these units, no variable or parameter drowns another in rounding.
    unit = np.append(scale, np.where(theta != 0, abs(theta), 1))
    slopes = problem.linearise(u)[1] * unit / scale[:, None]
    G = slopes - np.eye(*slopes.shape)
    if point.kind == "fold":
        changes = np.linalg.svd(G[:, :n])[0][:, -1] @ G[:, n:]
        return np.asarray(-changes / changes[own] * unit[n + own] / unit[n:])
    hessian = problem.hessian(u) * np.outer(unit, unit) / scale[:, None, None]
    if point.kind == "branch":
        return _of_a_branch_point(G, hessian, n + own) * unit[n + own] / unit[n:]
    critical = -1 if point.kind == "flip" else unit_pair(point.multipliers)[0]
    left, _, right = np.linalg.svd(slopes[:, :n] - critical * np.eye(n))
    w, q = left[:, -1].conj(), right[-1].conj()
    moves = np.vstack([-np.linalg.solve(G[:, :n], G[:, n:]), np.eye(len(theta))])
    changes = (
        np.conj(critical) * np.einsum("i,ijk,j", w, hessian[:, :n], q) @ moves / (w @ q)
    ).real
    return np.asarray(-changes / changes[own] * unit[n + own] / unit[n:])


def _of_a_branch_point(G: np.ndarray, hessian: np.ndarray, own: int) -> np.ndarray:
    """A parameter that moves the offset b of Moore's system parts the two branches."""
    n = len(G)
    unknowns = [*range(n), own]
    w = np.linalg.svd(G[:, unknowns])[0][:, -1]
    bent = np.tensordot(w, hessian, 1)[unknowns]
    matrix = np.block(
        [
            [G[:, unknowns], np.zeros((n, n)), w[:, None]],
            [bent[:, unknowns], G[:, unknowns].T, np.zeros((n + 1, 1))],
            [np.zeros(n + 1), w, np.zeros(1)],
        ]
    )
    pushes = np.vstack([G[:, n:], bent[:, n:], np.zeros(G.shape[1] - n)])
    moves = np.array([-solve(matrix, push) for push in pushes.T])
    return np.where(abs(moves[:, -1]) < 1e-7, moves[:, n], np.nan)
