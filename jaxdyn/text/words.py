"""Words in place of code names, and as many digits as a reader can use."""

import re
from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from jaxdyn.text.names import GREEK

KINDS = {
    "fold": "fold",
    "flip": "flip",
    "neimark_sacker": "Neimark-Sacker",
    "branch": "branch point",
    "nonsmooth": "border collision",
    "border": "border collision",
    "homoclinic": "homoclinic tangency",
    "heteroclinic": "heteroclinic tangency",
}
# The kinds that have one defining equation, as nouns for "no fold" or "no Neimark-Sacker point".
CODIMENSION_ONE = {kind: KINDS[kind] for kind in ("fold", "flip", "neimark_sacker")}
CODIMENSION_ONE["neimark_sacker"] += " point"
THRESHOLDS = CODIMENSION_ONE | {"branch": KINDS["branch"]}
CODIMENSION_TWO = {
    "CP": "cusp",
    "GPD": "generalised flip",
    "CH": "Chenciner",
    **{f"R{k}": f"1:{k} resonance" for k in range(1, 5)},
    "LPPD": "fold-flip",
    "LPNS": "fold-Neimark-Sacker",
    "PDNS": "flip-Neimark-Sacker",
    "NSNS": "double Neimark-Sacker",
}
_LETTERS = {name: letter for letter, name in GREEK.items()}
_RAISED = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")
_SMALL_NUMBERS = "no one two three four five six seven eight nine ten".split()  # noqa: SIM905


def symbol(name: str) -> str:
    """Return a name with its Greek letter, as δ for delta."""
    stem, rest = re.split(r"(?=[_\d]|$)", name, maxsplit=1)
    return _LETTERS.get(stem, stem) + rest


def with_symbols(text: str) -> str:
    return re.sub(r"\b[A-Za-z]\w+", lambda word: symbol(word[0]), text)


def number(value: complex | None, digits: int = 4) -> str:
    if value is None or np.isnan(value):
        return "–"
    if abs(np.imag(value)) > 1e-12 * abs(value):
        sign = "+" if np.imag(value) > 0 else "−"
        return f"{number(np.real(value), digits)} {sign} {number(abs(np.imag(value)), digits)}i"
    real = float(np.real(value)) + 0.0
    if 10**digits <= abs(real) < 1e7:
        return f"{real:.0f}".replace("-", "−")
    mantissa, _, power = f"{real:.{digits}g}".replace("inf", "∞").partition("e")
    return mantissa.replace("-", "−") + (power and "×10" + str(int(power)).translate(_RAISED))


def numbers(values: Iterable[complex], digits: int = 4) -> str:
    """List numbers, with each conjugate pair once. What is zero but for rounding is 0."""
    values = np.array(list(values))
    values = np.where(abs(values) < 1e-12 * np.nanmax(abs(values), initial=0), 0, values)
    kept = [z for z in values if not (z.imag < 0 and np.isclose(values, z.conjugate()).any())]
    return ", ".join(number(z, digits).replace(" + ", " ± ") for z in kept)


def point(state: Mapping[str, float]) -> str:
    """Return a state without its names, which the text gives once."""
    values = [number(value) for value in state.values()]
    return f"({', '.join(values if len(values) <= 8 else [*values[:6], '…'])})"


def equals(name: str, value: float, digits: int = 6) -> str:
    return f"{symbol(name)} = {number(value, digits)}"


def between(name: str, low: float, high: float, digits: int = 4) -> str:
    while digits < 10 and low != high and number(low, digits) == number(high, digits):
        digits += 1
    if low == high:
        return equals(name, low, digits)
    return f"{number(low, digits)} ≤ {symbol(name)} ≤ {number(high, digits)}"


def listed(items: Sequence[str], most: int | None = None) -> str:
    if most and len(items) > most + 1:
        items = [*items[:most], f"{len(items) - most:,} more"]
    return " and ".join(filter(None, [", ".join(items[:-1]), *items[-1:]]))


def counted(count: int, noun: str, plural: str = "") -> str:
    word = _SMALL_NUMBERS[count] if count < len(_SMALL_NUMBERS) else str(count)
    return f"{word} {noun if count == 1 else plural or noun + 's'}"


def cycle(period: int) -> str:
    return "fixed point" if period == 1 else f"{period}-cycle"


def attractor(regime: str, period: int) -> str:
    """Return what an orbit of this regime lies on."""
    names = {
        "quasiperiodic": "quasiperiodic attractor",
        "strange_nonchaotic": "strange non-chaotic attractor",
        "noisy_stable": "stable noisy state",
        "noisy_chaotic": "chaotic noisy state",
    }
    return cycle(period) if period else names.get(regime, f"{regime} attractor")


def with_article(noun: str) -> str:
    return f"{'an' if re.match(r'[aeiou8]|1[18]-', noun) else 'a'} {noun}"


def in_print(note: str) -> str:
    """Return a note of the program's as prose, without its code names and plural brackets."""
    note = note.replace("`", "").replace("neimark_sacker", KINDS["neimark_sacker"])
    return re.sub(r"\((e?s)\)", r"\1", re.sub(r"\b(1 \w+)\(e?s\)", r"\1", note))


def sentence(text: str) -> str:
    return text[:1].upper() + text[1:] + "."
