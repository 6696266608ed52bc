"""The devices of this machine, and the back ends that each can have."""

import os
from typing import NamedTuple

import jax

from jaxdyn.compiler.backend import Backend
from jaxdyn.compiler.cpu import NativeCpu
from jaxdyn.compiler.xla import Xla, cpu_devices
from jaxdyn.errors import InputError

DEVICES = ("auto", "cpu", "gpu")
STAND_IN = "JAXDYN_GPU_STAND_IN"  # if this variable is 1, the CPU plays the part of a card
_OLDEST_CARD = (7, 5)  # the compute capability of a T4


class Accelerator(NamedTuple):
    """A device other than the CPU, or a stand-in for one."""

    device: jax.Device
    kind: str
    obstacle: str = ""  # why it cannot have the native back end
    is_gpu: bool = True  # with double precision, so that XLA can serve it
    is_stand_in: bool = False

    def backend(self, name: str) -> Backend:
        """Return its `native` or its `xla` back end."""
        from jaxdyn.compiler.gpu import backend, stand_in  # a CPU's commands do not wait for these

        if name == "xla":
            return Xla(self.device)
        return (stand_in.StandIn if self.is_stand_in else backend.NativeGpu)(self.device)


def accelerators() -> list[Accelerator]:
    if os.environ.get(STAND_IN) == "1":
        return [Accelerator(d, "stand-in for a GPU", is_stand_in=True) for d in cpu_devices()]
    return [_described(device) for device in jax.local_devices() if device.platform != "cpu"]


def _described(device: jax.Device) -> Accelerator:
    kind = str(device.device_kind)
    if device.platform not in ("gpu", "cuda", "rocm"):
        obstacle = f"a device of the platform {device.platform} lacks double precision"
        return Accelerator(device, kind, obstacle, is_gpu=False)
    if "cuda" not in device.client.platform_version.lower():
        return Accelerator(device, kind, "the native back end needs an NVIDIA card")
    capability = str(device.compute_capability)
    if tuple(map(int, capability.split(".")[:2])) < _OLDEST_CARD:
        return Accelerator(device, kind, f"its compute capability is {capability}, below 7.5")
    return Accelerator(device, kind)


def gpus_or_error() -> list[Accelerator]:
    if found := [each for each in accelerators() if each.is_gpu]:
        return found
    raise InputError(
        "JAX finds no GPU here. For an NVIDIA card, install jaxdyn's `cuda` extra and run "
        "`jaxdyn doctor`; otherwise leave the device at auto."
    )


def cpu_backends(name: str = "auto") -> list[Backend]:
    """Return the CPU's back end. XLA has one for each device that JAX makes of the CPU."""
    if name == "xla":
        return [Xla(device) for device in cpu_devices()]
    return [NativeCpu(falls_back=name == "auto")]
