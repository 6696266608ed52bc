"""Names, and the several ways in which one name can be spelled."""

import re
import unicodedata

RAISED = "⁰¹²³⁴⁵⁶⁷⁸⁹⁻⁺"
NAME = rf"[^\W\d{RAISED}][^\W{RAISED}]*"
_GREEK_NAMES = (
    "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi pi rho sigma tau "
    "upsilon phi chi psi omega Gamma Delta Theta Lambda Xi Pi Sigma Phi Psi Omega"
)
GREEK = dict(zip("αβγδεζηθικλμνξπρστυφχψωΓΔΘΛΞΠΣΦΨΩ", _GREEK_NAMES.split()))
# Cyrillic and Greek letters that print like Latin ones, and the Greek letters by name.
_PLAIN = str.maketrans(
    dict(zip("аеорсухкіАВЕКМНОРСТХοΑΒΕΖΗΙΚΜΝΟΡΤΥΧ", "aeopcyxkiABEKMHOPCTXoABEZHIKMNOPTYX")) | GREEK
)


def normal_name(text: str) -> str:
    """Give one spelling to names that look the same, such as the micro sign and mu."""
    return unicodedata.normalize("NFC", text).replace("µ", "μ").strip()


def canonical_name(name: str) -> str:
    """Return what the spellings of one name share: a₁ and a1, an italic 𝑎 and a, β and beta."""
    plain = unicodedata.normalize("NFKC", re.sub("(?=[ₙₜ])", "_", name)).translate(_PLAIN)
    return re.sub(r"_(?=\d)", "", plain)
