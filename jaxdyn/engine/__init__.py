"""Host code that runs many orbits through the kernel.

`run.py` takes them stage by stage. `pool.py` spreads them over cores, or over the GPUs that
`placement.py` has chosen and `check.py` has checked.
"""
