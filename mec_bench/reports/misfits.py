"""Telling an agent that does not fit a scenario from one that fails in it."""

from collections import defaultdict
from collections.abc import Mapping
from typing import Any

from baselines import NotApplicable
from mec_bench.runs.records import Record

_DECLARED = f"{NotApplicable.__name__}: "
_SIZES = ("lookahead", "num_users", "num_servers")


def find_misfits(
    settings: Mapping[str, Any], played: Mapping[str, Mapping[str, list[Record]]]
) -> dict[str, dict[str, str]]:
    """Per scenario, why each agent that is not applicable there is not.

    Either it says so, or it is an online agent that raises one and the same error on every
    episode, and works only on scenarios whose observations have another shape.
    """
    shape = {
        name: (each["parameters"].get("num_programs", name), *map(each["parameters"].get, _SIZES))
        for name, each in settings.items()
    }
    errors = {
        (name, agent): {record.error for record in played[name][agent]}
        for name, setting in settings.items()
        for agent in setting["agents"]
    }
    works_on = defaultdict(set)
    for (name, agent), found in errors.items():
        if found == {None}:
            works_on[agent].add(shape[name])
    misfits: dict[str, dict[str, str]] = defaultdict(dict)
    for (name, agent), found in errors.items():
        error = found.pop() if len(found) == 1 else None
        is_online = not settings[name]["agents"][agent]["sees_future"]
        needs_other_shape = is_online and works_on[agent] and shape[name] not in works_on[agent]
        if error and (error.startswith(_DECLARED) or needs_other_shape):
            misfits[name][agent] = f"not applicable; {error.removeprefix(_DECLARED)}"
    return misfits
