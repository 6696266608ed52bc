"""The benchmark's planes."""

import dataclasses

import numpy as np

import jaxdyn as jd

TRANSIENT, STEPS = 1000, 9000


@dataclasses.dataclass(frozen=True)
class Plane:
    name: str
    ranges: dict[str, tuple[float, float]]

    @property
    def model(self) -> jd.Map:
        return jd.load(self.name)

    def axes(self, side: int) -> dict[str, np.ndarray]:
        return {name: np.linspace(*ends, side) for name, ends in self.ranges.items()}

    def parameters(self, side: int) -> np.ndarray:
        """Return one row of all the model's parameters for each point, in C order."""
        swept = dict(zip(self.ranges, np.meshgrid(*self.axes(side).values(), indexing="ij")))
        columns = [swept.get(k, np.full((side, side), v)) for k, v in self.model.parameters.items()]
        return np.column_stack([column.ravel() for column in columns])

    @property
    def start(self) -> np.ndarray:
        return np.array(list(self.model.initial.values()))


PLANES = (
    Plane("rosenzweig_macarthur", {"K": (0.15, 0.6), "r": (2, 3)}),
    Plane("holling4_harvest", {"c": (0.2, 3.6), "d": (0.2, 0.6)}),
    Plane("henon", {"a": (0, 1.4), "b": (0.01, 0.3)}),
    Plane("folded_towel", {"a": (3.6, 3.8), "b": (3.6, 3.8)}),
)
