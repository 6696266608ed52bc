"""The discriminants that papers on planar maps print, in their unnormalised bases."""

import numpy as np

from jaxdyn.bifurcation.normal_forms import flip_terms
from jaxdyn.errors import InputError
from jaxdyn.maps.map import Map
from jaxdyn.periodic.default_cycle import default_cycle
from jaxdyn.system.arguments import accepts_model_keywords
from jaxdyn.system.derivatives import Jet, Problem
from jaxdyn.system.prepare import prepare
from jaxdyn.system.skeleton import without_noise


def gamma2(jet: Jet) -> float:
    """The flip coefficient for the eigenvector (a12, -1 - a11)."""
    (a11, a12), _ = jet.A
    return float(flip_terms(jet.mode(-1)).sum() * (a12**2 + (1 + a11) ** 2))


def discriminant_l(jet: Jet) -> float:
    """L, for the basis T = [[a12, 0], [Re m - a11, -Im m]], where m is the upper multiplier."""
    mode = jet.mode(1j)
    (a11, a12), _ = jet.A
    m = mode.value
    # In that basis the state is z q + conj(z q), with z = u + iv.
    q = np.array([a12, m - a11]) / 2
    p = mode.p / (mode.p @ q)
    r = q.conj()
    xi20 = p @ jet(q, q) / 2
    xi11 = p @ jet(q, r)
    xi02 = p @ jet(r, r) / 2
    xi21 = p @ jet(q, q, r) / 2
    mixed = (1 - 2 * m) * np.conj(m) ** 2 / (1 - m) * xi11 * xi20
    return float(-mixed.real - abs(xi11) ** 2 / 2 - abs(xi02) ** 2 + (np.conj(m) * xi21).real)


@accepts_model_keywords
def discriminants(model: Map) -> dict[str, float]:
    """Evaluate a planar map's L (complex multipliers) or Gamma2 (real ones) at its fixed point.

    This checks a manuscript at whatever parameters it uses. The value is a normal-form coefficient
    only on the bifurcation itself, where `bifurcations` reports it too.
    """
    system = prepare(without_noise(model)).reduced()
    if len(system.variables) != 2 or system.space.dependent:
        raise InputError(
            "These discriminants are defined for two free variables. Use `bifurcations`."
        )
    [point], scale = default_cycle(system)
    jet = Problem(system, system.theta, (), 1, scale).jet(point)
    if np.iscomplex(np.linalg.eigvals(jet.A)).any():
        return {"L": discriminant_l(jet)}
    return {"Gamma2": gamma2(jet)}
