"""Schemes from users' files, modules, saved agents and objects."""

import contextlib
import copy
import functools
import hashlib
import importlib
import inspect
import os
import sys
import types
from dataclasses import replace
from pathlib import Path
from typing import Any

import baselines
from baselines.agent import policy_of
from mec_bench.runs.schemes import BUILT_IN, Scheme
from mec_gym import InputError
from mec_gym.base.errors import unknown
from mec_gym.base.files import about, read_bytes

MAX_SOURCE_BYTES = 10_000_000


def split_name(spec: str) -> tuple[str, str]:
    """(name, what to load) from `NAME=SPEC`, or from a spec that names itself."""
    name, _, rest = spec.rpartition("=")
    is_path = any(map(os.path.exists, (spec, spec.rpartition(":")[0])))
    return (name, rest) if name and rest and not is_path else (spec, spec)


def resolve(agent: Any, scenario_name: str) -> Scheme:
    """The scheme that a name, path or object stands for. `{scenario}` in a path is filled in."""
    if isinstance(agent, baselines.TrainedAgent):
        return _trained(agent)
    if not isinstance(agent, str | os.PathLike):
        return _checked(_identity(agent), functools.partial(_fresh, agent))
    spec = os.fspath(agent).replace("{scenario}", scenario_name)
    if spec in BUILT_IN and isinstance(agent, str):
        return BUILT_IN[spec]
    place, _, attribute = spec.rpartition(":")
    if place.endswith(".py"):
        with about(place):
            source = read_bytes(place, MAX_SOURCE_BYTES)
            load = functools.partial(_from_source, source, str(Path(place).resolve()), attribute)
            return _checked({"name": attribute, "code": _digest(source)}, load)
    if spec.endswith(".py"):
        raise InputError(f"{spec}: name the agent in it, as {spec}:Name")
    if os.path.exists(spec) or Path(spec).suffix in (".npz", ".zip") or os.sep in spec:  # noqa: PTH110
        return _trained(baselines.load_agent(spec))
    if place and attribute:
        with about(spec):
            scheme = _checked(
                {}, functools.partial(_from_module, place, str(Path.cwd()), attribute)
            )
        return replace(scheme, identity=_identity(getattr(sys.modules[place], attribute)))
    raise unknown("agent", spec, [*BUILT_IN, "file.py:Name", "module:Name", "a saved agent's path"])


def _trained(agent: baselines.TrainedAgent) -> Scheme:
    weights = b"".join(agent.weights[name].tobytes() for name in sorted(agent.weights))
    recipe = {key: value for key, value in agent.training.items() if key != "seed"}
    identity = {
        "weights": _digest(weights),
        "recipe": _digest(repr(recipe).encode()),
        "training_seed": agent.training.get("seed"),
    }
    return Scheme(identity, agent=lambda _: agent)


def _checked(identity: dict[str, Any], load: Any) -> Scheme:
    """Load the agent once now, so that a broken one is an error and not a run of failures."""
    try:
        with contextlib.redirect_stdout(sys.stderr):
            policy_of(load())
    except InputError:
        raise
    except (Exception, SystemExit) as error:
        raise InputError(f"loading the agent raised {type(error).__name__}: {error}") from error
    return Scheme(identity, agent=lambda _: load(), is_users=True)


def _fresh(agent: Any) -> Any:
    """A new agent for each episode, so that no score depends on which episodes came before."""
    return agent() if inspect.isclass(agent) else copy.deepcopy(agent)


def _from_source(source: bytes, path: str, attribute: str) -> Any:
    """The source travels with the scheme, so workers on other machines need no copy of the file."""
    name = f"mec_gym_agent_{_digest(source + os.fsencode(path))}"
    if name not in sys.modules:
        _search(str(Path(path).parent))
        module = sys.modules[name] = types.ModuleType(name)
        module.__file__ = path
        try:
            exec(compile(source, path, "exec"), vars(module))
        except BaseException:
            del sys.modules[name]
            raise
    return _member(sys.modules[name], attribute)


def _from_module(name: str, folder: str, attribute: str) -> Any:
    _search(folder)
    return _member(importlib.import_module(name), attribute)


def _search(folder: str) -> None:
    if folder not in sys.path:
        sys.path.append(folder)


def _member(module: types.ModuleType, attribute: str) -> Any:
    if not hasattr(module, attribute):
        raise unknown("name", attribute, (name for name in vars(module) if name[0] != "_"))
    return _fresh(getattr(module, attribute))


def _identity(agent: Any) -> dict[str, Any]:
    """An object's source file and the data that it carries, as far as they can be seen."""
    import joblib

    state: Any = None
    if isinstance(agent, functools.partial):
        agent, state = agent.func, (agent.args, agent.keywords)
    elif inspect.isfunction(agent):
        seen = inspect.getclosurevars(agent)
        settings = {
            k: v for k, v in seen.globals.items() if isinstance(v, int | float | str | tuple)
        }
        state = agent.__defaults__, dict(seen.nonlocals), settings
    elif not inspect.isclass(agent):
        owner = getattr(agent, "__self__", agent)
        agent, state = type(owner), getattr(owner, "__dict__", None)
    identity = {"name": getattr(agent, "__qualname__", type(agent).__name__)}
    with contextlib.suppress(OSError, TypeError):
        identity["code"] = _digest("".join(inspect.findsource(agent)[0]).encode())
    with contextlib.suppress(Exception):  # some state cannot be pickled
        identity["state"] = joblib.hash(state)
    return identity


def _digest(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()[:16]
