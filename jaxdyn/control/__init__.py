"""Chaos control: laws that turn a Map into a Map, and the design of their gains.

Every law is u = -gains . (state - target).
"""

from jaxdyn.control.comparison import compare
from jaxdyn.control.controller import design
from jaxdyn.control.laws import feedback, hybrid, ogy
from jaxdyn.control.linear import linearize

__all__ = ["compare", "design", "feedback", "hybrid", "linearize", "ogy"]
