"""What the names in an expression stand for: values, functions, lists and other steps."""

import dataclasses
import functools
import itertools
import re
from collections.abc import Collection, Mapping

from jaxdyn.errors import InputError, suggest
from jaxdyn.language.expression import ARITY, CONSTANTS, Node
from jaxdyn.language.normalize import LeftSide
from jaxdyn.maps.delays import check_length, lag_name, read_lag
from jaxdyn.text.names import SUBSCRIPTS, are_told_apart, canonical_name, shape_of

_SYNONYMS = {"Γ": "gamma", "gammaln": "lgamma", "loggamma": "lgamma", "fabs": "abs", "sgn": "sign"}
_SYNONYMS |= {"maximum": "max", "minimum": "min", "pow": "power", "power": "power"}
_SYNONYMS |= {"arctan": "atan", "arctan2": "atan2", "arcsin": "asin", "arccos": "acos"}
_SYNONYMS |= {"ceiling": "ceil", "log_e": "log"}
_COUPLINGS = {"neighbours": "neighbours", "neighbors": "neighbours", "laplacian": "laplacian"}
_LONGEST_PRODUCT = 12  # characters of a word that is read as several names


class UnknownNameError(InputError):
    pass


def next_name(variable: str) -> str:
    """No user can declare this name."""
    return f"{variable}′"


@dataclasses.dataclass
class Namespace:
    names: Collection[str]  # of variables, parameters, definitions and the time
    variables: Collection[str] = ()
    definitions: Collection[str] = ()
    lists: Mapping[str, int] = dataclasses.field(default_factory=dict)  # with their lengths
    time: str | None = None
    left_sides: Collection[LeftSide] = ()  # of the model's equations, which may name the time
    is_node: bool = False  # of a network
    draws: Collection[str] = ()
    spellings: dict[str, str] = dataclasses.field(
        default_factory=dict
    )  # the first met of each name
    lags: dict[str, int] = dataclasses.field(default_factory=dict)  # the longest met, by variable

    @functools.cached_property
    def _by_canonical_name(self) -> dict[str, list[str]]:
        index: dict[str, list[str]] = {}
        for name in (*self.names, *self.lists):
            index.setdefault(canonical_name(name), []).append(name)
        return index

    def __contains__(self, name: str) -> bool:
        return name in self.names

    def resolve(self, text: str) -> str | None:
        """Return the declared name that `text` spells, if any."""
        if text in self.names or text in self.lists:
            return text
        # A subscript of letters may be declared with its underscore or without.
        lowered = re.search(f"[{SUBSCRIPTS}]", text)
        forms = [canonical_name(text), *[canonical_name(text).replace("_", "")] * bool(lowered)]
        found = next(filter(None, map(self._by_canonical_name.get, forms)), list[str]())
        if len(found) > 1 and text.isascii():  # as \phi beside \varphi
            found = [name for name in found if _has_same_shape(name, text)] or found
        if len(found) > 1:
            raise InputError(f"{text!r} could be {' or '.join(found)}. Write one of those.")
        return found[0] if found else None

    def _counters(self) -> set[str]:
        return {"n", "t", self.time or "n", *self._named_counters}

    @functools.cached_property
    def _named_counters(self) -> set[str]:
        return {side.counter for side in self.left_sides if side.counter}

    def _subscripted(self, text: str) -> str | None:
        """Return x for x_n."""
        stem, _, counter = text.rpartition("_")
        if counter not in self._counters() or self.resolve(text):
            return None
        name = self.resolve(stem)
        return name if any(name in k for k in (self.variables, self.lists, self.draws)) else None

    def has_time_subscript(self, text: str) -> bool:
        last = (self.factors(text) or [text])[-1] if "_" in text else ""
        return bool(last and self._subscripted(last))

    def knows(self, text: str) -> bool:
        return bool(self.resolve(text) or self._subscripted(text) or _constant(text))

    def function(self, text: str) -> str | None:
        """A declared name is a function only if it is spelled exactly as one."""
        if text in ARITY or text == "Γ":
            return _SYNONYMS.get(text, text)
        if self.resolve(text):
            return None
        if (coupling := _COUPLINGS.get(text.lower())) and self.is_node:
            return coupling
        name = canonical_name(text) if text.startswith("log") else text.lower()
        name = _SYNONYMS.get(name, name)
        return name if name in ARITY or name == "power" else None

    def factors(self, text: str, called: bool = False) -> list[str] | None:
        """Split an unknown word into known names, if that can be done in just one way.

        If the word is `called`, with a bracket after it, its last part may be a function.
        """
        if self.knows(text) or self.function(text):
            return None
        ways = self.readings(text, called)
        return ways[0] if len(ways) == 1 else None

    def readings(self, text: str, called: bool) -> list[list[str]]:
        """Return up to two ways to read a word as a product of known names."""
        if len(text) > _LONGEST_PRODUCT:
            return []
        ways: list[list[list[str]]] = [[[]]]  # for each length of the word's start
        for end in range(1, len(text) + 1):
            parts = [(i, text[i:end]) for i in range(end) if ways[i] and text[i] not in SUBSCRIPTS]
            is_last = end == len(text)
            known = [
                (i, part)
                for i, part in parts
                if self.knows(part) or (is_last and (part == "e" or (called and part in ARITY)))
            ]
            ways.append([[*way, part] for i, part in known for way in ways[i]][:2])
        # In xn, the n is a subscript that is no longer lowered.
        pairs = (pair for way in ways[-1] for pair in itertools.pairwise(way))
        flattened = any(a in self.variables and b in self._counters() for a, b in pairs)
        return [] if flattened else ways[-1]

    def is_list(self, text: str) -> bool:
        return self.resolve(text) in self.lists

    def entry(self, text: str, index: Node) -> Node:
        name = str(self.resolve(text) or self._subscripted(text))
        return Node("entry", (name, self.lists[name]), (index,))

    def value(self, text: str) -> Node:
        name = self.resolve(text) or self._subscripted(text) or _constant(text)
        if name in self.lists:
            if self.is_list(text):
                raise InputError(f"{name} is a list. Read it by index, as in {name}[n].")
            return self.entry(text, self.value(text.rpartition("_")[2]))
        if name:
            self._check_spelling(text, name)
            return Node("name", name)
        if (lag := read_lag(text)) and lag[0] in self.variables:
            return self._earlier(*lag)
        raise UnknownNameError(f"unknown name {text!r}. {self._mend(text)}")

    def _check_spelling(self, text: str, name: str) -> None:
        stem, _, counter = name.rpartition("_")
        if counter in self._named_counters and stem in self.variables:
            raise InputError(
                f"{name} is your own name, and also {stem} at this step. Rename yours."
            )
        first = self.spellings.setdefault(name, text)
        if are_told_apart(first, text):
            raise InputError(
                f"{first} and {text} print as two symbols, but only {name} is declared. Declare "
                "both, or write the same one throughout."
            )

    def _mend(self, text: str) -> str:
        if parts := self.factors(text):
            return f"For a product, write {'*'.join(parts)}."
        if text == "e":
            return "Write exp(x) for e^x, or declare e."
        if text in ("n", "t"):
            return f'If it counts the steps, put time = "{text}" at the top; or else declare it.'
        # a2 is no misspelling of a1 or a.
        stem = re.sub(r"[\d_₀-₉]+$", "", text)
        names = [name for name in self.names if re.sub(r"[\d_]+$", "", name) != stem]
        close = suggest(text, names[:2000])
        return close if close.startswith("Did") else "Declare it under [parameters] or [define]."

    def unknown_function(self, text: str) -> InputError:
        if text.lower() in _COUPLINGS:
            return UnknownNameError(f"{text} needs a graph. Add the table [network].")
        if self.factors(text):
            return UnknownNameError(f"unknown name {text!r}. {self._mend(text)}")
        # Only a slip of the fingers is corrected: sinc is not sin.
        close = [name for name in ARITY if sorted(name) == sorted(text)]
        mend = f"Did you mean {close[0]!r}?" if close else f"There are {', '.join(ARITY)}."
        return UnknownNameError(f"unknown function {text!r}. {mend}")

    def at_step(self, text: str, bracket: str, inside: str) -> Node | None:
        """Return x(n), x[n-2] or x(t+1); None if the brackets hold something else."""
        name = self.resolve(text)
        index = re.fullmatch(r"(\w+?)([-+]\d{1,9})?", inside)
        is_draw = name in self.draws
        if not (name in self.variables or is_draw) or not index or index[1] not in self._counters():
            return None
        if (
            bracket == "("
            and index[1] in self
            and index[1] not in (self.time, *self._named_counters)
        ):
            raise InputError(
                f"{text}({inside}) has two readings, since {index[1]} is the model's own name. "
                f"Write {text}[{inside}] for another step, or {text}*({inside}) for a product."
            )
        shift = int(index[2] or 0)
        if shift and is_draw:
            raise InputError(
                f"only the present draw can be read, as {text} or {text}[n]. For an earlier one, "
                "keep it in a variable of its own."
            )
        if shift > 1:
            raise InputError(f"{text}[{inside}] lies in the future. Shift every index back.")
        if shift == 1:
            return Node("name", next_name(str(name)))
        return self._earlier(str(name), -shift) if shift else Node("name", name)

    def _earlier(self, variable: str, steps: int) -> Node:
        self.lags[variable] = max(steps, self.lags.get(variable, 0))
        check_length(len(self.variables), self.lags)
        return Node("name", lag_name(variable, steps))

    def refuse_arguments(self, text: str, following: str) -> None:
        """Fail if the brackets after a name look like anything but a factor."""
        name = self.resolve(text)
        counters = "|".join(c for c in self._counters() if c not in self or c == self.time) or "$^"
        if name in self.variables and re.match(rf"[(\[](?:{counters})-\w+[)\]]", following):
            raise InputError(f"the delay of {text} must be a whole number, as in {text}[n-2].")
        as_argument = any(side.in_round_brackets for side in self.left_sides)
        if as_argument and name in self.variables and re.match(r"\(\w([-+]\w+)?\)", following):
            raise InputError(
                f"{text}{following.partition(')')[0]}) is no step of the time that the left side "
                f"names. Correct it, or write {text}*(...) for a product."
            )
        if re.match(r"[(\[]\d+[)\]]", following):
            raise InputError(
                f"{text} is one number, and has no entries. Give each component its own name, "
                "or put * before a factor."
            )
        if re.match(rf"[(\[](?:{counters})(?:[-+]\d+)?[)\]]", following):
            raise InputError(
                f"{text} is no state variable or list, so it has no value by step. Write it with "
                "no index, and only variables with a delay; or put * before a factor."
            )
        if name in self.definitions and re.match(r"\(\w+[,)]", following):
            raise InputError(
                f"{text} is a definition, and takes no arguments. Write {text} alone, or put * "
                "before a factor."
            )


def _constant(text: str) -> str | None:
    return "pi" if text == "Pi" else text if text in CONSTANTS else None


def _has_same_shape(declared: str, command: str) -> bool:
    return (shape_of(declared) in ("variant", "round")) == command.startswith("var")
