"""What jaxdyn raises, and the checks that every layer shares."""

import difflib
import math
import numbers
import warnings
from collections.abc import Iterable
from typing import Any


class JaxdynError(Exception):
    """Base of jaxdyn's errors. The message names the cause and the mend."""


class InputError(JaxdynError, ValueError):
    """The model, an argument or an output path cannot be used as given."""


class NotApplicableError(InputError):
    """An analysis has no meaning for this model. The message says why."""


class FinishedError(InputError):
    """A store holds the very scan that was asked for, and nothing is left to compute."""


class SearchError(JaxdynError, RuntimeError):
    """A search or an optimisation ended without an answer."""


class OutputError(JaxdynError, OSError):
    """A finished result could not get the name that was asked for. The message says where it is."""


class DeviceError(JaxdynError):
    """A GPU, its driver or XLA failed, or gave wrong numbers."""


class JaxdynWarning(UserWarning):
    """A result holds, but probably not for the reason the user expects."""


def warn_each(notes: Iterable[str]) -> None:
    for note in notes:
        warnings.warn(note, JaxdynWarning, stacklevel=4)


def suggest(name: str, known: Iterable[str]) -> str:
    """Return the sentence that follows "unknown name": the nearest known name, or a list."""
    names = list(known)
    close = [each for each in names if each.lower() == name.lower()]
    close = close or difflib.get_close_matches(name, names, n=1)
    if close:
        return f"Did you mean {close[0]!r}?"
    if not names:
        return "There are none to choose from."
    return f"Choose from: {', '.join(names[:24])}{', ...' if len(names) > 24 else ''}."


def choice(what: str, value: object, known: Iterable[str]) -> str:
    """Return `value` if it is one of `known`."""
    names = list(known)
    if value not in names:
        raise InputError(f"Unknown {what} {value!r}. {suggest(str(value), names)}")
    return str(value)


def count(what: str, value: Any, least: int, most: int) -> int:
    """Return `value` as a whole number within the limits."""
    real = isinstance(value, numbers.Real) and not isinstance(value, bool)
    if not (real and least <= value <= most and value == int(value)):
        raise InputError(f"{what} is {value!r}. Give a whole number from {least:,} to {most:,}.")
    return int(value)


def finite(what: str, value: Any) -> float:
    """Return `value` as one finite number."""
    try:
        usable = not isinstance(value, str | bytes | complex) and getattr(value, "ndim", 0) == 0
        number = float(value) if usable else math.nan
    except (TypeError, ValueError, OverflowError):
        number = math.nan
    if not math.isfinite(number):
        raise InputError(f"{what} is {value!r}. Give one finite real number.")
    return number


def positive_number(what: str, value: Any) -> float:
    """Return `value` as a finite number above zero."""
    number = finite(what, value)
    if number <= 0:
        raise InputError(f"{what} is {number:g}. Give a number above zero.")
    return number


def interval(name: str, value: Any) -> tuple[float, float]:
    """Return `value` as (low, high) with low < high."""
    try:
        low, high = value
    except (TypeError, ValueError):
        raise InputError(f"The range of {name} needs two numbers: low, then high.") from None
    low, high = (finite(f"An end of the range of {name}", end) for end in (low, high))
    if low > high:
        raise InputError(f"The range of {name} is reversed. Write it from {high:g} to {low:g}.")
    if low == high:
        raise InputError(f"The range of {name} is empty: both ends are {low:g}. Move them apart.")
    return low, high
