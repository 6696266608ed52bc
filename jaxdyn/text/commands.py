"""A command as the user would type it."""

import os
import shlex
import subprocess
from collections.abc import Sequence


def command_line(words: Sequence[str], windows: bool = os.name == "nt") -> str:
    """Windows shells do not remove single quotes."""
    return subprocess.list2cmdline(words) if windows else shlex.join(words)
