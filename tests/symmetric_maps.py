"""Maps with symmetries, lines of fixed points or preserved area, which several test files use."""

from helpers import model_text

import jaxdyn as jd

POSITIVE = 'positive = ["x", "y"]'
DUOPOLY = jd.loads(
    model_text(
        {"x": "(1 - rho)*x + rho*mu*y*(1 - y)", "y": "(1 - rho)*y + rho*mu*x*(1 - x)"},
        {"x": 0.5, "y": 0.8},
        {"rho": 0.9, "mu": 3.3},
        POSITIVE,
    )
)
PATCHES = jd.loads(
    model_text(
        {"x": "(1 - d)*f + d*g", "y": "(1 - d)*g + d*f"},
        {"x": 0.5, "y": 0.5},
        {"r": 3.0, "d": 0.12},
        POSITIVE,
        define={"f": "x*exp(r*(1 - x))", "g": "y*exp(r*(1 - y))"},
    )
)
CUBIC = jd.loads(model_text({"x": "a*x - x^3"}, {"x": 0.5}, {"a": 1.5}))
MEMRISTOR = jd.loads(
    model_text(
        {"x": "mu*x*(1 - x) + k*x*cos(q)", "q": "q + x"},
        {"x": 0.1, "q": 0.1},
        {"k": 1.7, "mu": 0.1},
    )
)
# It preserves area in the logarithms.
HOST_PARASITE = jd.loads(
    model_text(
        {"x": "a*x/(1 + y)", "y": "a*x*y/(1 + y)"}, {"x": 1.5, "y": 1.2}, {"a": 2.0}, POSITIVE
    )
)
