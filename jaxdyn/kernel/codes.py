"""The classifications that an orbit can get."""

import enum


class Regime(enum.IntEnum):
    """The codes are part of the stored format."""

    fixed = 0
    periodic = 1
    quasiperiodic = 2
    chaotic = 3
    hyperchaotic = 4
    escaped = 5
    undecided = 6
    extinct = 7  # a population died out, and the map is undefined without it
    strange_nonchaotic = 8
    noisy_stable = 9  # orbits with the same draws come together
    noisy_chaotic = 10


REGIMES = tuple(regime.name for regime in Regime)
DIVERGED = (Regime.escaped, Regime.extinct)  # the orbit has no further states


class Reason(enum.IntEnum):
    """Why an orbit is undecided, or what a classification leaves unsaid."""

    none = 0
    short = 1
    growing = 2
    across = 3
    approaching = 4
    lingering = 5
    weak = 6
    unstable = 7
    suspect = 8  # as `unstable` or `across`, and another start must show whether rounding did it
    rounding = 9
    undefined = 10
    no_derivative = 11
    wrinkled = 12
    confined = 13  # chaotic on an axis or a diagonal, and a second pass must show if that repels
    trapped = 14
    underflow = 15
    logarithms = 16
    drifting = 17  # the orbit of a map with memory has not settled
    rigid = 18  # nothing stretches on this torus, and a second pass must show if it is a cycle
    long_cycle = 19  # the period is above `max_period`
