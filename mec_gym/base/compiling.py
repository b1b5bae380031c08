"""Compiling hot loops with numba, and keeping the machine code only while it is true."""

import contextlib
import gc
import hashlib
import inspect
from collections.abc import Callable, Iterator
from types import CodeType
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core import event
from numba.core.caching import FunctionCache
from numba.core.runtime import rtsys
from numba.extending import register_jitable

Function = TypeVar("Function", bound=Callable[..., Any])

_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}


def compiled(function: Function, **options: Any) -> Function:
    """Compile on first use, keeping the machine code on disk if any cache folder is writable."""
    kernel: Any = numba.njit(**_OPTIONS, **options)(function)
    with contextlib.suppress(RuntimeError):
        kernel._cache = _Cache(kernel)
    return cast(Function, kernel)


def without_allocation(function: Function) -> Function:
    """`compiled` for a kernel that makes no array, so that its views count no references."""
    return compiled(function, _nrt=False)


def in_any_order(function: Function) -> Function:
    """`without_allocation` for a kernel whose sums may be reordered, and so be vectorized."""
    return compiled(function, _nrt=False, fastmath={"reassoc"})


def inlined(function: Function) -> Function:
    """A named step of a kernel, which costs nothing to call. It may not make an array."""
    return register_jitable(_nrt=False, forceinline=True, error_model="numpy")(function)


def names_used(code: CodeType) -> list[str]:
    """The globals and attributes that the code names, in its inner functions too."""
    inner = (names_used(each) for each in code.co_consts if isinstance(each, CodeType))
    return sorted(set(code.co_names).union(*inner))


class _Cache(FunctionCache):
    """Numba watches only the kernel's own file, yet builds in what it uses from other files."""

    def __init__(self, kernel: Any) -> None:
        super().__init__(kernel.py_func)
        self._kernel = kernel

    def _index_key(self, *arguments: Any) -> Any:
        built_in = repr(list(_ingredients(self._kernel, set()))).encode()
        return (*super()._index_key(*arguments), hashlib.sha256(built_in).hexdigest())

    def load_overload(self, signature: Any, context: Any) -> Any:
        """Numba would first import its whole compiler, and SciPy; kept code needs the runtime."""
        rtsys.initialize(context)
        try:
            with self._guard_against_spurious_io_errors():
                return self._load_overload(signature, context)
        except (ImportError, AttributeError):  # it was compiled for a type that is gone
            self.flush()
        return None


class _RareCollections(event.Listener):
    """Looking for garbage as often as usual would take a fifteenth of the compiler's time."""

    def __init__(self) -> None:
        self._thresholds: list[tuple[int, int, int]] = []  # compilations nest

    def on_start(self, _: event.Event) -> None:
        self._thresholds.append(gc.get_threshold())
        gc.set_threshold(200_000)

    def on_end(self, _: event.Event) -> None:
        gc.set_threshold(*self._thresholds.pop())


event.register("numba:compile", _RareCollections())


def _ingredients(value: Any, seen: set[int]) -> Iterator[object]:
    """All that a value adds to compiled code, in a form that is the same in every process."""
    if hasattr(value, "py_func"):
        yield sorted(value.targetoptions.items())
        value = value.py_func
    if inspect.isfunction(value):
        if id(value) not in seen and str(value.__module__).split(".")[0] not in ("numpy", "numba"):
            seen.add(id(value))
            for part in (value.__code__, value.__defaults__, *_globals(value)):
                yield from _ingredients(part, seen)
    elif isinstance(value, CodeType):
        yield value.co_code, value.co_names
        yield from _ingredients(value.co_consts, seen)
    elif isinstance(value, tuple):
        yield [list(_ingredients(each, seen)) for each in value]
    elif isinstance(value, np.ndarray | np.generic):
        yield value.dtype.str, value.shape, value.tobytes()
    elif isinstance(value, int | float | complex | str | None):
        yield value
    elif inspect.isclass(value):  # a named tuple's fields, or an enumeration's members
        yield getattr(value, "_fields", None), getattr(value, "__members__", None)


def _globals(function: Any) -> list[Any]:
    """The values of the global names that it uses, and of those that it may take from modules."""
    names, known = names_used(function.__code__), function.__globals__
    values = [known[name] for name in names if name in known]
    modules = [vars(each) for each in values if inspect.ismodule(each) and each is not np]
    return values + [module[name] for module in modules for name in names if name in module]
