"""Options and output that several commands share."""

import contextlib
import functools
import inspect
import json
import os
import re
import sys
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Annotated, Any

import typer

# The defaults that the help shows. They are copies, since the modules that define them take most
# of a second to load. A test keeps each equal to its original.
DEFAULT_SOLVER = "HiGHS"
FIRST_EVALUATION_SEED = 1_000_000
QUICK_EPISODES = 4
PAPER_RUNS = 50
ILP_BUDGET_S = 300.0


def option(name: str, metavar: str, text: str) -> Any:
    """An option that takes a value; `name` may hold a long and a short form."""
    return typer.Option(*name.split(), metavar=metavar, help=text)


def grouped(command: Callable[..., None]) -> Callable[..., None]:
    """Let a command's first parameter be a dataclass, whose fields then become its options."""
    first, *own = inspect.signature(command).parameters.values()
    shared = inspect.signature(first.annotation).parameters

    @functools.wraps(command)
    def run(**values: Any) -> None:
        command(first.annotation(**{name: values.pop(name) for name in shared}), **values)

    listed = [each.replace(kind=each.KEYWORD_ONLY) for each in (*own, *shared.values())]
    run.__signature__ = inspect.Signature(listed)  # type: ignore[attr-defined]
    run.__annotations__ = {each.name: each.annotation for each in listed}
    return run


ScenarioName = Annotated[
    str | None, option("--scenario", "NAME", "A suite scenario or a TOML file; paper by default.")
]
Instances = Annotated[
    list[str] | None,
    option("--instance", "FILE", "An instance file, or a folder of episodes. Can be repeated."),
]
Settings = Annotated[
    list[str] | None, option("--set", "KEY=VALUE", "Change a parameter. Can be repeated.")
]
Costs = Annotated[
    str | None,
    option("--costs", "FILE.py:NAME", "Your cost function, which makes the problem a slotted one."),
]
AllowCode = Annotated[
    bool, typer.Option("--allow-code", help="Let a scenario file run the code that it names.")
]
Seed = Annotated[int, option("--seed", "S", "The seed.")]
TimeLimit = Annotated[float | None, option("--time-limit", "S", "Seconds for each offline solve.")]
Jobs = Annotated[int, option("--jobs -j", "N", "Processes to use; -1 is one per core.")]
AsJson = Annotated[bool, typer.Option("--json", help="Print JSON instead of text.")]


def refusal(cause: str) -> Exception:
    """The `InputError` for arguments that cannot be used."""
    from mec_gym import InputError

    return InputError(cause)


def trusted(scenario: str | None, allow_code: bool) -> Any:
    """A scenario's name or path, marked if its file may run code."""
    from mec_gym.core.scenario_file import TrustedPath

    return TrustedPath(scenario) if scenario and allow_code else scenario


def pairs(flag: str, given: list[str] | None) -> dict[str, str]:
    """KEY=VALUE arguments as a dict."""
    found: dict[str, str] = {}
    for text in given or ():
        key, equals, value = (part.strip() for part in text.partition("="))
        if not (key and equals and value):
            raise refusal(f"{flag} takes KEY=VALUE, not {text!r}")
        found[key] = f"{found[key]},{value}" if key in found and flag == "--sweep" else value
    return found


def parameters(
    given: list[str] | None,
    function: Callable[..., Any],
    costs: str | None = None,
    flag: str = "--set",
) -> dict[str, Any]:
    """Scenario parameters for a function. A value is a number, a word, or a list with commas."""
    parsed: dict[str, Any] = {} if costs is None else {"costs": costs}
    taken = {"scenario", "instance", "self", *parsed, *inspect.signature(function).parameters}
    for key, text in pairs(flag, given).items():
        if key in taken:
            raise refusal(f"unknown parameter {key!r}; this command has an option of that name")
        values = [_value(part.strip()) for part in text.strip("[]").split(",")]
        parsed[key] = values if len(values) > 1 or flag == "--sweep" else values[0]
    return parsed


def _value(text: str) -> Any:
    for convert in (int, float):
        with contextlib.suppress(ValueError):
            return convert(text)
    return {"true": True, "false": False}.get(text.lower(), text)


def protect_inputs(output: Path | None, *inputs: Path | str | None) -> None:
    """Refuse to write over a file that the command reads."""
    paths = (re.sub(r"(?<=\.py):\w+$", "", str(each)) for each in inputs if each)
    if output and os.path.realpath(output) in map(os.path.realpath, paths):
        raise refusal(f"{output}: the output would overwrite an input")


def print_json(data: object) -> None:
    """Print strict JSON."""
    print(json.dumps(data, allow_nan=False))


def say(message: str) -> None:
    """Tell the user something that is not data."""
    from mec_gym.core.text import printable

    print(printable(message), file=sys.stderr)


@contextlib.contextmanager
def progress_bar(label: str, quiet_in_logs: bool = False) -> Iterator[Callable[[int, int], None]]:
    """A bar on a terminal; in a log, a line for every tenth of the work."""
    if not sys.stderr.isatty():
        reported = [0]

        def log(done: int, total: int) -> None:
            if not quiet_in_logs and 10 * done // total > reported[0]:
                reported[0] = 10 * done // total
                say(f"{label}: {done / total:.0%}")

        yield log
        return
    from rich.console import Console
    from rich.progress import Progress, TimeElapsedColumn

    columns = *Progress.get_default_columns()[:-1], TimeElapsedColumn()  # no estimate is sound
    with Progress(
        *columns, console=Console(stderr=True), transient=True, redirect_stdout=False
    ) as bar:
        task = bar.add_task(label, total=None)
        yield lambda done, total: bar.update(task, completed=done, total=total)
