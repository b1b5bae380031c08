"""The `mec-gym` command. Data goes to standard output, and progress to standard error."""

import gc
import sys
import warnings
from collections.abc import Sequence
from importlib.metadata import version
from typing import Annotated

import typer

from mec_bench.cli import experiments, importing, instances, training
from mec_bench.cli.options import say
from mec_gym import InputError
from oracle import SolverError

app = typer.Typer(
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)
app.command()(experiments.compare)
app.command()(experiments.bench)
app.command()(experiments.reproduce)
app.command()(training.train)
app.command()(instances.solve)
app.command()(instances.generate)
app.command("import")(importing.import_trace)
app.command()(instances.scenario)


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"mec-gym {version('mec-gym')}")
        raise typer.Exit


@app.callback()
def _options(
    _: Annotated[
        bool,
        typer.Option("--version", callback=_print_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    """Service caching and computation offloading at the mobile edge: optimum, baselines, RL."""


def main(arguments: Sequence[str] | None = None) -> None:
    """Run a command. Bad input exits with status 2 and one message."""
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")
    gc.freeze()  # collecting among the libraries' objects takes a tenth of a short run
    try:
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_, **__: say(f"warning: {message}")
            app(arguments, prog_name="mec-gym")
    except (InputError, SolverError) as error:
        say(f"error: {error}")
        sys.exit(2)
