"""Checking that stored episodes are what this experiment would score."""

import math
import re
import shlex
import warnings
from collections import defaultdict
from collections.abc import Mapping
from typing import Any

from baselines.schemes import OFFLINE_OPTIMUM
from mec_bench.runs.experiment import Experiment
from mec_bench.runs.growth import Stored
from mec_bench.runs.identity import known_change
from mec_bench.runs.records import ONLINE_BOUND, SCORES, Key, Record
from mec_bench.runs.store import new_run
from mec_bench.runs.workers import Workers
from mec_gym import InputError, __version__
from mec_gym.core.files import first_difference

_OTHER = "it holds results of other settings"
_ROUNDING = 1e-6  # by which a built-in scheme's cost may differ between two machines


def check_release(stored: Stored) -> None:
    """Refuse a folder that a later release wrote to, since its rows may hold more than we read."""

    def numbers(release: str) -> list[int]:
        return [int(part) for part in re.findall(r"\d+", release)[:3]]

    noted = [stored.run["versions"], *stored.run.get("later_versions", ())]
    releases = [stored.run["settings"].get("mec_gym"), *(each.get("mec-gym") for each in noted)]
    latest = max(map(str, releases), key=numbers)
    if numbers(latest) > numbers(__version__):
        raise InputError(
            f"mec-gym {latest} wrote to it, and this is {__version__}; "
            "upgrade, or choose another folder"
        )


def check_settings(experiment: Experiment, stored: Stored) -> None:
    """Refuse other parameters, another first seed or another time limit."""
    before, now = stored.run["settings"], new_run(experiment.describe())["settings"]
    differences = [first_difference(before["time_limit"], now["time_limit"], "time_limit")]
    for name, wanted in now["scenarios"].items():
        others = [name] if name in stored.scenarios else stored.scenarios
        differences += (_difference(each, stored.scenarios[each], wanted) for each in others)
    if difference := next(filter(None, differences), None):
        raise InputError(f"{_OTHER} ({difference}); choose another folder")


def check_instances(experiment: Experiment, stored: Stored) -> None:
    """Refuse a file or a generator that gives other instances under its old name."""
    for name, seed, fingerprint in sorted(
        {(r.scenario, r.seed, r.instance) for r in stored.records}
    ):
        setting = experiment.settings.get(name)
        if setting and setting.problem.instance(seed).fingerprint() != fingerprint:
            raise InputError(
                f"{_OTHER}: seed {seed} of {name} now gives another instance, as when a file or a "
                "cost, workload or channel function is edited; choose another folder"
            )


def check_agents(experiment: Experiment, stored: Stored, workers: Workers) -> None:
    """Refuse a scheme that has changed. A few episodes are replayed, or all if in doubt."""
    played: dict[tuple[str, str], list[Record]] = defaultdict(list)
    for record in sorted(stored.records, key=lambda record: record.seed):
        if not record.error:
            played[record.scenario, record.agent].append(record)
    expected: dict[Key, Record] = {}
    unchecked = {}
    for (name, agent), records in played.items():
        before, setting = stored.scenarios[name], experiment.settings.get(name)
        if own := experiment.own_scheme(agent, before["base"]):
            if change := known_change(before["agents"][agent], own.identity):
                raise _changed(agent, change)
            if setting is None:
                unchecked[agent] = name
            elif before["agents"][agent] == own.describe():
                records = [records[0], records[-1], max(records, key=lambda r: r.tec or 0.0)]
        else:
            records = [r for r in records if _repeats(r, before, experiment.time_limit)]
            records = records[:1] + records[-1:]
        if setting and agent in setting.work:
            expected |= {record.key: record for record in records}
    for agent in unchecked.keys() - {record.agent for record in expected.values()}:
        message = f"name {unchecked[agent]} too, to check that {agent} is unchanged"
        warnings.warn(message, stacklevel=1)
    for records in workers.run(experiment.jobs(expected)):
        for record in records:
            is_own = record.agent in experiment.own_agents
            _check_same(expected[record.key], record, is_own)


def _repeats(record: Record, scenario: Mapping[str, Any], time_limit: float | None) -> bool:
    """Whether a built-in scheme must give this row again.

    A time limit makes a solver's plan depend on the machine, and an unproven optimum may improve.
    """
    if time_limit is not None and scenario["agents"].get(record.agent, {}).get("sees_future"):
        return False
    return record.agent != OFFLINE_OPTIMUM or record.lower_bound == record.tec


def _difference(name: str, before: Mapping[str, Any], now: Mapping[str, Any]) -> str | None:
    """Where two scenarios of one folder differ, in what their names do not show."""

    def hidden(scenario: Mapping[str, Any]) -> dict[str, Any]:
        swept = {*before["swept"], *now["swept"]} if before["swept"] != now["swept"] else set()
        is_alike = before["base"] == now["base"] and not (
            swept and "instances" in now["parameters"]
        )
        values = scenario["parameters"] if is_alike else scenario["set"] if "set" in before else {}
        kept = {key: value for key, value in values.items() if key not in swept}
        return {"first_seed": scenario["first_seed"], "parameters": kept}

    return first_difference(hidden(before), hidden(now), name)


def _check_same(before: Record, now: Record, is_own: bool) -> None:
    """Of a built-in scheme only the cost counts, since it may choose among equally cheap plans."""
    cost = "lower_bound" if now.agent == ONLINE_BOUND else "tec"
    scores, tolerance = (SCORES, 1e-9) if is_own else ([cost], _ROUNDING)
    if now.error or not all(
        math.isclose(getattr(before, s), getattr(now, s), rel_tol=tolerance) for s in scores
    ):
        was = f"seed {now.seed} of {now.scenario} cost {getattr(before, cost)!r}"
        found = f"failed ({now.error})" if now.error else f"cost {getattr(now, cost)!r}"
        raise _changed(now.agent, f"{was}, and now {found}", is_own)


def _changed(agent: str, how: str, is_own: bool = True) -> InputError:
    cause = (
        f"the agent {agent!r} has changed, or does not repeat itself ({how}). Give it another name"
        if is_own
        else f"the built-in {agent!r} now scores otherwise ({how}). Choose another folder"
    )
    return InputError(
        f"{_OTHER}: {cause}, or score it anew with --replace {shlex.quote(agent)} "
        "(in Python, replace=)"
    )
