"""What a tab is looking at, and the command and the code that reproduce it."""

import dataclasses
import math
from typing import Any, NamedTuple

import numpy as np

import jaxdyn as jd
from jaxdyn.text.commands import command_line

SIDE = 400  # points along each axis of a sharp picture
COLOURINGS = ("exponent", "period", "rotation")


class Axis(NamedTuple):
    name: str
    low: float
    high: float

    def rounded(self, value: float) -> float:
        """Keep the digits that tell points a tenth of a pixel apart."""
        return round(value, 4 - math.floor(math.log10(self.high - self.low))) + 0.0

    def spanning(self, low: float, high: float) -> "Axis":
        exact = Axis(self.name, low, high)
        return Axis(self.name, exact.rounded(low), exact.rounded(high))

    def values(self, count: int) -> np.ndarray:
        return np.linspace(self.low, self.high, count)


@dataclasses.dataclass(frozen=True)
class View:
    """The model's own values of the two axes are the chosen point.

    `source` is the name or path from which `loaded` came, or "" if it was typed or made in Python.
    """

    model: jd.Map
    loaded: jd.Map
    source: str
    x: Axis
    y: Axis
    transient: int
    steps: int
    colouring: str = COLOURINGS[0]
    curves: bool = False
    measure: str = ""  # such as "mean:x"; if there is one, it colours the plane

    @property
    def panel(self) -> str:
        return self.measure.replace(":", "_") or self.colouring

    @property
    def extras(self) -> dict[str, Any]:
        """What the plane's scan needs besides the run's lengths."""
        if self.measure:
            return {"measure": self.measure}
        return {"rotation": True} if self.colouring == "rotation" else {}

    @property
    def values(self) -> dict[str, float]:
        return {**self.model.parameters, **self.model.initial}

    @property
    def run(self) -> dict[str, Any]:
        return {"transient": self.transient, "steps": self.steps}

    @property
    def ranges(self) -> dict[str, tuple[float, float]]:
        return {axis.name: (axis.low, axis.high) for axis in (self.x, self.y)}

    def axes(self, count: int) -> dict[str, np.ndarray]:
        return {axis.name: axis.values(count) for axis in (self.x, self.y)}

    def with_values(self, values: dict[str, float]) -> "View":
        return dataclasses.replace(self, model=self.model.replace(**values))

    @property
    def plane(self) -> tuple[object, ...]:
        """All that the plane's numbers depend on."""
        fixed = {name: value for name, value in self.values.items() if name not in self.ranges}
        return id(self.loaded), fixed, self.x, self.y, self.run, self.extras

    def reproduction(self) -> str:
        """Return a command and a program that draw this plane, with the model that they need."""
        before = {**self.loaded.parameters, **self.loaded.initial}
        changed = {k: v for k, v in self.values.items() if v != before[k] and k not in self.ranges}
        try:
            text = "" if self.source else jd.dumps(self.loaded)
        except jd.InputError:
            return self._python("model", changed)
        words = ["jaxdyn", "scan", self.source or "model.toml"]
        words += [f"{name}={low!r}:{high!r}:{SIDE}" for name, (low, high) in self.ranges.items()]
        words += [f"{name}={value!r}" for name, value in changed.items()]
        words += [f"--{name}={value}" for name, value in self.run.items()]
        words += ["--rotation"] * ("rotation" in self.extras) + ["--curves"] * self.curves
        words += [f"--measure={self.measure}"] * bool(self.measure)
        words += [f"--panels={self.panel}", "--plot=plane.pdf"]
        model = f"jd.load({self.source or 'model.toml'!r})"
        parts = [f"# The command\n{command_line(words)}", self._python(model, changed)]
        return "\n\n".join(parts + [f"# Save this as model.toml\n{text}"] * bool(text))

    def _python(self, model: str, changed: dict[str, float]) -> str:
        axes = ", ".join(
            f"{k!r}: np.linspace({a!r}, {b!r}, {SIDE})" for k, (a, b) in self.ranges.items()
        )
        options = self.run | self.extras
        drawn = (
            f"jd.bifurcation_curves(model, {self.ranges!r}), over=plane" if self.curves else "plane"
        )
        lines = [
            "# In Python",
            "import numpy as np",
            "import jaxdyn as jd",
            f"model = {model}" + (f".replace(**{changed!r})" if changed else ""),
            f"plane = jd.scan(model, {{{axes}}}, "
            f"{', '.join(f'{k}={v!r}' for k, v in options.items())})",
            f"jd.plot.figure({drawn}, panels={self.panel!r}).savefig('plane.pdf')",
        ]
        return "\n".join(lines)
