"""Adding an experiment to stored results: more agents, episodes, scenarios or swept values."""

import copy
import warnings
from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from typing import Any

from baselines.schemes import built_in
from mec_bench.runs.experiment import Experiment, Setting
from mec_bench.runs.records import ONLINE_BOUND, Instances, Record
from mec_bench.runs.store import new_run
from mec_gym import InputError
from mec_gym.core.models import all_scenarios, code_parameters
from mec_gym.core.problem import Problem, any_problem


@dataclass(frozen=True)
class Stored:
    """What a folder holds: the content of run.json, and the records."""

    run: dict[str, Any]
    records: list[Record]

    @property
    def scenarios(self) -> dict[str, Any]:
        """Each scenario's description, by name."""
        return self.run["settings"]["scenarios"]

    @property
    def versions(self) -> list[dict[str, str]]:
        """The versions of the packages that began the folder, and of those that added to it."""
        return [self.run["versions"], *self.run.get("later_versions", ())]


def without(
    stored: Stored, replaced: Collection[str], asked: Experiment, whole: Experiment
) -> Stored:
    """Drop the rows to be scored again: those of the `replaced` agents, and those that failed.

    `asked` is what this run plays, and `whole` adds the other scenarios of the folder.
    """
    run, records = copy.deepcopy(stored.run), stored.records
    for agent in replaced:
        if agent in asked.own_agents:
            records = [record for record in records if record.agent != agent]
            for scenario in run["settings"]["scenarios"].values():
                scenario["agents"].pop(agent, None)
            continue
        names = {name for name, setting in whole.settings.items() if agent in setting.work}
        if not names:
            raise InputError(
                f"cannot replace {agent!r}: it is no built-in scheme of this folder; if it is your "
                "own agent, give it among the agents too"
            )
        records = [r for r in records if not (r.agent == agent and r.scenario in names)]
    played = set(asked.keys())
    return Stored(run, [r for r in records if not (r.error and r.key in played)])


def without_stale_bounds(stored: Stored, today: Instances) -> Stored:
    """Drop the solvers' rows whose bounds rest on another `extra_floor`, to be solved again.

    A row from before version 5 counts as such, since a floor of 0 was then assumed unasked.
    """

    def is_stale(record: Record) -> bool:
        entry = stored.scenarios[record.scenario]["agents"].get(record.agent)
        is_solved = record.agent == ONLINE_BOUND or (entry["sees_future"] and not entry["own"])
        return is_solved and record.fingerprints != today[record.scenario, record.seed]

    return Stored(stored.run, [record for record in stored.records if not is_stale(record)])


def confirmed(record: Record, today: Instances) -> Record:
    """A row that passed the checks, with today's fingerprints. A bound needs its own floor."""
    now = today[record.scenario, record.seed]
    is_same = record.fingerprints == now
    return record if is_same else replace(record, lower_bound=None, **now._asdict())


def with_stored_scenarios(experiment: Experiment, stored: Stored) -> Experiment:
    """The experiment with the folder's other scenarios too, as far as they can be made again."""
    settings = dict(experiment.settings)
    for name, before in stored.scenarios.items():
        if name not in settings and (problem := _problem_today(before, experiment)):
            own = {each: experiment.own_scheme(each, before["base"]) for each in before["agents"]}
            schemes = {agent: scheme for agent, scheme in own.items() if scheme}
            seeds = range(before["first_seed"], before["first_seed"] + before["episodes"])
            setting = Setting(before["base"], before["swept"], problem, schemes, (), {}, seeds)
            settings[name] = _widened(name, setting, before)
    return replace(experiment, settings=settings)


def _problem_today(before: Mapping[str, Any], experiment: Experiment) -> Problem | None:
    """A stored scenario, made from today's files and functions; None if this run lacks them.

    The folder's own text never names the code that is run.
    """
    base, described = before["base"], before["parameters"]
    points = [each for each in experiment.settings.values() if each.base == base]
    fixed = before.get("set", described)  # It may hold a value of what this run sweeps.
    values = {key: fixed[key] for each in points[:1] for key in each.swept if key in fixed}
    values |= before["swept"]
    names_code = {"scenario", *code_parameters()}.intersection  # A scenario's file may name code.
    if names_code(values):
        return None
    parameters = experiment.parameters | values
    try:
        if points:  # It is another point of this run's sweep.
            return any_problem(**experiment.sources[base], **parameters)
        if "instances" in described:
            return any_problem(instance=base, **parameters)
        if names_code(described):
            return any_problem(all_scenarios()[base], **parameters)
        functions = {key: value for key, value in parameters.items() if callable(value)}
        return any_problem(**described | functions)
    except (InputError, KeyError):  # It needs a user's function, or instances that no file holds.
        return None


def widened(experiment: Experiment, stored: Stored) -> Experiment:
    """The experiment with the stored episodes and built-in schemes too, so that rows compare."""
    settings = dict(experiment.settings)
    for name, before in stored.scenarios.items():
        if name in settings:
            settings[name] = _widened(name, settings[name], before)
    return replace(experiment, settings=settings)


def _widened(name: str, setting: Setting, before: Mapping[str, Any]) -> Setting:
    own = {agent for agent, entry in before["agents"].items() if entry["own"]}
    known = built_in(setting.problem, swept_from=setting.base if setting.swept else None)
    schemes = {agent: known[agent] for agent in before["agents"] if agent in known.keys() - own}
    schemes |= {a: scheme for a, scheme in setting.schemes.items() if scheme.is_own or a not in own}
    if taken := sorted(a for a in own & setting.schemes.keys() if not setting.schemes[a].is_own):
        cause = f"in this folder, {' and '.join(taken)} is your own agent"
        warnings.warn(f"{cause}; the built-in scheme of that name is left out", stacklevel=1)
    shown = (before["agents"].keys() - before["hidden"]) | (setting.schemes.keys() - setting.hidden)
    count, first = max(len(setting.seeds), before["episodes"]), setting.seeds.start
    if count > before["episodes"] and (absent := before["agents"].keys() - schemes):
        effect = f"{', '.join(sorted(absent))} will have no mean until named in a run again"
        warnings.warn(f"{name} grows to {count} episodes, so {effect}", stacklevel=1)
    hidden = tuple(agent for agent in schemes if agent not in shown)
    seeds = range(first, first + count)
    with_bound = setting.with_bound or bool(before.get("online_bound"))
    return replace(setting, schemes=schemes, hidden=hidden, seeds=seeds, with_bound=with_bound)


def joined_run(experiment: Experiment, stored: Stored) -> dict[str, Any]:
    """The run.json that describes both."""
    run, scenarios = new_run(experiment.describe()), dict(stored.scenarios)
    for name, now in run["settings"]["scenarios"].items():
        before = scenarios.get(name, now)
        skipped = {k: why for k, why in before["skipped"].items() if k not in now["agents"]}
        agents = before["agents"] | now["agents"]
        scenarios[name] = now | {"agents": agents, "skipped": skipped | now["skipped"]}
    is_added_to = stored.scenarios.keys() < scenarios.keys()
    run["settings"]["scenarios"] = _in_order(scenarios) if is_added_to else scenarios
    run["settings"]["paths"] = sorted({*stored.run["settings"]["paths"], *experiment.paths})
    versions = stored.versions + [run["versions"]] * (run["versions"] not in stored.versions)
    return run | {"versions": versions[0], "later_versions": versions[1:]}


def _in_order(scenarios: dict[str, Any]) -> dict[str, Any]:
    """A swept number that came later goes between its neighbours."""
    bases = [each["base"] for each in scenarios.values()]

    def place(name: str) -> tuple[int, list[tuple[str, float]]]:
        swept = scenarios[name]["swept"].items()
        numbers = [(key, value if isinstance(value, int | float) else 0) for key, value in swept]
        return bases.index(scenarios[name]["base"]), numbers

    return {name: scenarios[name] for name in sorted(scenarios, key=place)}
