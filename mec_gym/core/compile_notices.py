"""Learning that numba has begun to compile, so as to explain the wait."""

import functools
from collections.abc import Callable
from contextlib import AbstractContextManager

from numba.core import event


def on_compiling(tell: Callable[[], object]) -> AbstractContextManager[object]:
    """Call `tell` once, when this process first compiles. Loading cached code does not count."""
    tell_once = functools.cache(tell)

    class Listener(event.Listener):
        def on_start(self, _: event.Event) -> None:
            tell_once()

        def on_end(self, _: event.Event) -> None:
            pass

    return event.install_listener("numba:compile", Listener())
