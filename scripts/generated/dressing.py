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
        return cls(sketch, dict.fromkeys([*_written(sketch), "p"], 1.0), False)

    @classmethod
    def drawn(cls, sketch: Sketch, seed: int) -> "Dress":
        draw, names = Draw(-seed - 1), list(_written(sketch))
        if len(sketch.equations) < 5 and draw.random() < 0.25:
            names.append("w")  # independent of the others
        draw.shuffle(names)
        never_negative = sketch.family in ("competition", "parasitism", "stages")
        units = {name: draw.magnitude(-9, 9) for name in [*names, "p"]}
        if sketch.alike:
            units |= dict.fromkeys(sketch.equations, units["x"])
        return cls(sketch, units, never_negative and draw.random() < 0.4)

    @property
    def has_bystander(self) -> bool:
        return "w" in self.units

    def natural(self, values: dict[str, float]) -> np.ndarray:
        """Return the sketch's variables, in its own order and units."""
        own = {name: values[name] / self.units[name] for name in _written(self.sketch)}
        for steps, name in enumerate(self.sketch.lags, start=1):
            own[name] = values[f"x_lag{steps}"] / self.units["x"]
        return np.array([own[name] for name in self.sketch.equations])

    def text(self) -> str:
        """Return the model file."""
        sketch, names = self.sketch, list(self.units)[:-1]
        equations = _written(sketch) | {"w": f"{BYSTANDER_MULTIPLIER}*w + 0.3"}
        start = {"w": 0.2, "S": 1 - sum(sketch.start.values())} | sketch.start
        lines = [f"positive = {names if sketch.positive else []}", "[state]"]
        if len(sketch.seasons) > 1:
            lines = ['time = "n"', f"period = {len(sketch.seasons)}", *lines]
        lines += [f"{name} = {start[name] * self.units[name]!r}" for name in names]
        lines += ["[parameters]", f"p = {sum(sketch.range) / 2 * self.units['p']!r}"]
        lines += [f"drive = {list(sketch.seasons)}"] * (len(sketch.seasons) > 1) + ["[map]"]
        for name in names:
            right = _spelled_out(equations[name])
            right = re.sub(r"\b[A-Za-z]\b", lambda m: self._scaled(m[0]), right)
            right = right.replace("drive", "drive[n]")
            right = f"{self.units[name]!r}*({right})"
            lines.append(f'{name} = "{f"max(0, {right})" if self.clipped else right}"')
        return "\n".join(lines)

    def _scaled(self, name: str) -> str:
        if name in self.sketch.lags:
            return f"(x[n-{self.sketch.lags.index(name) + 1}]/{self.units['x']!r})"
        return f"({name}/{self.units[name]!r})"


def _written(sketch: Sketch) -> dict[str, str]:
    """A paper has no equations for lags, and one for every part of a total."""
    equations = {k: each for k, each in sketch.equations.items() if k not in sketch.lags}
    return equations | ({"S": sketch.rest} if sketch.rest else {})


def _spelled_out(text: str) -> str:
    """Write hit and miss as papers do."""
    inner = r"((?:[^()]|\([^()]*\))*)"
    text = re.sub(rf"\(1 - hit\({inner}\)\)", r"exp(-(\1))", text)
    text = re.sub(rf"hit\({inner}\)", r"(1 - exp(-(\1)))", text)
    return re.sub(r"miss\(([^,]*), ([^)]*)\)", r"(1 - (1 + \1/\2)^(-\2))", text)
