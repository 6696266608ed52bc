"""The command line. Commands import what they need when they run, so --help is quick."""

import gc
import os
import sys
import warnings

import click

from jaxdyn import progress
from jaxdyn._version import __version__
from jaxdyn.cli import (
    basins,
    bifurcations,
    control,
    curve,
    cycles,
    decisions,
    diagram,
    doctor,
    explore,
    formulas,
    invariant_sets,
    lyapunov,
    models,
    noise,
    orbit,
    plot,
    report,
    scan,
    stability,
    synchrony,
)
from jaxdyn.cli.interrupts import stop_promptly
from jaxdyn.cli.signatures import as_command
from jaxdyn.errors import InputError, JaxdynError

_COMMANDS = (
    models.models,
    lyapunov.lyapunov,
    scan.scan,
    plot.plot,
    diagram.diagram,
    orbit.orbit,
    cycles.cycles,
    stability.stability,
    bifurcations.bifurcations,
    curve.curve,
    basins.basins,
    synchrony.synchrony,
    noise.noise,
    *invariant_sets.COMMANDS,
    formulas.formulas,
    control.control,
    decisions.optimize,
    decisions.sensitivity,
    report.report,
    explore.explore,
    doctor.doctor,
)


class _InOrderOfUse(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(self.commands)


@click.group(
    cls=_InOrderOfUse,
    commands=[as_command(each) for each in _COMMANDS],
    context_settings={"help_option_names": ["-h", "--help"]},
)
@click.version_option(__version__, message="jaxdyn %(version)s", help="Print the version.")
def app() -> None:
    """Lyapunov planes, bifurcations, basins and chaos control for discrete-time maps.

    \b
    jaxdyn COMMAND MODEL [NAME=VALUE | NAME=LO:HI | NAME=LO:HI:N]...
    MODEL is a built-in name or a .toml file; NAME is a parameter or a state variable.
    """


def _show_warning(message: object, *_: object, **__: object) -> None:
    print(f"Warning: {message}", file=sys.stderr)


def main() -> None:
    """Run a command. Exit with 2 on bad input, and with 1 where a search or a write fails."""
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")
    showing = progress.ALWAYS.set(True)
    try:
        with warnings.catch_warnings():
            warnings.showwarning = _show_warning
            app(sys.argv[1:], prog_name="jaxdyn")
    except JaxdynError as error:
        print(error, file=sys.stderr)
        sys.exit(2 if isinstance(error, InputError) else 1)
    except MemoryError:
        print(
            "There is not enough memory. Ask for fewer points, steps or samples.", file=sys.stderr
        )
        sys.exit(1)
    except OSError as error:
        place = f" ({os.fsdecode(error.filename)})" if error.filename else ""
        print(f"{error.strerror or error}{place}. Mend that and run again.", file=sys.stderr)
        sys.exit(1)
    finally:
        progress.ALWAYS.reset(showing)


def run() -> None:
    """Run a command as a whole process."""
    stop_promptly()
    # Imports make many objects that live to the end, and searching them for garbage takes long.
    gc.set_threshold(50_000, 30, 3)
    try:
        main()
    finally:
        gc.freeze()
