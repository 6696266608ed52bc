"""Closed forms, by SymPy. `formulas.py` is the way in.

The algebra itself (`solving`, `stability`, `shortening`) runs in `worker.py`, a process that can be
stopped and that never imports JAX. `checking.py` then holds each formula against the engine.
"""
