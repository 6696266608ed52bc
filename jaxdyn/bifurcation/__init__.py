"""Cycles, continuation, critical values, normal forms and two-parameter curves."""
