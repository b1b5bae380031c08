"""A name for each scenario, instance and agent, however the user gave them."""

import os
from collections.abc import Mapping, Sequence
from typing import Any

from baselines.schemes import RESERVED
from mec_bench.runs.user_agents import split_name
from mec_gym import InputError
from mec_gym.core.models import is_instance, is_scenario

Agents = str | Sequence[Any] | Mapping[str, Any] | None


def named_sources(given: Any, kind: str) -> list[tuple[str, Any]]:
    """Scenarios or instances: by their keys, by their paths, or else numbered."""
    if isinstance(given, Mapping):
        return [(str(name), each) for name, each in given.items()]
    is_one = isinstance(given, str | os.PathLike) or is_scenario(given) or is_instance(given)
    items = [given] if is_one else list(given or ())
    if len(items) > 1 and all(map(is_instance, items)):
        return [("instances", items)]
    return [
        (os.fspath(each) if isinstance(each, str | os.PathLike) else f"{kind} {number + 1}", each)
        for number, each in enumerate(items)
    ]


def named_agents(agents: Agents) -> dict[str, Any]:
    """Agents: by their keys or labels, or else by what they call themselves."""
    if isinstance(agents, Mapping):
        pairs = [(str(name), agent) for name, agent in agents.items()]
    elif isinstance(agents, str):
        pairs = [split_name(spec.strip()) for spec in agents.split(",") if spec.strip()]
    else:
        listed = agents if isinstance(agents, list | tuple) else [agents] * (agents is not None)
        pairs = [
            split_name(each) if isinstance(each, str) else (_name(each), each) for each in listed
        ]
    named: dict[str, Any] = {}
    for name, agent in pairs:
        if name in RESERVED and not (isinstance(agent, str) and agent == name):
            raise InputError(
                f"the name {name!r} is reserved for a built-in scheme; give your agent another"
            )
        if name in named:
            raise InputError(f"two agents are called {name!r}; give one another name")
        named[name] = agent
    return named


def _name(agent: Any) -> str:
    if isinstance(agent, os.PathLike):
        return os.fspath(agent)
    name = getattr(agent, "__name__", type(agent).__name__)
    return f"{name}()" if name in RESERVED else name
