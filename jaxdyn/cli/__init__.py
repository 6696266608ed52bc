"""The command line. Commands import what they need when they run, so --help is quick."""

import gc
import os
import sys
import warnings
from collections.abc import Callable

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

_COMMANDS: dict[str, tuple[Callable[..., None], ...]] = {
    "Where do I begin?": (models.models, report.report, explore.explore),
    "What does one orbit do?": (
        orbit.orbit,
        lyapunov.lyapunov,
        invariant_sets.indicators,
        invariant_sets.rotation,
        noise.noise,
    ),
    "How does that change with the parameters, or with the start?": (
        diagram.diagram,
        scan.scan,
        plot.plot,
        basins.basins,
        synchrony.synchrony,
    ),
    "What is stable, and where does that end?": (
        cycles.cycles,
        stability.stability,
        bifurcations.bifurcations,
        curve.curve,
        formulas.formulas,
    ),
    "How do locking and chaos begin and end?": (
        invariant_sets.tongue,
        invariant_sets.invariant_curve,
        invariant_sets.manifolds,
        invariant_sets.tangency,
        invariant_sets.crisis,
        invariant_sets.snapback,
    ),
    "What should be done?": (decisions.optimize, decisions.sensitivity, control.control),
    "Does this machine work as it should?": (doctor.doctor,),
}


class _ByQuestion(click.Group):
    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        width = max(map(len, self.commands))
        for question, functions in _COMMANDS.items():
            names = [each.__name__.replace("_", "-") for each in functions]
            formatter.write_paragraph()
            formatter.write_text(question)
            with formatter.indentation():
                rows = [(k.ljust(width), self.commands[k].short_help or "") for k in names]
                formatter.write_dl(rows)


@click.group(
    cls=_ByQuestion,
    commands=[as_command(each) for functions in _COMMANDS.values() for each in functions],
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
@click.version_option(__version__, message="jaxdyn %(version)s", help="Print the version.")
def app() -> None:
    """Lyapunov planes, bifurcations, basins and chaos control for discrete-time maps.

    \b
    For example:
      jaxdyn lyapunov henon a=1.2
      jaxdyn diagram logistic r=2.8:4:1000 --plot diagram.png

    After the command comes a model, which is a built-in name or a .toml file. Then NAME=VALUE sets
    a parameter or the start of a variable, NAME=LO:HI gives it a range, and NAME=LO:HI:N gives it N
    evenly spaced values. `jaxdyn COMMAND --help` has an example for each command.
    """


def _show_warning(message: object, *_: object, **__: object) -> None:
    print(f"Warning: {message}", file=sys.stderr)


def main() -> None:
    """Run a command. Exit with 2 on bad input, and with 1 where a search or a write fails."""
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            # Windows gives a redirected stream a code page that lacks the Greek letters.
            encoding = None if stream.isatty() else "utf-8"
            stream.reconfigure(encoding=encoding, errors="backslashreplace")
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
