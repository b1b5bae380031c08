"""What surrounds every command: loading the project, and telling of waits and trouble."""

import contextlib
import functools
import gc
import sys
import warnings
from collections.abc import Callable, Iterator
from typing import Any

from mec_bench.cli.options import say

COMPILING = "Compiling to machine code, which is usually needed only the first time."


def reporting(command: Callable[..., None]) -> Callable[..., None]:
    """Give one line to each warning, to the wait for the compiler, and to bad input."""

    @functools.wraps(command)
    def run(**values: Any) -> None:
        with _kept_for_good():
            from mec_gym import InputError
            from mec_gym.core.machine_code import on_compiling
            from oracle import SolverError

        try:
            with warnings.catch_warnings(), on_compiling(lambda: say(COMPILING)):
                warnings.showwarning = lambda message, *_, **__: say(f"warning: {message}")
                command(**values)
        except (InputError, SolverError) as error:
            say(f"error: {error}")
            sys.exit(2)

    return run


@contextlib.contextmanager
def _kept_for_good() -> Iterator[None]:
    """Looking for garbage among the libraries' objects would take a fifth of a short run."""
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.enable()
