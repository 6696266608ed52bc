"""Run the quick slice of the tests on other versions and systems, from x86-64 Linux.

python scripts/platforms.py newest    the newest Python that JAX supports, with the newest JAX
python scripts/platforms.py lowest    Python 3.11, with the lowest version of each dependency
python scripts/platforms.py arm       Linux on ARM, under qemu-aarch64
python scripts/platforms.py windows   Windows, under Wine

It needs micromamba, which gets each Python from conda-forge, and uv (`pip install uv`). The last
two need the Debian packages qemu-user and wine.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import tomllib
from collections.abc import Callable, Mapping
from pathlib import Path

ROOT = Path(__file__).parents[1]
NEWEST = "3.14"
_FOREIGN = "3.12"
_TESTING = ["pytest", "pytest-xdist", "hypothesis"]
_SLICE = ["-m", "pytest", "tests/test_slice.py", "-n", "0", "-p", "no:cacheprovider"]


def _run(*command: str | Path, settings: Mapping[str, str] | None = None) -> None:
    subprocess.run(command, check=True, cwd=ROOT, env=os.environ | dict(settings or {}))


def _python(folder: Path, version: str, platform: str = "linux-64") -> Path:
    where = ["-p", str(folder), "--platform", platform, "--override-channels", "-c", "conda-forge"]
    _run("micromamba", "create", "-qy", *where, f"python={version}")
    return folder


def _install(*options: str | Path, lowest: bool = False) -> None:
    wanted = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"]
    install = [sys.executable, "-m", "uv", "pip", "install", "-q", "--only-binary", ":all:"]
    _run(*install, *options, "--resolution", "lowest-direct" if lowest else "highest", *wanted)
    _run(*install, *options, *_TESTING)


def _native(folder: Path, version: str, lowest: bool) -> None:
    python = _python(folder, version) / "bin/python"
    _install("--python", python, lowest=lowest)
    _run(python, "-c", "import sys, jax; print('Python', sys.version, 'JAX', jax.__version__)")
    _run(python, *_SLICE)


def _foreign(folder: Path, platform: str, packages: str, wheels: str) -> None:
    _python(folder, _FOREIGN, platform)
    _install(
        "--target", folder / packages, "--python-version", _FOREIGN, "--python-platform", wheels
    )


def arm(folder: Path) -> None:
    _foreign(
        folder, "linux-aarch64", f"lib/python{_FOREIGN}/site-packages", "aarch64-manylinux_2_28"
    )
    where = ["-p", str(folder), "--platform", "linux-aarch64", "--override-channels"]
    runtime = ["sysroot_linux-aarch64=2.28", "libstdcxx"]
    _run("micromamba", "install", "-qy", *where, "-c", "conda-forge", *runtime)
    # The algebra starts another Python, so that must be a program that this machine can run.
    launcher = folder / "bin/emulated"
    libraries = folder / "aarch64-conda-linux-gnu/sysroot"
    # On qemu's default processor, NumPy's matrix products are wrong.
    launcher.write_text(
        f'#!/bin/sh\nexec qemu-aarch64 -cpu neoverse-n1 -L "{libraries}" '
        f'-E LD_LIBRARY_PATH="{folder}/lib" -0 "$0" "{folder}/bin/python" "$@"\n'
    )
    launcher.chmod(0o755)
    _run(launcher, *_SLICE)


def windows(folder: Path) -> None:
    _foreign(folder, "win-64", "Lib/site-packages", "x86_64-pc-windows-msvc")
    (folder / "DLLs/_wmi.pyd").unlink(missing_ok=True)  # it hangs under Wine
    settings = {
        "WINEPREFIX": str(folder / "wine"),
        "WINEDEBUG": "-all",
        "WINEDLLOVERRIDES": "ucrtbase,msvcp140,vcruntime140,vcruntime140_1=n,b;mscoree,mshtml=",
        "WINEPATH": "Z:" + str(folder / "Library/bin").replace("/", "\\"),
    }
    _run("wine", "winecfg", "-v", "win10", settings=settings)
    # Under Wine, Python takes pipes for its standard streams, but not files.
    piped = ["bash", "-o", "pipefail", "-c", 'true | "$@" 2>&1 | cat', "-"]
    _run(*piped, "wine", folder / "python.exe", *_SLICE, settings=settings)


SYSTEMS: dict[str, Callable[[Path], None]] = {
    "newest": lambda folder: _native(folder, NEWEST, lowest=False),
    "lowest": lambda folder: _native(folder, "3.11", lowest=True),
    "arm": arm,
    "windows": windows,
}


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("systems", nargs="+", choices=SYSTEMS)
    failed = []
    for name in parser.parse_args().systems:
        with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
            try:
                SYSTEMS[name](Path(folder, name))
            except (subprocess.CalledProcessError, FileNotFoundError) as error:
                print(f"{name}: {error}", file=sys.stderr)
                failed.append(name)
    raise SystemExit(f"These failed: {', '.join(failed)}" if failed else 0)


if __name__ == "__main__":
    main()
