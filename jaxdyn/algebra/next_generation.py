"""R0 in closed form: the spectral radius of F (I - T)^-1 at the disease-free state."""

from typing import NamedTuple

import sympy as sp

from jaxdyn.algebra.simplify import short, value_of


class EpidemicJob(NamedTuple):
    """`images` and `new` have an entry for each variable of `state`."""

    state: tuple[sp.Symbol, ...]
    infected: tuple[int, ...]
    images: tuple[sp.Expr, ...]
    new: tuple[sp.Expr, ...]
    totals: tuple[sp.Expr, ...]  # each is zero
    values: dict[sp.Symbol, sp.Float]  # of the parameters and of the disease-free state


def _disease_free(job: EpidemicJob) -> dict[sp.Symbol, sp.Expr]:
    """Return the variables that have a closed form. Any other stands for its own value."""
    zeros = {each: sp.Integer(0) for each in job.state if job.values[each].is_zero}
    infected = {job.state[i]: sp.Integer(0) for i in job.infected}
    conditions = [image - x for image, x in zip(job.images, job.state)] + list(job.totals)
    for known in (infected, zeros):  # on a continuum, what is absent is taken to stay so
        unknowns = [each for each in job.state if each not in known]
        equations = [e for e in (sp.expand(c.xreplace(known)) for c in conditions) if e != 0]
        for solution in sp.solve(equations, unknowns, dict=True) if equations else ():
            gaps = (
                abs(value_of(e - x, job.values) / (job.values[x] or 1)) for x, e in solution.items()
            )
            if len(solution) == len(unknowns) and all(gap < 1e-8 for gap in gaps):
                return known | solution
    return zeros


def reproduction_number(job: EpidemicJob) -> sp.Expr | None:
    infected = [job.state[i] for i in job.infected]
    state = _disease_free(job)
    F, whole = (
        sp.Matrix([each[i] for i in job.infected]).jacobian(infected).xreplace(state)
        for each in (job.new, job.images)
    )
    K = F * (sp.eye(len(infected)) - whole + F).applyfunc(sp.factor).inv(method="LU")
    # Only the variables that new infections enter matter.
    entered = [i for i in range(K.rows) if any(F.row(i))]
    K = K.extract(entered, entered).applyfunc(sp.factor)
    candidates = []
    for block in K.strongly_connected_components():
        part = K.extract(block, block)
        if part.rank() <= 1:
            candidates.append(part.trace())
        elif len(block) == 2:
            a, b, c, d = part
            candidates.append((a + d) / 2 + sp.sqrt(((a - d) / 2) ** 2 + b * c))
        else:
            return None
    distinct = [short(e, job.values) for e in dict.fromkeys(candidates) if e != 0]
    return sp.Max(*distinct, evaluate=False) if distinct[1:] else next(iter(distinct), None)
