"""Values that the user gives as one array or complex number, and the map sees one by one."""

from collections.abc import Mapping
from types import ModuleType
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxdyn.errors import InputError
from jaxdyn.numerics.arrays import Numbers
from jaxdyn.tracing.graph import is_traced

MOST_ENTRIES = 1000  # of a list


class Group(NamedTuple):
    """Numbers that the user sees as one array, or as one complex number."""

    name: str
    members: tuple[str, ...]
    shape: tuple[int, ...] | None  # None for the real and imaginary parts

    @classmethod
    def of(cls, name: str, value: Numbers) -> "Group":
        if np.ndim(value) == 0:
            return cls(name, (f"{name}_re", f"{name}_im"), None)
        members = ("_".join(map(str, [name, *index])) for index in np.ndindex(np.shape(value)))
        return cls(name, tuple(members), np.shape(value))

    def split(self, value: Numbers) -> dict[str, Numbers]:
        xp: ModuleType = jnp if any(map(is_traced, jax.tree.leaves(value))) else np
        if self.shape is None and np.ndim(value) == 0:
            return dict(zip(self.members, (xp.real(value), xp.imag(value))))
        if self.shape is None or xp.shape(xp.asarray(value)) not in ((), self.shape):
            raise InputError(f"{self.name} has the shape {self.shape or ()}. Give values to match.")
        return dict(zip(self.members, xp.broadcast_to(xp.asarray(value), self.shape).ravel()))

    def joined(self, values: Mapping[str, jax.Array]) -> jax.Array:
        parts = [values[name] for name in self.members]
        return (
            jax.lax.complex(*parts) if self.shape is None else jnp.stack(parts).reshape(self.shape)
        )


def split_groups(given: Mapping[str, Numbers]) -> tuple[dict[str, Numbers], tuple[Group, ...]]:
    """Give each entry of an array, and each part of a complex number, a name of its own."""
    flat: dict[str, Numbers] = {}
    groups = []
    for name, value in given.items():
        parts = {name: value}
        if not isinstance(value, str) and (np.ndim(value) or np.iscomplexobj(value)):
            if not 0 < np.size(value) <= MOST_ENTRIES:
                raise InputError(
                    f"{name} has {np.size(value):,} entries. Give 1 to {MOST_ENTRIES:,}."
                )
            groups.append(Group.of(name, value))
            parts = groups[-1].split(value)
            if taken := sorted(parts.keys() & {*given, *flat}):
                raise InputError(f"{taken[0]} is a part of {name}, and a name too. Rename it.")
        flat |= parts
    return flat, tuple(groups)
