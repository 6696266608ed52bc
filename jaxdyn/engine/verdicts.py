"""The verdicts that an orbit can get, and what each has to say to the user."""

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


REGIMES = tuple(regime.name for regime in Regime)
LOST = (Regime.escaped, Regime.extinct)  # the orbit has no further states


class Reason(enum.IntEnum):
    """Why an orbit is undecided, or what a verdict leaves unsaid."""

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


# Each follows "The orbit" or "12 orbit(s)".
ADVICE = {
    Reason.short: "ran too few steps to judge. Run at least 100.",
    Reason.growing: (
        "had not settled: a variable was still growing. Raise the transient. If that variable "
        "grows for ever, as a clock or an angle does, wrap it."
    ),
    Reason.across: (
        "stayed where a variable is constant, such as an absent population. The positive exponent "
        "is growth away from there, not chaos. Start that variable elsewhere, or raise the "
        "transient."
    ),
    Reason.approaching: (
        "contracted without reaching a cycle: the approach is slow, or the period is longer than "
        "max_period. Raise the transient or max_period."
    ),
    Reason.lingering: (
        "rested beside a cycle that does not attract it, or barely does. Raise the transient, or "
        "start further from that cycle."
    ),
    Reason.weak: "had a leading exponent that this run cannot tell from zero. Run more steps.",
    Reason.unstable: (
        "landed exactly on an unstable cycle, where only the start, a clip or rounding holds an "
        "orbit. Unless a clip sent it there, move the start slightly to see an attractor."
    ),
    Reason.rounding: (
        "reached zero or an unstable cycle only by rounding, as do the starts beside it; the "
        "exponents are those of that end state. In binary arithmetic a slope of 2 uses up a digit "
        "at each step: move such a parameter slightly, to 1.9999999. A population below 1e-308 "
        "becomes zero: write the map for its logarithm."
    ),
    Reason.undefined: (
        "did not grow without bound, but reached a state where the map is undefined, such as a "
        "root or a logarithm of a negative number."
    ),
    Reason.no_derivative: (
        "met states where the map has a value but no derivative, as where it divides by an extinct "
        "population. It has no exponents there; see the orbit itself."
    ),
}
HIDDEN = (
    "had an exponent that is below what rounding resolves, about 32 or more under the leading one. "
    "It and those after it are NaN."
)
