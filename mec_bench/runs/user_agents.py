"""Schemes from users' files, modules, saved agents and objects, online or offline."""

import contextlib
import copy
import inspect
import os
import uuid
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import baselines
import oracle
from baselines.adapters.stable_baselines import ModelAgent, as_agent
from baselines.adapters.team import EachUser
from baselines.playing import policy_of
from baselines.schemes import RESERVED, Scheme
from mec_bench.runs import identity
from mec_gym import InputError
from mec_gym.core.checks import one_of
from mec_gym.core.errors import unknown
from mec_gym.core.files import about, read_bytes
from mec_gym.core.models import MODELS, model_of
from mec_gym.core.user_code import MAX_SOURCE_BYTES, UserCode
from mec_gym.multiuser.caching import CACHING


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
    return replace(_checked(UserCode(agent)), identity=identity.of_object(agent))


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
            code = UserCode.named(spec, "agent", run_id)
            scheme = _checked(code)
        return replace(scheme, identity=identity.of_source(code.source or b"", attribute))
    if spec.endswith(".py"):
        raise InputError(f"{spec}: name the agent in it, as {spec}:Name")
    if os.path.exists(spec) or Path(spec).suffix in (".npz", ".zip") or os.sep in spec:  # noqa: PTH110
        return _from_object(baselines.load_agent(spec))
    if place and attribute:
        with about(spec):
            scheme = _checked(code := UserCode.named(spec, "agent", run_id))
        return replace(scheme, identity=_module_identity(code))
    raise unknown("agent", spec, [*known, "file.py:Name", "module:Name", "a saved agent's path"])


def _module_identity(code: UserCode) -> dict[str, Any]:
    with code.running():
        found, path = identity.of_object(code()), vars(code.imports.main).get("__file__") or ""
    with contextlib.suppress(OSError, SyntaxError, ValueError):  # it may have no source
        found |= identity.of_source(read_bytes(path, MAX_SOURCE_BYTES), code.name)
    return found


def _checked(code: UserCode) -> Scheme:
    """Load the agent once now, so that a broken one is an error and not a run of failures."""
    try:
        agent = sample_agent(code)
        if not (is_offline := _solver_of(agent) is not None):
            policy_of(agent)
    except InputError:
        raise
    except (Exception, SystemExit) as error:
        raise InputError(f"loading the agent raised {type(error).__name__}: {error}") from error
    if is_offline:
        return Scheme(plan=lambda instance, _: _solve_with(_fresh(code()), instance), load=code)
    reads = agent.lookahead if isinstance(agent, baselines.TrainedAgent) else None
    lookahead = getattr(agent, "reads_ahead", reads)
    return Scheme(agent=lambda _: _fresh(code()), load=code, lookahead=lookahead)


def sample_agent(code: UserCode) -> Any:
    """An agent that is made outside an episode, only so that its attributes can be read."""
    return code.run(0, lambda: _fresh(code()))


def _fresh(agent: Any) -> Any:
    """A new agent for each episode, so that no score depends on which episodes came before."""
    return agent() if inspect.isclass(agent) else copy.deepcopy(_ready(agent))


def _solver_of(given: Any) -> Callable[[Any], Any] | None:
    """Its method `solve`, or itself if it is a function of an instance; None for an agent."""
    if hasattr(given, "act"):
        return None
    if callable(given) and _takes(given, 2):
        first = next(iter(inspect.signature(given).parameters.values()))
        kinds = [model.instance for model in MODELS.values()]
        is_typed = first.annotation in (*kinds, *(kind.__name__ for kind in kinds))
        wants_instance = is_typed or first.name in ("instance", *MODELS)
        return given if wants_instance and _takes(given, 1) else None
    solve = getattr(given, "solve", given)
    return solve if callable(solve) and _takes(solve, 1) else None


def _solve_with(given: Any, instance: Any) -> Any:
    """The plan that it returns. Its own account of the cost or of a bound plays no part."""
    solve = _solver_of(given)
    assert solve is not None
    answer = solve(instance)
    plan = answer.plan if isinstance(answer, oracle.Solution) else answer
    model, rule = model_of(instance), caching_of(given)
    if not isinstance(plan, model.plan):
        raise InputError(
            f"a function of one argument must return a mec_gym.{model.plan.__name__}, "
            f"not {type(plan).__name__}"
        )
    return plan if rule == "agent" else model.apply_caching(instance, plan, rule)


def caching_of(given: Any) -> str:
    """The caching rule that an agent or an offline algorithm names; `agent` if it names none."""
    owner = getattr(given, "__self__", given)
    is_per_user = getattr(owner, "per_user", False)
    rule = EachUser(owner).caching if is_per_user else getattr(owner, "caching", "agent")
    if _solver_of(given) and not isinstance(rule, str):  # It may be a method of the algorithm.
        return "agent"
    return one_of("caching", rule, CACHING)


def _takes(function: Callable[..., Any], count: int) -> bool:
    try:
        inspect.signature(function).bind(*range(count))
    except (TypeError, ValueError):
        return False
    return True
