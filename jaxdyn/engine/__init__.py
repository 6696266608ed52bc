"""What happens to an orbit. Start at `life.py`, which follows one from its start to its verdict.

`run.py` takes many orbits through it, leg by leg, and `pool.py` spreads them over cores, or
over the GPUs that `placement.py` has chosen and `check.py` has checked.
"""
