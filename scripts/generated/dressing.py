"""A sketch as a user would write it down: in other units, in another order, with additions.

None of that may change a verdict, so the oracle needs only the sketch.
"""

import dataclasses
import re

import numpy as np

from generated.families import Draw, Sketch

BYSTANDER_MULTIPLIER = 0.5


@dataclasses.dataclass(frozen=True)
class Dress:
    sketch: Sketch
    units: dict[str, float]  # of each variable, in the state's order, and of p
    clipped: bool  # with max(0, ...) round what is never negative

    @classmethod
    def plain(cls, sketch: Sketch) -> "Dress":
        return cls(sketch, dict.fromkeys([*sketch.equations, "p"], 1.0), False)

    @classmethod
    def drawn(cls, sketch: Sketch, seed: int) -> "Dress":
        draw, names = Draw(-seed - 1), list(sketch.equations)
        if len(names) < 5 and draw.random() < 0.25:
            names.append("w")  # independent of the others
        draw.shuffle(names)
        never_negative = sketch.family in ("competition", "parasitism", "stages")
        units = {name: draw.magnitude(-9, 9) for name in [*names, "p"]}
        return cls(sketch, units, never_negative and draw.random() < 0.4)

    @property
    def has_bystander(self) -> bool:
        return "w" in self.units

    def natural(self, values: dict[str, float]) -> np.ndarray:
        """Return the sketch's variables, in its own order and units."""
        return np.array([values[name] / self.units[name] for name in self.sketch.equations])

    def text(self) -> str:
        """Return the model file."""
        sketch, names = self.sketch, list(self.units)[:-1]
        equations = sketch.equations | {"w": f"{BYSTANDER_MULTIPLIER}*w + 0.3"}
        start = sketch.start | {"w": 0.2}
        lines = [f"positive = {names if sketch.positive else []}", "[state]"]
        lines += [f"{name} = {start[name] * self.units[name]!r}" for name in names]
        lines += ["[parameters]", f"p = {sum(sketch.range) / 2 * self.units['p']!r}", "[map]"]
        for name in names:
            right = _spelled_out(equations[name])
            right = re.sub(r"\b[A-Za-z]\b", lambda m: f"({m[0]}/{self.units[m[0]]!r})", right)
            right = f"{self.units[name]!r}*({right})"
            lines.append(f'{name} = "{f"max(0, {right})" if self.clipped else right}"')
        return "\n".join(lines)


def _spelled_out(text: str) -> str:
    """Write hit and miss as papers do."""
    inner = r"((?:[^()]|\([^()]*\))*)"
    text = re.sub(rf"\(1 - hit\({inner}\)\)", r"exp(-(\1))", text)
    text = re.sub(rf"hit\({inner}\)", r"(1 - exp(-(\1)))", text)
    return re.sub(r"miss\(([^,]*), ([^)]*)\)", r"(1 - (1 + \1/\2)^(-\2))", text)
