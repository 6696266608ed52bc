"""Names, and the several ways in which one name can be spelled."""

import re
import unicodedata


def _written_as(style: str) -> str:
    """Return the characters that Unicode calls a raised or a lowered form of another."""
    codes = (*range(0xAA, 0x2E5), *range(0x1D2C, 0x1DC0), *range(0x2070, 0x209D), 0x2C7C, 0x2C7D)
    return "".join(c for c in map(chr, codes) if unicodedata.decomposition(c).startswith(style))


RAISED = "⁰¹²³⁴⁵⁶⁷⁸⁹⁻⁺"
SUPERSCRIPTS = _written_as("<super>")
SUBSCRIPTS = _written_as("<sub>")
NAME = rf"[^\W\d{RAISED}][^\W{RAISED}]*"

_GREEK_NAMES = (
    "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi pi rho sigma tau "
    "upsilon phi chi psi omega Gamma Delta Theta Lambda Xi Pi Sigma Phi Psi Omega"
)
GREEK = dict(zip("αβγδεζηθικλμνξπρστυφχψωΓΔΘΛΞΠΣΦΨΩ", _GREEK_NAMES.split()))
# These letters have two shapes, which a paper may use for two different things.
TWO_SHAPED = ("epsilon", "phi", "rho", "theta")
# Cyrillic and Greek letters that print like Latin ones, and the Greek letters by name.
_PLAIN = str.maketrans(
    dict(zip("аеорсухкіАВЕКМНОРСТХοΑΒΕΖΗΙΚΜΝΟΡΤΥΧ", "aeopcyxkiABEKMHOPCTXoABEZHIKMNOPTYX")) | GREEK
)
_FONTS = re.compile("SCRIPT|FRAKTUR|BLACK-LETTER|DOUBLE-STRUCK|BOLD")


def normal_name(text: str) -> str:
    """Give one spelling to names that look the same, such as the micro sign and mu."""
    return unicodedata.normalize("NFC", text).replace("µ", "μ").strip()


def canonical_name(name: str) -> str:
    """Return what the spellings of one name share: a₁ and a1, an italic 𝑎 and a, β and beta."""
    name = re.sub(f"[{SUBSCRIPTS}]+", r"_\g<0>", name)
    name = re.sub(f"[{SUPERSCRIPTS}]+", r"^\g<0>", name)
    plain = unicodedata.normalize("NFKC", name).translate(_PLAIN)
    plain = re.sub(f"^var(?={'|'.join(TWO_SHAPED)})", "", plain)
    return re.sub(r"_(?=\d)", "", plain)


def shape_of(name: str) -> str:
    """Tell apart what `canonical_name` does not, and a paper might: θ and ϑ, or R and ℛ."""
    letter = unicodedata.name(name[0], "")
    if font := _FONTS.search(letter.replace("SUBSCRIPT", "").replace("SUPERSCRIPT", "")):
        return font[0]
    if name.startswith("var") or re.search("(THETA|RHO|KAPPA) SYMBOL", letter):
        return "variant"
    # People type the usual φ and ε for either shape, so only the rarer signs say which is meant.
    if re.search("(PHI|EPSILON) SYMBOL", letter):
        return "straight"
    return "round" if re.search("SMALL (LETTER )?(PHI|EPSILON)", letter) else "plain"


def are_told_apart(first: str, second: str) -> bool:
    """Tell whether two spellings with one canonical name print as different symbols."""
    shapes = {shape_of(first), shape_of(second)}
    alike = ({"plain", "round"}, {"plain", "straight"}, {"variant", "round"})
    return len(shapes) > 1 and shapes not in alike
