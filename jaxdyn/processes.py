"""The cores that this process may use, and how to start a helper process."""

import contextlib
import functools
import math
import os
import sys
from pathlib import Path

_CGROUP = Path("/sys/fs/cgroup")


def cores() -> int:
    """Return how many cores this process may use, within the quota of any container."""
    allowed = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return max(1, min(allowed or 1, math.ceil(_quota(_CGROUP) or allowed or 1)))


@functools.cache  # reading files is too slow for every chunk
def _quota(folder: Path) -> float | None:
    """Linux gives it as microseconds in each period: in one file, or under cgroup v1 in two."""
    for names in (["cpu.max"], ["cpu/cpu.cfs_quota_us", "cpu/cpu.cfs_period_us"]):
        with contextlib.suppress(OSError, ValueError):
            quota, period = (int(word) for n in names for word in (folder / n).read_text().split())
            return quota / period if quota > 0 else None
    return None


def command_for(module: str) -> list[str]:
    """Return the command that calls a module's `main`.

    It finds this package even where that is not installed, and nothing in the working folder.
    """
    code = f"import sys; sys.path.append(sys.argv[1]); from {module} import main; main()"
    return [sys.executable, "-P", "-c", code, str(Path(__file__).parents[1])]
