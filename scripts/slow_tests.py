"""Run the tests that the README's command leaves out. Further arguments go to pytest."""

import subprocess
import sys
from pathlib import Path

if __name__ == "__main__":
    command = [sys.executable, "-m", "pytest", "-m", "slow", *sys.argv[1:]]
    raise SystemExit(subprocess.call(command, cwd=Path(__file__).parents[1]))
