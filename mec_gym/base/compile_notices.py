"""Learning that numba has begun to compile, here or in a worker, so as to explain the wait."""

import contextlib
from collections.abc import Callable, Iterator

from numba.core import event

_waiting: list[Callable[[], object]] = []


@contextlib.contextmanager
def on_compiling(tell: Callable[[], object]) -> Iterator[None]:
    """Call `tell` once, when the first compilation begins. Loading kept code is none."""
    _waiting.append(tell)
    try:
        yield
    finally:
        with contextlib.suppress(ValueError):
            _waiting.remove(tell)


def announce_compiling() -> None:
    """Tell those who wait. A process calls this on behalf of its workers too."""
    with contextlib.suppress(IndexError):  # another thread may take the last
        while True:
            _waiting.pop()()


class _Listener(event.Listener):
    def on_start(self, _: event.Event) -> None:
        announce_compiling()

    def on_end(self, _: event.Event) -> None:
        pass


event.register("numba:compile", _Listener())
