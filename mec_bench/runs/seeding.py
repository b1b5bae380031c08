"""Making a user's random draws depend on the episode alone, not on who played before it."""

import contextlib
import functools
import inspect
import random
import sys
from collections import deque
from collections.abc import Iterator
from types import BuiltinMethodType, MethodType
from typing import Any

import numpy as np
from gymnasium import Space

from mec_gym.core.bytecode import names_used
from mec_gym.core.streams import Stream, generator

_MOST_OBJECTS = 5_000  # that are searched for generators
_HELD_BY_CALLABLES = ("__self__", "__func__", "func", "args", "keywords")
_LIBRARIES = {
    *(sys.stdlib_module_names - {"types", "argparse"}),  # whose namespaces hold users' values
    *("numpy", "numba", "torch", "gymnasium", "mec_gym", "oracle", "baselines"),
}


@contextlib.contextmanager
def seeded(seed: int, agent: object) -> Iterator[None]:
    """Seed the global generators, and those that copies of the agent share; then restore them."""
    start = int(generator(seed, Stream.AGENT).spawn(1)[0].integers(2**32))
    torch = sys.modules.get("torch")  # only the user's own code imports it
    common = [random, np.random, *([torch.default_generator] if torch else [])]
    with contextlib.ExitStack() as stack:
        for each in common:
            stack.enter_context(_reseeded(each, start))
        for number, each in enumerate(_shared_generators(agent), 1):
            stack.enter_context(_reseeded(each, (start + number) % 2**32))
        yield


@contextlib.contextmanager
def _reseeded(source: Any, seed: int) -> Iterator[None]:
    if isinstance(source, np.random.Generator):
        bits = source.bit_generator
        saved, restore = bits.state, lambda state: setattr(bits, "state", state)
        bits.state = type(bits)(seed).state
    elif hasattr(source, "getstate"):
        saved, restore = source.getstate(), source.setstate
        source.seed(seed)
    else:
        saved, restore = source.get_state(), source.set_state
        (source.manual_seed if hasattr(source, "manual_seed") else source.seed)(seed)
    try:
        yield
    finally:
        restore(saved)


def _shared_generators(agent: object) -> Iterator[Any]:
    """Those in closures, globals and classes. Each copy of an object has its own attributes."""
    kinds: tuple[type, ...] = (np.random.Generator, np.random.RandomState, random.Random)
    kinds += (torch.Generator,) if (torch := sys.modules.get("torch")) else ()
    waiting = deque([(agent, False)])
    seen: dict[tuple[int, bool], object] = {}
    while waiting and len(seen) < _MOST_OBJECTS:
        value, is_shared = waiting.popleft()
        if isinstance(value, int | float | str | None) or (id(value), is_shared) in seen:
            continue
        seen[id(value), is_shared] = value  # kept, so that no other object gets its id
        if not isinstance(value, kinds):
            is_shared |= inspect.isfunction(value) or inspect.isclass(value)
            waiting += ((part, is_shared) for part in _parts(value))
        elif is_shared and not isinstance(value, random.SystemRandom):
            yield value


def _parts(value: Any) -> list[Any]:
    if inspect.isfunction(value) or inspect.isclass(value):
        return _used_by(value) if _is_users(value) else []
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
    return used + [value.__globals__.get(name) for name in names_used(value.__code__)]
