"""From LaTeX to plain notation. A command that is not listed here is refused.

Two marks in the result are for the parser. A subscript with a sign, as in x_{n-1}, stands between
`STEP` brackets, and can never be a factor. A `GAP` keeps its two sides from being a product.
"""

import re

from jaxdyn.errors import InputError
from jaxdyn.language.expression import ARITY
from jaxdyn.text.names import GREEK, TWO_SHAPED

STEP = "⟦", "⟧"
GAP = "\n"

_LETTERS = {name: letter for letter, name in GREEK.items()}
_LETTERS |= {prefix + name: prefix + name for name in TWO_SHAPED for prefix in ("", "var")}
_COMMANDS = {"times": "×", "cdot": "*", "ast": "∗", "div": "/", "bmod": " mod ", "mod": " mod "}
_COMMANDS |= {"le": "<=", "leq": "<=", "ge": ">=", "geq": ">=", "ne": "!=", "neq": "!="}
_COMMANDS |= {"lfloor": " floor(", "rfloor": ")", "lceil": " ceil(", "rceil": ")", "vert": "|"}
_COMMANDS |= {"quad": GAP, "qquad": GAP}
_SIZES = [size + side for size in ("big", "Big", "bigg", "Bigg") for side in ("", "l", "r")]
_UNSEEN = [*_SIZES, "left", "right", "displaystyle", "textstyle", "rm", "it", "nonumber", "notag"]
_COMMANDS |= dict.fromkeys(_UNSEEN, " ")
_FUNCTIONS = {*ARITY, "arctan", "arcsin", "arccos"} - {"sqrt"}
_FONTS = ("mathrm", "mathit")
_WORDS = ("text", "textrm", "operatorname")
_FRACTIONS = ("frac", "dfrac", "tfrac")
_MENDS = {
    "begin": "For cases, write where(condition, a, b).",
    "tag": "Remove the equation's number.",
}
# The commands that begin like TOML's escapes for a new line and a tab, be they read or not.
LATEX_WORDS = {*_LETTERS, *_COMMANDS, *_FUNCTIONS, *_WORDS, *_FRACTIONS, *_MENDS}
LATEX_WORDS |= {"nabla", "neg", "newline", "not", "textbf", "textit", "tilde", "to", "top"}
_DEEPEST = 50
_LONGEST_ROOT = 10_000  # characters under an odd root, which is written out twice


def from_latex(text: str) -> tuple[str, set[str]]:
    """Return the plain text, and the subscripts and words in it that must not be cut up."""
    has_commands = bool(re.search(r"\\[A-Za-z]", text))
    if re.search(r"(?<![\w^.])\d+\s*\\[dt]?frac\s*(\{\s*\d+\s*\}\s*\{\s*\d+\s*\}|\d\d)", text):
        raise InputError("a number before a fraction is a sum or a product. Put + or * between.")
    text = re.sub(r"\\left\s*(\||\\vert)|\\lvert", " abs(", text)
    text = re.sub(r"\\right\s*(\||\\vert)|\\rvert", ")", text)
    text = re.sub(r"\\\\|&", GAP, text)
    text = re.sub(r"\\[,;:! ]|~", " ", text).replace(r"\{", "(").replace(r"\}", ")")
    reader = _Latex(re.findall(r"\\[A-Za-z]+|.", text, re.DOTALL), has_commands)
    plain = reader.until_brace(0)
    if reader.position < len(reader.tokens):
        raise InputError("a '}' has no '{'. Pair the braces.")
    return plain.strip().rstrip(",."), reader.whole


def _is_a_sum(text: str) -> bool:
    depth = 0
    for character in text.strip()[1:] if text.strip()[:1] in "+-" else text:
        depth += (character in "([" + STEP[0]) - (character in ")]" + STEP[1])
        if depth == 0 and character in "+-":
            return True
    return False


class _Latex:
    def __init__(self, tokens: list[str], has_commands: bool) -> None:
        self.tokens = tokens
        self.position = 0
        self.has_commands = has_commands  # without any, braces may be those that a PDF shows
        self.whole: set[str] = set()

    def peek(self) -> str:
        return self.tokens[self.position] if self.position < len(self.tokens) else ""

    def peek_past_spaces(self) -> str:
        rest = (self.tokens[i] for i in range(self.position, len(self.tokens)))
        return next((token for token in rest if not token.isspace()), "")

    def take(self) -> str:
        self.position += 1
        return self.tokens[self.position - 1]

    def until_brace(self, depth: int) -> str:
        text = ""
        while self.peek() not in ("", "}"):
            if self.peek() == "_":
                self.take()
                text = text.rstrip() + self.subscript(depth)
            elif self.peek() == "^":
                self.take()
                text = text.rstrip() + self.superscript(depth)
            elif self.peek() == "{":
                text += self.group(text, depth)
            else:
                text += self.item(depth)
        return text

    def argument(self, depth: int) -> str:
        """Read a group in braces, or else one token, as TeX does."""
        if depth > _DEEPEST:
            raise InputError(
                f"nesting past the limit of {_DEEPEST} levels. Split it with [define]."
            )
        while self.peek().isspace():
            self.take()
        if self.peek() in ("", "}"):
            raise InputError("a LaTeX command, ^ or _ lacks its argument. Give it one, in braces.")
        if self.peek() != "{":
            return self.item(depth + 1)
        self.take()
        inner = self.until_brace(depth + 1)
        if self.peek() != "}":
            raise InputError("a '{' has no '}'. Pair the braces.")
        self.take()
        return inner

    def group(self, before: str, depth: int) -> str:
        inner = self.argument(depth)
        if re.fullmatch(r"\s*[^\W\d]\s*", inner) or inner.strip() in _LETTERS:
            return f" {inner.strip()} "
        if re.fullmatch(r"\s*\d+\s*", inner) and self.has_commands:
            return f" {inner} "
        opens = before.rstrip()[-1:] in "([+,="
        closes = self.peek_past_spaces() in ("", "}", ")", "]", "+", "-", ",", r"\right")
        if self.has_commands and _is_a_sum(inner) and not (opens and closes):
            raise InputError(
                f"LaTeX does not print the braces round {inner.strip()!r}, so it has two readings. "
                "Use round brackets, or none."
            )
        return f"({inner})"

    def item(self, depth: int) -> str:
        token = self.take()
        return self.command(token[1:], depth) if token.startswith("\\") else token

    def superscript(self, depth: int) -> str:
        """In x^{2}_{n}, the subscript belongs to x."""
        is_one_digit = self.peek().isdigit() and self.tokens[self.position + 1 :][:1] == ["_"]
        if not (self.peek_past_spaces() == "{" or is_one_digit):
            return "^"
        power = f"^({self.argument(depth)}) "
        if self.peek_past_spaces() != "_":
            return power
        while self.take() != "_":
            pass
        return self.subscript(depth) + power

    def subscript(self, depth: int) -> str:
        inner = re.sub(r"\s", "", self.argument(depth))
        inner = re.sub(r"^\(([^()]*)\)$", r"\1", inner)
        if re.fullmatch(r"[a-z][-+]\w+", inner):
            return inner.join(STEP)
        if not re.fullmatch(r"\w+", inner):
            raise InputError(f"cannot read the subscript {inner!r}. Use letters and digits.")
        self.whole.add(f"_{inner}")
        return f"_{inner} "

    def command(self, name: str, depth: int) -> str:
        if name in _FRACTIONS:
            return f"(({self.argument(depth)})/({self.argument(depth)}))"
        if name == "sqrt":
            return self.root(depth)
        if name == "pmod":
            return f" (mod {self.argument(depth)})"
        if name == "label":
            return self.skipped()
        if name in _FONTS or name in _WORDS:
            word = self.argument(depth)
            self.whole |= {word.strip()} if name in _WORDS else set()
            return f" ({word}) " if _is_a_sum(word) else f" {word} "
        if name in _COMMANDS:
            return _COMMANDS[name]
        if name in _LETTERS or name in _FUNCTIONS:
            return f" {_LETTERS.get(name, name)} "
        mend = _MENDS.get(name, "Write it out with plain names and signs.")
        raise InputError(f"the LaTeX command \\{name} cannot be read. {mend}")

    def skipped(self) -> str:
        """Pass over a label's argument, which is no mathematics."""
        if self.peek_past_spaces() != "{" or "}" not in self.tokens[self.position :]:
            raise InputError("\\label lacks its argument. Remove it.")
        self.position = self.tokens.index("}", self.position) + 1
        return " "

    def root(self, depth: int) -> str:
        if self.peek_past_spaces() != "[":
            return f" sqrt({self.argument(depth)})"
        index = re.match(
            r"\s*\[\s*([1-9]\d?|[A-Za-z])\s*\]", "".join(self.tokens[self.position :][:12])
        )
        if not index:
            raise InputError("cannot read the index of the root. Write a power, such as x^(1/3).")
        self.position += len(index[0])
        inner = self.argument(depth)
        if not index[1].isdigit() or int(index[1]) % 2 == 0:
            return f"(({inner})^(1/{index[1]}))"
        if len(inner) > _LONGEST_ROOT:
            raise InputError("too much stands under an odd root. Split it with [define].")
        return f"(sign({inner})*abs({inner})^(1/{index[1]}))"  # a negative number has one too
