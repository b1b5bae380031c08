"""Making the random draws of users' code depend on a seed alone, not on what ran before it."""

import contextlib
import dis
import functools
import inspect
import itertools
import math
import random
import sys
import zlib
from collections import deque
from collections.abc import Callable, Iterator
from types import BuiltinMethodType, CodeType, FunctionType, MethodType, ModuleType
from typing import Any, TypeVar

import numpy as np
from gymnasium import Space

Result = TypeVar("Result")

UNSEEDED = (
    "It may read the clock, keep state from call to call, or draw from a source that cannot be "
    "seeded, such as os.urandom or random.Random()"
)
_MOST_OBJECTS = 5_000  # that are searched for generators
_HELD_BY_CALLABLES = ("__self__", "__func__", "func", "args", "keywords")
_LIBRARIES = {
    *(sys.stdlib_module_names - {"types", "argparse"}),  # whose namespaces hold users' values
    *("numpy", "numba", "torch", "gymnasium", "mec_gym", "oracle", "baselines"),
}
_INERT = {id(np), id(math), *(id(f) for m in (np, math) for f in vars(m).values() if callable(f))}
_ACTIVE = {"random", "rng", "matlib", "print", "eval", "exec", "getattr", "globals", "__import__"}


def seed_of(*key: int | str) -> int:
    """A seed of 32 bits for a key, such as an episode's seed and a slot."""
    return zlib.crc32(" ".join(map(str, key)).encode())


class Seeder:
    """It seeds the global generators, and those that a user's object can reach, during an action.

    If the action plays a copy of the object, the object's own attributes are left alone.
    """

    def __init__(self, holder: object = None, *, is_copied: bool = False) -> None:
        self._holder, self._is_copied = holder, is_copied
        self._generators = self._find_generators()
        self._num_modules = 0  # at the last search that followed an action

    def run(self, seed: int, action: Callable[[], Result]) -> Result:
        """The action's result. Afterwards, every generator is as it was before."""
        before = len(sys.modules)
        result, seeds_taken = self._run_once(seed, action)
        if self._num_modules == len(sys.modules):
            return result
        known, self._generators = self._generators, self._find_generators()
        self._num_modules = len(sys.modules)
        # The action runs again if it drew from a generator that it first had to import or make,
        # or if a library that it imported may have taken the seed of one of its own generators.
        if len(known) != len(self._generators) or (seeds_taken and before != len(sys.modules)):
            result, _ = self._run_once(seed, action)
        return result

    def _find_generators(self) -> list[tuple[Any, int]]:
        """Each generator, with a number that sets its seed apart."""
        torch = sys.modules.get("torch")  # Only the user's own code imports it.
        common = [random, np.random, *([torch.default_generator] if torch else [])]
        shared = _shared_generators(self._holder, not self._is_copied)
        return [*zip(common, itertools.repeat(0)), *zip(shared, itertools.count(1))]

    def _run_once(self, seed: int, action: Callable[[], Result]) -> tuple[Result, int]:
        """The result, and the number of NumPy generators that were made without a seed."""
        with contextlib.ExitStack() as restoring:
            for source, number in self._generators:
                restoring.callback(_reseed(source, (seed + number) % 2**32))
            # `default_rng()` without a seed asks the system for one, through this name.
            names, taken = vars(np.random.bit_generator), itertools.count()
            restoring.callback(names.update, randbits=names.get("randbits"))
            names["randbits"] = lambda _: ((seed + 1) << 64) + next(taken)
            return action(), next(taken)


def _reseed(source: Any, seed: int) -> Callable[[], None]:
    """Seed a generator of NumPy, Python or torch, and return the function that restores it."""
    if isinstance(source, np.random.Generator):
        bits = source.bit_generator
        restore = functools.partial(setattr, bits, "state", bits.state)
        bits.state = type(bits)(seed).state
    elif hasattr(source, "getstate"):
        restore = functools.partial(source.setstate, source.getstate())
        source.seed(seed)
    else:
        restore = functools.partial(source.set_state, source.get_state())
        (source.manual_seed if hasattr(source, "manual_seed") else source.seed)(seed)
    return restore


def _shared_generators(holder: object, is_shared: bool) -> Iterator[Any]:
    """Those in closures, modules and classes, which all copies of an object share."""
    kinds: tuple[type, ...] = (np.random.Generator, np.random.RandomState, random.Random)
    kinds += (torch.Generator,) if (torch := sys.modules.get("torch")) else ()
    waiting = deque([(holder, is_shared)])
    seen: dict[tuple[int, bool], object] = {}
    while waiting and len(seen) < _MOST_OBJECTS:
        value, is_shared = waiting.popleft()
        if isinstance(value, int | float | str | None) or (id(value), is_shared) in seen:
            continue
        seen[id(value), is_shared] = value  # kept, so that no other object gets its id
        if not isinstance(value, kinds):
            is_shared |= isinstance(value, FunctionType | ModuleType | type)
            waiting += ((part, is_shared) for part in _parts(value))
        elif is_shared and not isinstance(value, random.SystemRandom):
            yield value


def is_inert(value: object, seen: dict[int, object]) -> bool:
    """Whether it surely draws, prints and imports nothing. What `seen` holds is taken on trust.

    It must use only data, `math` and NumPy. A trial would miss a draw that few arguments cause.
    """
    if id(value) in _INERT or id(value) in seen or isinstance(value, int | float | str | None):
        return True
    if isinstance(value, np.ndarray | np.generic):
        return value.dtype != object
    code = value.__code__ if inspect.isfunction(value) and _is_users(value) else None
    if code and _ACTIVE.intersection(names_used(code)):
        return False
    seen[id(value)], parts = value, [each for each in _parts(value) if each is not None]
    return bool(code or parts) and all(is_inert(each, seen) for each in parts)


def _parts(value: Any) -> list[Any]:
    if inspect.isfunction(value) or inspect.isclass(value):
        return _used_by(value) if _is_users(value) else []
    if isinstance(value, ModuleType):
        names = vars(value)
        is_installed = "-packages" in str(names.get("__file__"))
        if is_installed or value.__name__.split(".")[0] in _LIBRARIES:
            return []
        return [each for name, each in sorted(names.items()) if not name.startswith("__")]
    if isinstance(value, MethodType | BuiltinMethodType | functools.partial):
        return [getattr(value, name, None) for name in _HELD_BY_CALLABLES]
    if isinstance(value, Space):
        return [value.np_random]
    if isinstance(value, dict | list | tuple):
        return [] if len(value) > 100 else [*(value.values() if isinstance(value, dict) else value)]
    if _is_users(type(value)):
        with contextlib.suppress(AttributeError):  # it has slots
            return [*object.__getattribute__(value, "__dict__").values(), type(value)]
    return []


def _is_users(definition: Any) -> bool:
    return str(definition.__module__).split(".")[0] not in _LIBRARIES


def _used_by(value: Any) -> list[Any]:
    if inspect.isclass(value):
        return [*(each for _, each in sorted(vars(value).items())), *value.__bases__]
    used = [value.__defaults__, value.__kwdefaults__]
    for cell in value.__closure__ or ():
        with contextlib.suppress(ValueError):  # a variable that has no value yet
            used.append(cell.cell_contents)
    names, package = names_used(value.__code__), value.__globals__.get("__package__")
    imported = [*names, *(f"{package}.{n}" for n in names)] if "__import__" in names else []
    return [*used, *map(value.__globals__.get, names), *map(sys.modules.get, imported)]


def names_used(code: CodeType) -> list[str]:
    """The globals, attributes and modules that the code names, in its inner functions too."""
    inner = (names_used(each) for each in code.co_consts if isinstance(each, CodeType))
    implied = ["__import__"] if dis.opmap["IMPORT_NAME"] in code.co_code[::2] else []
    return sorted(set(code.co_names).union(implied, *inner))
