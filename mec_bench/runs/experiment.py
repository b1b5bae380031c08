"""What a run consists of: problems, schemes and seeds."""

import itertools
import os
from collections.abc import Iterator, Mapping, Sequence, Sized
from dataclasses import dataclass
from importlib.metadata import version
from typing import Any

from mec_bench.runs import schemes
from mec_bench.runs.episodes import Job
from mec_bench.runs.schemes import BUILT_IN, OFFLINE_OPTIMUM, ONLINE_OPTIMUM, Scheme
from mec_bench.runs.user_agents import resolve, split_name
from mec_gym import InputError, Instance, Scenario
from mec_gym.base.checks import number, whole
from mec_gym.base.streams import FIRST_TRAINING_SEED
from mec_gym.scenarios.problem import Problem, get_problem
from mec_gym.scenarios.suite import SUITE_VERSION

DEFAULT_EPISODES = 100
MAX_EPISODES = 1_000_000
MAX_SETTINGS = 1_000
LONG_EPISODE = 10_000  # tasks; past this, each scheme's run is saved as soon as it ends
BATCH_EPISODES, BATCH_CELLS = 50, 120_000  # cells are tasks times programs

Agents = str | Sequence[Any] | Mapping[str, Any] | None


@dataclass(frozen=True)
class Setting:
    """One row group of the results: a problem, and who plays which seeds of it."""

    base: str  # the scenario's or instance's name, without swept values
    swept: Mapping[str, Any]
    problem: Problem
    schemes: Mapping[str, Scheme]
    hidden: tuple[str, ...]  # optima that serve only as references
    skipped: Mapping[str, str]
    seeds: range

    def describe(self) -> dict[str, Any]:
        """JSON data that decides the scores, apart from the code."""
        return {
            "base": self.base,
            "swept": self.swept,
            "parameters": self.problem.describe(),
            "drawn": self.problem.instances[0].source.get("drawn")
            if self.problem.instances
            else None,
            "first_seed": self.seeds.start,
            "episodes": len(self.seeds),
            "agents": {
                name: {"sees_future": scheme.plan is not None, **scheme.identity}
                for name, scheme in self.schemes.items()
            },
            "hidden": self.hidden,
            "skipped": self.skipped,
        }


@dataclass(frozen=True)
class Experiment:
    """Named settings, and the time limit of each offline solve.

    With `side_by_side`, a job holds many episodes. That is quicker, but such a run cannot be
    resumed, and its times per decision are shares of a batch.
    """

    settings: Mapping[str, Setting]
    time_limit: float | None
    side_by_side: bool

    def describe(self) -> dict[str, Any]:
        """What must be the same for a run to be resumed."""
        return {
            "mec_gym": version("mec-gym"),
            "suite": SUITE_VERSION,
            "time_limit": self.time_limit,
            "scenarios": {name: setting.describe() for name, setting in self.settings.items()},
        }

    def jobs(self, done: set[tuple[str, str, int]]) -> Iterator[Job]:
        """The work that remains, given the (scenario, agent, seed) already scored."""
        for name, setting in self.settings.items():
            problem, seeds = setting.problem, setting.seeds
            size = 1
            if self.side_by_side and problem.scenario:
                size = max(1, BATCH_CELLS // (problem.scenario.num_tasks * problem.num_programs))
                size = min(size, BATCH_EPISODES) if problem.lookahead <= BATCH_EPISODES else 1
            for part in (seeds[:1], *(seeds[at : at + size] for at in range(1, len(seeds), size))):
                source = problem.scenario or problem.instance(part[0])
                todo = [
                    item for item in setting.schemes.items() if (name, item[0], part[0]) not in done
                ]
                groups = [[item] for item in todo] if source.num_tasks > LONG_EPISODE else [todo]
                is_first = part[0] == seeds[0]
                for group in filter(None, groups):
                    yield Job(
                        name,
                        source,
                        problem.lookahead,
                        part,
                        dict(group),
                        self.time_limit,
                        is_first,
                    )


def plan_experiment(
    agents: Agents,
    scenarios: Any,
    instances: Any,
    episodes: int | None,
    seed: int,
    sweep: Mapping[str, Sequence[Any]],
    time_limit: float | None,
    parameters: Mapping[str, Any],
    brief: bool,
) -> Experiment:
    """Check every argument and load every agent, before any episode is run."""
    seed = whole("seed", seed, 0, FIRST_TRAINING_SEED // 2)
    if episodes is not None:
        episodes = whole("episodes", episodes, 1, MAX_EPISODES)
    if time_limit is not None:
        time_limit = number("time_limit", time_limit, above=True)
    for name, values in sweep.items():
        if (
            name in parameters
            or isinstance(values, str)
            or not isinstance(values, Sized)
            or not len(values)
        ):
            raise InputError(f"the sweep of {name} needs a list of values, and {name} not also set")
    sources = [(name, {"scenario": each}) for name, each in _named(scenarios, "scenario")]
    sources += [
        (name, {"instance": get_problem(instance=each).instances})
        for name, each in _named(instances, "instance")
    ]
    grid = list(itertools.islice(itertools.product(*sweep.values()), MAX_SETTINGS + 1))
    whole("the number of scenarios times swept values", len(sources) * len(grid), 1, MAX_SETTINGS)
    chosen = _named_agents(agents)
    with_defaults = not chosen or not (brief or any(_is_built_in(each) for each in chosen.values()))

    settings = {}
    for base, source in sources:
        own = {name: resolve(agent, base) for name, agent in chosen.items()}
        for values in grid:
            swept = {
                k: getattr(v, "tolist", lambda v=v: v)() for k, v in zip(sweep, values, strict=True)
            }
            label = ", ".join([base, *(f"{key}={value}" for key, value in swept.items())])
            if label in settings:
                raise InputError(f"the scenario {label!r} is given twice")
            problem = get_problem(**source, **parameters, **swept)
            defaults = schemes.default_names(problem, brief) if with_defaults else []
            count = episodes or len(problem.instances) or DEFAULT_EPISODES
            players = _players(problem, {name: BUILT_IN[name] for name in defaults} | own)
            settings[label] = Setting(base, swept, problem, *players, range(seed, seed + count))
    if all(set(setting.schemes) == set(setting.hidden) for setting in settings.values()):
        raise InputError(next(iter(next(iter(settings.values())).skipped.values())))
    return Experiment(settings, time_limit, side_by_side=brief)


def _players(
    problem: Problem, asked: dict[str, Scheme]
) -> tuple[dict[str, Scheme], tuple[str, ...], dict[str, str]]:
    """The schemes to run, those among them that were not asked for, and those that cannot run."""
    reason = schemes.why_no_online_optimum(problem)
    online = BUILT_IN[ONLINE_OPTIMUM]
    skipped = {name: reason for name, scheme in asked.items() if reason and scheme is online}
    wants_online = not reason and any(scheme.agent for scheme in asked.values())
    references = [OFFLINE_OPTIMUM, ONLINE_OPTIMUM] if wants_online else [OFFLINE_OPTIMUM]
    hidden = tuple(name for name in references if name not in asked)
    playing = {name: BUILT_IN[name] for name in hidden} | asked
    return {name: each for name, each in playing.items() if name not in skipped}, hidden, skipped


def _named(given: Any, kind: str) -> list[tuple[str, Any]]:
    if isinstance(given, Mapping):
        return [(str(name), each) for name, each in given.items()]
    items = (
        [given] if isinstance(given, str | os.PathLike | Scenario | Instance) else list(given or ())
    )
    if len(items) > 1 and all(isinstance(each, Instance) for each in items):
        return [("instances", items)]
    return [
        (os.fspath(each) if isinstance(each, str | os.PathLike) else f"{kind} {number + 1}", each)
        for number, each in enumerate(items)
    ]


def _named_agents(agents: Agents) -> dict[str, Any]:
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
        if name in named or (name in BUILT_IN and agent != name):
            raise InputError(f"two agents are called {name!r}; give one another name")
        named[name] = agent
    return named


def _name(agent: Any) -> str:
    if isinstance(agent, os.PathLike):
        return os.fspath(agent)
    name = getattr(agent, "__name__", type(agent).__name__)
    return f"{name}()" if name in BUILT_IN else name


def _is_built_in(agent: Any) -> bool:
    return isinstance(agent, str) and agent in BUILT_IN
