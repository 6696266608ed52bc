"""Running one of the package's modules in a process of its own."""

import sys
from pathlib import Path


def command_for(module: str) -> list[str]:
    """Return the command that calls a module's `main`.

    It finds this package even where that is not installed, and nothing in the working folder.
    """
    code = f"import sys; sys.path.append(sys.argv[1]); from {module} import main; main()"
    return [sys.executable, "-P", "-c", code, str(Path(__file__).parents[1])]
