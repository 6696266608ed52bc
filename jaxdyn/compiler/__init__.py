"""From a JAX function of one item to code that runs it over many. Nothing here knows of dynamics.

`backend.py` says what every back end does; `cpu.py`, `gpu/` and `xla.py` are the three. The first
two share the lowering in `llvm/`.
"""
