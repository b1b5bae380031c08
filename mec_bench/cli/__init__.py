"""The `mec-gym` command. Data goes to standard output, and progress to standard error.

These modules import the rest of the project inside their functions, so that help appears at once.
"""

import gc
import sys
from collections.abc import Sequence
from typing import Annotated

import typer

from mec_bench.cli import experiments, importing, instances, training
from mec_bench.cli.running import reporting

app = typer.Typer(
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    # Without a default for its own flag, Typer loads Pydantic before it shows a command's help.
    context_settings={"help_option_names": ["-h", "--help"], "default_map": {"help": False}},
)
app.command()(reporting(experiments.compare))
app.command()(reporting(experiments.bench))
app.command()(reporting(experiments.reproduce))
app.command()(reporting(training.train))
app.command()(reporting(training.curves))
app.command()(reporting(instances.solve))
app.command()(reporting(instances.generate))
app.command("import")(reporting(importing.import_trace))
app.command()(reporting(instances.scenario))
app.command("list")(reporting(instances.list_names))


def _print_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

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
    gc.freeze()  # what is loaded stays, and need not be searched for garbage
    app(arguments, prog_name="mec-gym")
