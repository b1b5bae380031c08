"""Handing kernels to numba, and caching their machine code only while it is valid.

Numba's own cache watches only a kernel's own file, although the machine code also holds the
constants and functions of other files. It also trusts a file that is damaged or was not replaced.
So the cache here is our own. Numba has no public interface for that, and every use of its internals
is guarded: if one is missing or has changed, kernels are compiled without a cache.
"""

import contextlib
import copy
import functools
import gc
import hashlib
import inspect
import pickle
import sys
import threading
from collections.abc import Callable, Iterator
from pathlib import Path
from types import CodeType
from typing import Any

import numba
import numpy as np
from numba.core import event
from numba.extending import register_jitable

from mec_gym.core.files import write_file
from mec_gym.core.seeding import names_used

_UNDOCUMENTED_OPTIONS = ("_nrt", "no_cfunc_wrapper", "forceinline")  # these only save time
_REGISTERING = threading.Lock()


def new_dispatcher(function: Any, options: dict[str, Any]) -> Any:
    """Numba's form of a kernel. It keeps its machine code on disk if a cache folder is writable."""
    kernel: Any = numba.njit(**_supported(**options))(function)
    if kernel is function:
        # NUMBA_DISABLE_JIT is set. Machine code gives no warning of an overflow, so nor may Python.
        return np.errstate(all="ignore")(function)
    with contextlib.suppress(Exception):
        cache = copy.copy(kernel._cache)  # all of its methods do nothing
        cache.load_overload = functools.partial(_or_none, _load, kernel)
        cache.save_overload = functools.partial(_or_none, _save, kernel)
        kernel._cache = cache
    return kernel


def register_steps(steps: list[Any]) -> None:
    """Let kernels call these functions inline, and empty the list."""
    options = _supported(_nrt=False, forceinline=True, error_model="numpy")
    with _REGISTERING:  # No thread may go on to compile while a step is still missing.
        while steps:
            register_jitable(**options)(steps.pop())


def _supported(**options: Any) -> dict[str, Any]:
    """The options, without the undocumented ones that this version of numba does not know."""
    known = getattr(sys.modules.get("numba.core.cpu"), "CPUTargetOptions", None)
    unknown = [name for name in _UNDOCUMENTED_OPTIONS if not hasattr(known, name)]
    return {name: value for name, value in options.items() if name not in unknown}


def _or_none(action: Callable[..., Any], /, *arguments: Any, **keywords: Any) -> Any:
    """A cache that fails, for any reason, acts as an empty one."""
    with contextlib.suppress(Exception):
        return action(*arguments, **keywords)
    return None


def _load(kernel: Any, signature: Any, context: Any) -> Any:
    from numba.core.compiler import CompileResult
    from numba.core.runtime import rtsys

    checksum, _, data = _cache_file(kernel, signature).read_bytes().partition(b"\n")
    if checksum != _checksum(kernel, data):
        return None
    # Cached code needs only the runtime. Numba would import its whole compiler here, and SciPy.
    rtsys.initialize(context)
    return CompileResult._rebuild(context, *pickle.loads(data))


def _save(kernel: Any, signature: Any, result: Any) -> None:
    if not result.library.has_dynamic_globals:  # their addresses hold in this process only
        path, data = _cache_file(kernel, signature), pickle.dumps(result._reduce())
        write_file(path, _checksum(kernel, data) + b"\n" + data)


def _cache_file(kernel: Any, signature: Any) -> Path:
    """One file for each signature and platform, in the folder that numba would choose."""
    function = kernel.py_func
    folder: Any = numba.njit(cache=True)(function).stats.cache_path
    platform = sys.version, numba.__version__, kernel.targetctx.codegen().magic_tuple()
    variant = _digest((function.__module__, str(signature), signature, str(platform)))
    return Path(folder, f"{function.__name__}-{variant[:16]}.kernel")


def _checksum(kernel: Any, data: bytes) -> bytes:
    """It covers the data and its source, so that neither damaged nor outdated code is loaded."""
    source = Path(inspect.getfile(kernel.py_func)).read_bytes()
    return hashlib.sha256(_digest(kernel).encode() + source + data).hexdigest().encode()


def _digest(value: Any) -> str:
    return hashlib.sha256(repr(list(_ingredients(value, set()))).encode()).hexdigest()


def on_compiling(tell: Callable[[], object]) -> contextlib.AbstractContextManager[object]:
    """Call `tell` once, when this process first compiles. Loading cached code does not count."""
    tell_once = functools.cache(tell)

    class Listener(event.Listener):
        def on_start(self, _: event.Event) -> None:
            tell_once()

        def on_end(self, _: event.Event) -> None:
            pass

    return event.install_listener("numba:compile", Listener())


class _RareCollections(event.Listener):
    """Looking for garbage as often as usual would take a fifteenth of the compiler's time."""

    def __init__(self) -> None:
        self._thresholds: list[tuple[int, int, int]] = []  # compilations nest

    def on_start(self, _: event.Event) -> None:
        self._thresholds.append(gc.get_threshold())
        gc.set_threshold(200_000)

    def on_end(self, _: event.Event) -> None:
        if self._thresholds:  # A user's own compilation may have begun before this module loaded.
            gc.set_threshold(*self._thresholds.pop())


event.register("numba:compile", _RareCollections())


def _ingredients(value: Any, seen: set[int]) -> Iterator[object]:
    """All that a value adds to compiled code, in a form that is the same in every process."""
    if hasattr(value, "py_func"):  # a `Kernel` or a dispatcher
        yield sorted(value.targetoptions.items())
        value = value.py_func
    if inspect.isfunction(value):
        if id(value) not in seen and str(value.__module__).split(".")[0] not in ("numpy", "numba"):
            seen.add(id(value))
            enclosed = [cell.cell_contents for cell in value.__closure__ or ()]
            for part in (value.__code__, value.__defaults__, *enclosed, *_globals(value)):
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
    elif isinstance(value, numba.types.BaseTuple):  # its name leaves out the names of its fields
        for name in ("instance_class", "types"):
            yield from _ingredients(getattr(value, name, None), seen)
    elif inspect.isclass(value):  # a named tuple's fields, or an enumeration's members
        yield value.__module__, getattr(value, "_fields", None), getattr(value, "__members__", None)


def _globals(function: Any) -> list[Any]:
    """The values of the global names that it uses, and of those that it may take from modules."""
    names, known = names_used(function.__code__), function.__globals__
    values = [known[name] for name in names if name in known]
    modules = [vars(each) for each in values if inspect.ismodule(each) and each is not np]
    return values + [module[name] for module in modules for name in names if name in module]
