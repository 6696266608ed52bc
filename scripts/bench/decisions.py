"""The time of `optimize` and `sensitivity` as whole processes, against that of `bifurcations`."""

from bench.checks import Rows, whole_process

_MODEL = "holling4_harvest"
_BEST = f"optimize {_MODEL} a=0:0.6 --maximize a*x/(x+b)"
_COMMANDS = {
    "optimize": _BEST,
    "optimize over 50 steps": f"{_BEST} --horizon 50 --discount 0.97",
    "optimize over 500 steps": f"{_BEST} --horizon 500 --discount 0.97",
    "sensitivity": f"sensitivity {_MODEL} c=0.2:3.6 --kind flip",
}


def decisions() -> Rows:
    def seconds(command: str) -> float:
        return min(whole_process(command, cache="")[0] for _ in range(2))

    unit = seconds(f"bifurcations {_MODEL} c=0.2:3.6")
    return [
        (f"time of {k} / bifurcations", f"{seconds(v) / unit:.1f}") for k, v in _COMMANDS.items()
    ]


CHECKS = {"decisions": decisions}
