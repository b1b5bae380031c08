"""What run.json notes of a user's agent, so that a later run can tell if it has changed.

`weights` and `code` say for certain that it has. A `hint` that differs only casts doubt, since
equal objects can hash apart. None of them can show that an agent is the same; replaying does.
"""

import ast
import contextlib
import functools
import hashlib
import inspect
from collections.abc import Mapping
from typing import Any

import numpy as np

import baselines
from baselines.adapters.stable_baselines import ModelAgent


def digest(data: bytes) -> str:
    """A short hash."""
    return hashlib.sha256(data).hexdigest()[:16]


def of_weights(arrays: Mapping[str, np.ndarray]) -> dict[str, Any]:
    """For any neural policy."""
    return {"weights": digest(b"".join(arrays[name].tobytes() for name in sorted(arrays)))}


def of_trained(agent: baselines.TrainedAgent) -> dict[str, Any]:
    """Agents of one `recipe` differ only in their training seed."""
    recipe = {key: value for key, value in agent.training.items() if key != "seed"}
    trained = {"recipe": digest(repr(recipe).encode()), "training_seed": agent.training.get("seed")}
    return of_weights(agent.weights) | (trained if agent.training else {})


def of_source(source: bytes, name: str) -> dict[str, Any]:
    """`own_code` leaves out imports, and the definitions that the agent never names."""
    lines, body = source.splitlines(), ast.parse(source).body
    defined = (node for node in body if isinstance(node, ast.FunctionDef | ast.ClassDef))
    unused = {node.name: node for node in defined if node.name != name}
    waiting = [node for node in body if node not in unused.values()]
    while waiting:
        names = {node.id for node in ast.walk(waiting.pop()) if isinstance(node, ast.Name)}
        waiting += [unused.pop(each) for each in names & unused.keys()]
    imports = (node for node in body if isinstance(node, ast.Import | ast.ImportFrom))
    for node in [*unused.values(), *imports]:
        first = min(each.lineno for each in [node, *getattr(node, "decorator_list", ())])
        lines[first - 1 : node.end_lineno] = [b""] * ((node.end_lineno or first) - first + 1)
    own = b"\n".join(line for line in lines if line.strip())
    return {"name": name, "code": digest(source), "own_code": digest(own)}


def of_object(agent: Any) -> dict[str, Any]:
    """An object's own source and the data that it carries, as far as they can be seen."""
    import joblib

    if isinstance(agent, ModelAgent):
        arrays = {name: tensor.cpu().numpy() for name, tensor in agent.policy.state_dict().items()}
        arrays |= {"/caching": np.array(agent.caching)} if agent.caching != "agent" else {}
        return of_weights(arrays | {f"/{k}": np.array(v[:2]) for k, v in agent.statistics.items()})
    state: Any = None
    if isinstance(agent, functools.partial):
        agent, state = agent.func, (agent.args, agent.keywords)
    elif inspect.isfunction(agent):
        seen = inspect.getclosurevars(agent)
        named = {**seen.globals, **seen.nonlocals}.items()
        settings = {k: v for k, v in named if isinstance(v, int | float | str | tuple | np.ndarray)}
        state = agent.__defaults__, agent.__kwdefaults__, settings
    elif not inspect.isclass(agent):
        owner = getattr(agent, "__self__", agent)
        agent, state = type(owner), getattr(owner, "__dict__", None)
    hint = ""
    with contextlib.suppress(OSError, TypeError):
        hint += inspect.getsource(agent)
    with contextlib.suppress(Exception):  # some state cannot be pickled
        hint += joblib.hash(state)
    name = getattr(agent, "__qualname__", type(agent).__name__)
    return {"name": name, "hint": digest(hint.encode())}


def known_change(stored: Mapping[str, Any], now: Mapping[str, Any]) -> str | None:
    """How the agent is certainly another, if it is."""

    def differs(key: str) -> bool:
        return key in stored and key in now and stored[key] != now[key]

    if differs("weights"):
        return "its weights differ"
    if differs("code") and stored.get("own_code") != now["own_code"]:
        return "its code was edited"
    return None
