"""Checking that a Dask cluster can run a model, before any work is sent to it."""

from typing import Any

import cloudpickle

from jaxdyn.errors import InputError, JaxdynError
from jaxdyn.maps.map import Map


def check_workers(client: Any, model: Map) -> None:
    """A task that a worker cannot unpack kills the worker, and the scan would wait for ever."""
    try:
        payload = cloudpickle.dumps(model)
    except Exception as error:
        raise InputError(
            f"The map cannot be sent to the cluster ({error}). Keep open files, locks and the "
            "like out of what it reads."
        ) from None

    # A local function travels as code, so it runs even where jaxdyn is missing.
    def inspect(payload: bytes | None) -> dict[str, str]:
        import importlib
        import pickle
        import sys

        found = {"Python": "{}.{}".format(*sys.version_info)}
        try:
            for package in ("jaxdyn", "jax"):
                found[package] = importlib.import_module(package).__version__
            if payload:
                pickle.loads(payload)._dynamics.check()
        except Exception as error:
            found["problem"] = f"{type(error).__name__}: {error}"
        return found

    here = inspect(None)
    for address, there in client.run(inspect, payload).items():
        differences = [f"{k} {there[k]}, not {v}" for k, v in here.items() if there.get(k, v) != v]
        if differences:
            raise JaxdynError(
                f"The worker at {address} has {'; '.join(differences)} as here. "
                "Install the same versions on the workers."
            )
        if "problem" in there:
            raise JaxdynError(
                f"The worker at {address} cannot load the map ({there['problem']}). "
                "Install what it lacks on the workers."
            )
