"""From the bytes of a model file, as editors save them, to a TOML document."""

import codecs
import json
import re
import tomllib
import warnings
from typing import Any

from jaxdyn.errors import InputError, JaxdynWarning
from jaxdyn.language.latex import LATEX_WORDS

_MAX_REPAIRS = 1000  # characters
_MOST_REREAD = 2**20  # characters
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_CODE_POINT = "u[0-9a-fA-F]{4}|U[0-9a-fA-F]{8}"
_AFTER_BACKSLASH = re.compile(rf"\\({_CODE_POINT}|[A-Za-z]+|.)", re.DOTALL)
_TOML_ESCAPE = re.compile(rf'[btnfr"\\\n]|{_CODE_POINT}')
_STRINGS = re.compile(
    r'^name *= *"(?:[^"\\\n]|\\["\\nt])*"'  # the model's name is no formula
    r"|#.*|= *'{3}(?s:.*?)'{3}|= *'[^'\n]*'"  # comments and literal text have no escapes
    r'|(?P<escaping>"{3}(?s:.*?)"{3}|"[^"\n]*")',
    re.MULTILINE,
)
_TYPOGRAPHY = str.maketrans(
    dict.fromkeys("“”„", '"') | dict.fromkeys("‘’", "'") | dict.fromkeys("\xa0\u202f\u2009", " ")
)


def decode(raw: bytes, label: str) -> str:
    """Decode by the byte-order mark; else as UTF-16 or UTF-8; else as a Windows code page."""
    encoding = next((name for mark, name in _MARKS if raw.startswith(mark)), None)
    if encoding is None and b"\0" in raw:
        encoding = "utf-16-le" if raw[1::2].count(0) > raw[::2].count(0) else "utf-16-be"
    try:
        text = raw.decode(encoding or "utf-8")
    except UnicodeDecodeError:
        if encoding:
            raise InputError(f"{label} is not readable text. Save it as UTF-8.") from None
        # Numbers and operators are the same in both pages; only the spelling of names differs.
        greek = re.search(rb"(?m)^\s*[\"']?[\xc1-\xfe]+[0-9_]*[\"']?\s*=", raw)
        page = "cp1253" if greek else "cp1252"
        warnings.warn(
            f"{label} is not UTF-8, and was read as {page}. If names look wrong, save it as UTF-8.",
            JaxdynWarning,
            stacklevel=2,
        )
        text = raw.decode(page, errors="replace")
    return re.sub(r"\r+\n|\r", "\n", text.lstrip("\ufeff").rstrip("\x1a"))


def read_toml(text: str, label: str) -> dict[str, Any]:
    """Parse TOML, first quoting on each refused line what TOML wants quoted: α = .5, x = r*x."""
    lines = _with_latex_kept(text).split("\n")
    if not re.search("\"\"\"|'''", text):
        # Lines that stand alone are mended first: the loop below reads the whole file each time.
        lines = [_mended(line) if line.count("[") == line.count("]") else line for line in lines]
    for number, line in enumerate(lines, start=1):
        if re.search(r"=\s*\[(?=[^#]*\d,\d)(?=[^#]*\d, +\d)[-\d, ]*\]", line[:2000]):
            raise InputError(
                f"{label}, line {number}: some commas have no space after them. Write a decimal "
                "point for a decimal comma, and a space after every other comma."
            )
    for _ in range(min(_MAX_REPAIRS, _MOST_REREAD // (len(text) + 1))):
        try:
            return tomllib.loads("\n".join(lines) + "\n")
        except RecursionError:
            raise InputError(f"{label} nests brackets too deeply to be a model file.") from None
        except ValueError as error:
            place = re.search(r"at line (\d+)", str(error))
            if not place:
                raise InputError(f"{label} is not valid TOML: {error}.") from None
            index = min(int(place[1]), len(lines)) - 1
            repaired = _repair(lines[index])
            if repaired == lines[index]:
                problem = str(error).partition(" (at")[0]
                twice = "overwrite" in problem or "twice" in problem
                mend = "Give each name once." if twice else 'Write name = value or name = "text".'
                raise InputError(
                    f"{label}, line {index + 1} ({lines[index].strip()[:60]}): {problem}. {mend}"
                ) from None
            lines[index] = repaired
    raise InputError(f"{label} has too many lines that are not TOML. Quote names and expressions.")


def _with_latex_kept(text: str) -> str:
    """Between double quotes, TOML would read the start of \\frac or \\beta as an escape."""

    def kept(found: re.Match[str]) -> str:
        word = found[1]
        # A new line or a tab before a name is meant only where a name can stand.
        follows_a_sign = found.string[: found.start()].rstrip(" ")[-1:] in '"+-*/(,'
        is_space = word[0] in "nt" and word not in LATEX_WORDS and follows_a_sign
        return found[0] if is_space or _TOML_ESCAPE.fullmatch(word) else "\\" + found[0]

    def quoted(found: re.Match[str]) -> str:
        return _AFTER_BACKSLASH.sub(kept, found[0]) if found["escaping"] else found[0]

    return _STRINGS.sub(quoted, text) if "\\" in text else text


def _mended(line: str) -> str:
    for _ in range(4 if "=" in line else 0):
        try:
            tomllib.loads(line)
            break
        except (ValueError, RecursionError):
            line = _repair(line)
    return line


def _repair(line: str) -> str:
    plain = line.translate(_TYPOGRAPHY).replace("\ufeff", "")
    entry = re.fullmatch(r"([^=#\[][^=#]*)=(.*)", plain.strip())
    if plain != line or not entry:
        return plain
    key, value = map(str.strip, entry.groups())
    if not re.fullmatch(r"[A-Za-z0-9_-]+|\".*\"|'.*'", key):
        return f"{json.dumps(key, ensure_ascii=False)} = {value}"
    bare = value.partition("#")[0].strip()
    if not bare or re.search("[\"']", bare):
        return f"{key} = {bare[:-1]}" if bare.endswith(";") else line
    if re.fullmatch(r"\[[^][]*\];?", bare):
        return f"{key} = {json.dumps(bare.strip('[];').split(','), ensure_ascii=False)}"
    return f"{key} = {json.dumps(bare, ensure_ascii=False)}"
