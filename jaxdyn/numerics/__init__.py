"""Loops, small linear algebra and Newton's method, in a form that both back ends can run."""
