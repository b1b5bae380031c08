"""Schemes from users' files, modules, saved agents and objects."""

import contextlib
import copy
import inspect
import os
import sys
import types
import uuid
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import baselines
from baselines.adapters.stable_baselines import ModelAgent, as_agent
from baselines.playing import policy_of
from baselines.schemes import RESERVED, Scheme
from mec_bench.runs import identity
from mec_bench.runs.offline import solve_with, solver_of
from mec_gym import InputError
from mec_gym.core.errors import unknown
from mec_gym.core.files import about, read_bytes
from mec_gym.core.user_code import MAX_SOURCE_BYTES, NamedCode


def split_name(spec: str) -> tuple[str, str]:
    """(name, what to load) from `NAME=SPEC`, or from a spec that names itself."""
    name, _, rest = spec.rpartition("=")
    is_path = any(map(os.path.exists, (spec, spec.rpartition(":")[0])))
    return (name, rest) if name and rest and not is_path else (spec, spec)


def resolve(
    agent: Any, scenario_name: str, run_id: uuid.UUID, known: Mapping[str, Scheme]
) -> Scheme:
    """The scheme that a name, path or object stands for. `{scenario}` in a path is filled in."""
    if not isinstance(agent, str | os.PathLike):
        return _from_object(agent)
    spec = os.fspath(agent).replace("{scenario}", scenario_name)
    is_built_in = spec in RESERVED or (spec in known and not Path(spec).exists())
    if is_built_in and isinstance(agent, str):
        return known[spec]
    names = [name for name, scheme in known.items() if not scheme.refuses]
    return replace(_from_spec(spec, run_id, names), per_scenario=spec != os.fspath(agent))


def _from_object(given: Any) -> Scheme:
    agent = _ready(given)
    if isinstance(agent, baselines.TrainedAgent):
        return Scheme(identity.of_trained(agent), agent=lambda _: agent, lookahead=agent.lookahead)
    return replace(_checked(lambda: agent), identity=identity.of_object(agent))


def _ready(given: Any) -> Any:
    """A model becomes an agent; one on a shared policy, the kind that fits every scenario."""
    agent = as_agent(given)
    if isinstance(agent, ModelAgent):
        from baselines.rl import export_agent

        with contextlib.suppress(InputError):
            return export_agent(agent)
    return agent


def _from_spec(spec: str, run_id: uuid.UUID, known: Iterable[str]) -> Scheme:
    place, _, attribute = spec.rpartition(":")
    if place.endswith(".py"):
        with about(place):
            code = NamedCode.of(spec, "agent", run_id)
            scheme = _checked(code.load)
        return replace(scheme, identity=identity.of_source(code.source or b"", attribute))
    if spec.endswith(".py"):
        raise InputError(f"{spec}: name the agent in it, as {spec}:Name")
    if os.path.exists(spec) or Path(spec).suffix in (".npz", ".zip") or os.sep in spec:  # noqa: PTH110
        return _from_object(baselines.load_agent(spec))
    if place and attribute:
        with about(spec):
            scheme = _checked(NamedCode.of(spec, "agent", run_id).load)
        return replace(scheme, identity=_module_identity(sys.modules[place], attribute))
    raise unknown("agent", spec, [*known, "file.py:Name", "module:Name", "a saved agent's path"])


def _module_identity(module: types.ModuleType, attribute: str) -> dict[str, Any]:
    found, path = identity.of_object(getattr(module, attribute)), vars(module).get("__file__") or ""
    with contextlib.suppress(OSError, SyntaxError, ValueError):  # it may have no source
        found |= identity.of_source(read_bytes(path, MAX_SOURCE_BYTES), attribute)
    return found


def _checked(load: Callable[[], Any]) -> Scheme:
    """Load the agent once now, so that a broken one is an error and not a run of failures."""
    try:
        with contextlib.redirect_stdout(sys.stderr):
            agent = fresh(load())
            if not (is_offline := solver_of(agent) is not None):
                policy_of(agent)
    except InputError:
        raise
    except (Exception, SystemExit) as error:
        raise InputError(f"loading the agent raised {type(error).__name__}: {error}") from error
    if is_offline:
        return Scheme(plan=lambda instance, _: solve_with(fresh(load()), instance), load=load)
    reads = agent.lookahead if isinstance(agent, baselines.TrainedAgent) else None
    lookahead = getattr(agent, "reads_ahead", reads)
    return Scheme(agent=lambda _: fresh(load()), load=load, lookahead=lookahead)


def fresh(agent: Any) -> Any:
    """A new agent for each episode, so that no score depends on which episodes came before."""
    return agent() if inspect.isclass(agent) else copy.deepcopy(_ready(agent))
