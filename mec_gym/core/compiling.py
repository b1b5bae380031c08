"""Decorators for the hot loops that numba compiles, which are called kernels.

They only mark a function. Numba is slow to load, and a run needs few of the kernels, so each is
handed to numba at its first use.
"""

import functools
from collections.abc import Callable
from typing import Any, TypeVar, cast

Function = TypeVar("Function", bound=Callable[..., Any])

_NEW_STEPS: list[Callable[..., Any]] = []  # the `inlined` functions that numba does not know yet


class Kernel:
    """A function that is compiled when Python or another kernel first calls it."""

    __slots__ = ("__call__", "__dict__")  # So later calls reach the dispatcher with no Python step.

    def __init__(self, function: Callable[..., Any], options: dict[str, Any]) -> None:
        self.py_func, self.targetoptions = function, options  # A dispatcher has these names too.
        self.__call__ = lambda *arguments, **keywords: self.dispatcher(*arguments, **keywords)
        functools.update_wrapper(self, function)

    @functools.cached_property
    def dispatcher(self) -> Any:
        """The object through which numba runs it. Threads that ask at once get the same one."""
        from mec_gym.core.machine_code import new_dispatcher, register_steps

        register_steps(_NEW_STEPS)
        made = new_dispatcher(self.py_func, self.targetoptions)
        self.__call__ = vars(self).setdefault("dispatcher", made)
        return self.__call__

    def __getattr__(self, name: str) -> Any:
        """The rest is the dispatcher's. Through `_numba_type_`, compiled code can call a kernel."""
        return getattr(self.dispatcher, name)

    def __reduce__(self) -> str:
        return self.py_func.__qualname__


def compiled(function: Function, **options: Any) -> Function:
    """Compile on first use, with these options of `numba.njit`."""
    options |= {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
    return cast(Function, Kernel(function, options))


def without_allocation(function: Function) -> Function:
    """`compiled` for a kernel that makes no array, so that its views count no references."""
    return compiled(function, _nrt=False)


def in_any_order(function: Function) -> Function:
    """`without_allocation` for a kernel whose sums may be reordered, and so be vectorized."""
    return compiled(function, _nrt=False, fastmath={"reassoc"})


def inlined(function: Function) -> Function:
    """A named step of a kernel, which costs nothing to call. It may not make an array."""
    _NEW_STEPS.append(function)
    return function
