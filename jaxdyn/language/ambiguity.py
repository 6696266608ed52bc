"""Refusing pasted text that has lost something on the way, or that has two readings."""

import itertools
import re

from jaxdyn.errors import InputError
from jaxdyn.text.names import RAISED, normal_name

# 2·5 is a decimal number in older print. 2·10^3, 2·0.5 and x1·2 can only be products.
_RAISED_POINT = re.compile(
    r"(?<![\w.])(?<![0-9][eE][-+])([0-9]+)[·⋅∙•]"
    rf"(?!10\s*(?:\^|\*\*|[{RAISED}]))([0-9]+)(?![0-9.])"
)
_LOST_EXPONENT = "may be a power of ten whose exponent is no longer raised"
_STARRED = "may be a starred value, or a product with a sign"
_PATTERNS = {
    r"(?<![\w.])10[−–]\d+|(?:[×·⋅]|\\times|\\cdot)\s*10-\d+|(?<=\d)\s*×\s*10[1-9]\d?(?![\d.])": (
        f"{_LOST_EXPONENT}. Write a number such as 2.5e-3, or else use * and a minus with spaces."
    ),
    r"[\w)](?:[∗⋆]|\s*\\ast)\s*[-+−–)]|\w\*(?:\s+[-+−–]\s|[−–]\s*[^\W\d])|\^\s*\{?\s*[*∗]": (
        f"{_STARRED}. Give a starred value a name such as x_star, or else write a*(-b)."
    ),
    r"\^\s*(?:\+(?!\d)|[-−]\s*[-+−])|[)\]][⁺₊](?![⁰¹²³⁴⁵⁶⁷⁸⁹])|[_^]\s*\{\s*\+\s*\}|_\+": (
        "has a sign that stands alone. For a positive part, write max(u, 0)."
    ),
    r"(?:\^|\*\*)1/\d+": "has an exponent with no clear end. Put the whole exponent in brackets.",
    r"[\x00-\x08\x0b\x0c\x0e-\x1f]|\r(?!\n)": (
        "is a control character, which a backslash may have made. Put the text in 'single quotes'."
    ),
}
_MOST_BARS = 12


def refuse_raised_point(text: str) -> None:
    if dotted := _RAISED_POINT.search(normal_name(text)):
        whole, decimals = dotted.groups()
        raise InputError(
            f"{dotted[0]!r} has a raised dot between digits. Write {whole}.{decimals} for a "
            f"decimal point, or {whole}*{decimals} for a product."
        )


def refuse_what_was_flattened(text: str) -> None:
    for pattern, complaint in _PATTERNS.items():
        if found := re.search(pattern, text):
            raise InputError(f"{found[0].strip(' ')!r} {complaint}")
    refuse_raised_point(text)


def with_bars_paired(text: str) -> str:
    """Write |u| as abs(u), if the bars can be paired in just one way."""
    pieces = text.split("|")
    if len(pieces) == 1:
        return text
    ways = itertools.product("()", repeat=len(pieces) - 1) if len(pieces) <= _MOST_BARS + 1 else ()
    found = [way for way in ways if _can_pair(pieces, way)]
    if len(found) != 1:
        raise InputError("it is not clear which bars '|' belong together. Write abs(...).")
    marks = [" abs(" if side == "(" else ")" for side in found[0]]
    return "".join(piece + mark for piece, mark in zip(pieces, [*marks, ""]))


def _can_pair(pieces: list[str], sides: tuple[str, ...]) -> bool:
    depths: list[int] = []  # of round brackets, at each bar that is still open
    depth = 0
    previous = "("
    for before, side, after in zip(pieces, sides, pieces[1:]):
        depth += sum(map(before.count, "([")) - sum(map(before.count, ")]"))
        follows_a_value = (before.strip()[-1:] or previous) not in "([+-*/^,<>="
        if side == "(":
            if after.strip()[:1] in tuple("*/^)],<>=" + "+-" * follows_a_value):
                return False
            depths.append(depth)
        elif not (follows_a_value and depths and depths.pop() == depth):
            return False
        previous = side
    return not depths
