"""Checking that stored episodes are what this experiment would score."""

import math
import shlex
import warnings
from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

from mec_bench.runs.episodes import SCORES, Key, Record
from mec_bench.runs.experiment import Experiment, Setting
from mec_bench.runs.growth import Stored
from mec_bench.runs.identity import known_change
from mec_bench.runs.schemes import Scheme
from mec_bench.runs.store import new_run
from mec_bench.runs.workers import Workers
from mec_gym import InputError
from mec_gym.base.files import first_difference
from mec_gym.network.scenarios.problem import either_problem

_OTHER = "it holds results of other settings"


def check_problems(experiment: Experiment, stored: Stored) -> None:
    """Refuse other parameters or seeds, or a generator that draws otherwise under its old name."""
    before, now = stored.run["settings"], new_run(experiment.describe())["settings"]
    differences = [first_difference(before["time_limit"], now["time_limit"], "time_limit")]
    for name, wanted in now["scenarios"].items():
        others = [name] if name in stored.scenarios else stored.scenarios
        differences += (_difference(each, stored.scenarios[each], wanted) for each in others)
    if difference := next(filter(None, differences), None):
        raise InputError(f"{_OTHER} ({difference}); choose another folder")
    for name, seed, fingerprint in sorted(
        {(r.scenario, r.seed, r.instance) for r in stored.records}
    ):
        setting = experiment.settings.get(name)
        if setting and setting.problem.instance(seed).fingerprint() != fingerprint:
            raise InputError(
                f"{_OTHER}: seed {seed} of {name} now gives another instance, as when a workload "
                "or channel function is edited; choose another folder"
            )


def check_agents(experiment: Experiment, stored: Stored, workers: Workers) -> None:
    """Refuse a user's agent that has changed. A few episodes are replayed, or all if in doubt."""
    played: dict[tuple[str, str], list[Record]] = defaultdict(list)
    for record in stored.records:
        played[record.scenario, record.agent].append(record)
    for agent in experiment.own_agents:
        names = [name for name in stored.scenarios if (name, agent) in played]
        settings, expected = {}, dict[Key, Record]()
        for name, setting in _replayable(agent, names, experiment, stored):
            is_alike = stored.scenarios[name]["agents"][agent] == setting.schemes[agent].describe()
            records = _sample(played[name, agent]) if is_alike else played[name, agent]
            settings[name] = setting
            expected |= {record.key: record for record in records}
        for records in workers.run(replace(experiment, settings=settings).jobs(expected)):
            for record in records:
                _check_same(expected[record.key], record)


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


def _replayable(
    agent: str, names: list[str], experiment: Experiment, stored: Stored
) -> Iterator[tuple[str, Setting]]:
    """The stored scenarios in which to replay it: those asked for, or else one of the others."""
    found = any(name in experiment.settings for name in names)
    unchecked = None
    for name in names:
        before = stored.scenarios[name]
        if (scheme := _scheme_for(agent, before["base"], experiment)) is None:
            continue
        if change := known_change(before["agents"][agent], scheme.identity):
            raise _changed(agent, change)
        if name in experiment.settings:
            yield name, experiment.settings[name]
        elif not found and (setting := _rebuilt(before, {agent: scheme})):
            found = True
            yield name, setting
        else:
            unchecked = name
    if unchecked and not found:
        warnings.warn(f"name {unchecked} too, to check that {agent} is unchanged", stacklevel=1)


def _scheme_for(agent: str, base: str, experiment: Experiment) -> Scheme | None:
    for setting in experiment.settings.values():
        scheme = setting.schemes.get(agent)
        if scheme and (setting.base == base or not scheme.per_scenario):
            return scheme
    return None


def _rebuilt(before: Mapping[str, Any], schemes: dict[str, Scheme]) -> Setting | None:
    """A stored scenario from its parameters; None for given instances or a user's generators."""
    try:
        problem = either_problem(**before["parameters"])
    except InputError:
        return None
    seeds = range(before["first_seed"], before["first_seed"] + before["episodes"])
    return Setting(before["base"], before["swept"], problem, schemes, (), {}, seeds)


def _sample(records: list[Record]) -> list[Record]:
    """The first, the last and the worst."""
    by_seed = sorted(records, key=lambda record: record.seed)
    worst = max(by_seed, key=lambda record: math.inf if record.tec is None else record.tec)
    return [by_seed[0], by_seed[-1], worst]


def _check_same(before: Record, now: Record) -> None:
    if before.error or now.error:
        is_same = bool(before.error and now.error)
    else:
        is_same = all(math.isclose(getattr(before, s), getattr(now, s)) for s in SCORES)
    if not is_same:
        was, found = (
            f"failed ({r.error})" if r.error else f"cost {r.tec!r}" for r in (before, now)
        )
        raise _changed(now.agent, f"seed {now.seed} of {now.scenario} {was}, and now {found}")


def _changed(agent: str, how: str) -> InputError:
    return InputError(
        f"{_OTHER}: the agent {agent!r} has changed, or does not repeat itself ({how}). Give it "
        f"another name, or score it anew with --replace {shlex.quote(agent)} (in Python, replace=)"
    )
