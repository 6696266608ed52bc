"""A model made ready for analysis. Start at `prepare.py`.

Only this package knows how angles, conserved totals, clocks and forcing periods are found.
"""
