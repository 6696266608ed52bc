"""Checking that a Dask cluster can run a model, before any work is sent to it."""

import time
from typing import Any

import cloudpickle

from jaxdyn.cancellation import checker
from jaxdyn.errors import InputError, JaxdynError
from jaxdyn.maps.map import Map
from jaxdyn.progress import progress_bar


class CheckedWorkers:
    """The workers of a cluster that can run a model. A batch system starts them one by one."""

    def __init__(self, client: Any, model: Map) -> None:
        self.client = client
        self.model = model
        self.addresses: list[str] = []
        if not self.refreshed():
            with progress_bar("Waiting for the first worker of the cluster"):
                check = checker()
                while not self.refreshed():
                    check()
                    time.sleep(0.2)

    def refreshed(self) -> list[str]:
        """Check any workers that have joined, and return all those that are there."""
        present = list(self.client.nthreads())
        if new := [address for address in present if address not in self.addresses]:
            _check_workers(self.client, self.model, new)
        self.addresses = present
        return present


def _check_workers(client: Any, model: Map, addresses: list[str]) -> None:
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
    for address, there in client.run(
        inspect, payload, workers=addresses, on_error="ignore"
    ).items():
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
