"""From what a user asks for to an experiment."""

import itertools
import os
import uuid
from collections.abc import Collection, Iterable, Mapping, Sequence, Sized
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from baselines import schemes
from baselines.schemes import OFFLINE_OPTIMUM, ONLINE_OPTIMUM, RESERVED, Scheme
from mec_bench.runs.experiment import Experiment, Setting
from mec_bench.runs.user_agents import caching_of, resolve, sample_agent, split_name
from mec_gym import InputError
from mec_gym.core.checks import number, whole
from mec_gym.core.files import about
from mec_gym.core.models import is_instance, is_scenario
from mec_gym.core.problem import Problem, any_problem
from mec_gym.core.scenario_file import as_data
from mec_gym.core.streams import FIRST_TRAINING_SEED
from oracle.methods import SOLVERS

DEFAULT_EPISODES = 100
MAX_EPISODES = 1_000_000
MAX_SETTINGS = 1_000
MAX_RECORDS = 3_000_000  # a stored run of more could not be read again
_OPTIMA = OFFLINE_OPTIMUM, ONLINE_OPTIMUM

Agents = str | Sequence[Any] | Mapping[str, Any] | None
Schemes = dict[str, Scheme]  # by name


@dataclass(kw_only=True)
class Request:
    """The arguments of `bench` that decide the scores."""

    agents: Agents
    scenarios: Any
    instances: Any
    episodes: int | None
    seed: int
    time_limit: float | None
    parameters: Mapping[str, Any]
    sweep: Mapping[str, Sequence[Any]] = field(default_factory=dict)
    optimum: bool = True
    online_bound: bool = False
    brief: bool = False  # as in `compare`: only the main schemes by default, played in batches

    def __post_init__(self) -> None:
        self.seed = whole("seed", self.seed, 0, FIRST_TRAINING_SEED // 2)
        if self.episodes is not None:
            self.episodes = whole("episodes", self.episodes, 1, MAX_EPISODES)
        if self.time_limit is not None:
            self.time_limit = number("time_limit", self.time_limit, above=True)
        for name, values in self.sweep.items():
            is_list = isinstance(values, Sized) and not isinstance(values, str) and len(values) > 0
            if name in self.parameters or not is_list:
                raise InputError(
                    f"the sweep of {name} needs a list of values, and {name} not also set"
                )


def plan_experiment(request: Request) -> Experiment:
    """Check every argument and load every agent, before any episode is run."""
    drawn = _named_sources(request.scenarios, "scenario")
    given = _named_sources(request.instances, "instance")
    sources = [(name, {"scenario": each}) for name, each in drawn]
    sources += [(name, {"instance": any_problem(instance=each).instances}) for name, each in given]
    points = itertools.islice(itertools.product(*request.sweep.values()), MAX_SETTINGS + 1)
    grid = [dict(zip(request.sweep, map(_plain, point), strict=True)) for point in points]
    whole("the number of scenarios times swept values", len(sources) * len(grid), 1, MAX_SETTINGS)
    chosen = named_agents(request.agents)

    settings, run_id, paths = {}, uuid.uuid4(), set(paths_among(drawn + given))
    for base, source in sources:
        problems = [any_problem(**source, **request.parameters, **swept) for swept in grid]
        first = schemes.built_in(problems[0], chosen.values())
        found = {name: resolve(agent, base, run_id, first) for name, agent in chosen.items()}
        # By the name that the user gave it, each built-in scheme's own name.
        ours = {name: key for name in found for key in first if found[name] is first[key]}
        paths |= set(paths_among(chosen.items())) - ours.keys()
        for values, problem in zip(grid, problems, strict=True):
            swept = {key: as_data(each) if callable(each) else each for key, each in values.items()}
            label = ", ".join([base, *(f"{key}={value}" for key, value in swept.items())])
            if label in settings:
                raise InputError(f"the scenario {label!r} is given twice")
            asked = _asked(request, problem, base if request.sweep else None, found, ours)
            count = request.episodes or len(problem.instances) or DEFAULT_EPISODES
            seeds = range(request.seed, request.seed + count)
            has_bound = problem.scenario and SOLVERS[problem.model.name].online_bound
            with_bound = request.online_bound and bool(has_bound)
            players = _players(problem, asked, request.optimum)
            settings[label] = Setting(base, swept, problem, *players, seeds, with_bound)
    if all(set(setting.schemes) == set(setting.hidden) for setting in settings.values()):
        name, why = next(iter(next(iter(settings.values())).skipped.items()))
        raise InputError(f"{name}: {why}")
    _check_limits(settings.values())
    parameters = {name: _plain(value) for name, value in request.parameters.items()}
    return Experiment(
        settings, request.time_limit, request.brief, parameters, dict(sources), [*chosen], paths
    )


def _asked(
    request: Request, problem: Problem, swept_from: str | None, found: Schemes, ours: dict[str, str]
) -> Schemes:
    """The schemes that were named, after the default ones if those are wanted too."""
    known, asked = schemes.built_in(problem, ours.values(), swept_from), {}
    if not found or not (request.brief or ours):
        defaults = schemes.default_names(problem, request.brief, swept_from)
        asked = {name: known[name] for name in defaults if request.optimum or name not in _OPTIMA}
    for name, scheme in found.items():
        each = known[ours[name]] if name in ours else scheme
        asked[name] = each if ours.get(name) == name else replace(each, is_own=True)
    return asked


def _check_limits(settings: Collection[Setting]) -> None:
    """Refuse now what would otherwise end the run late, after earlier jobs had taken long."""
    count = sum(len(each.schemes) * len(each.seeds) for each in settings)
    whole("the number of scenarios times schemes times episodes", count, 1, MAX_RECORDS)
    for setting in settings:
        model, _ = setting.problem.model, setting.problem.counts  # This checks a cost function.
        if any(scheme.agent for scheme in setting.schemes.values()):
            model.layout(setting.problem)
        for name, scheme in setting.schemes.items():
            if scheme.load and (scheme.plan or "caching" in model.env_options):
                with about(name):
                    caching_of(sample_agent(scheme.load))
    for setting in settings:
        for instance in setting.problem.instances or [setting.problem.instance(setting.seeds[0])]:
            _ = instance.costs  # refuses parameters that overflow


def _plain(value: Any) -> Any:
    return value.tolist() if isinstance(value, np.ndarray | np.generic) else value


def _players(
    problem: Problem, asked: Schemes, with_optima: bool
) -> tuple[Schemes, tuple[str, ...], dict[str, str]]:
    """The schemes to run, those among them that were not asked for, and those that cannot run."""
    skipped = {name: why for name, each in asked.items() if (why := schemes.why_not(each, problem))}
    has_online = any(scheme.agent for scheme in asked.values())
    known = schemes.built_in(problem)
    wants_online = has_online and not schemes.why_not(known[ONLINE_OPTIMUM], problem)
    references = _OPTIMA[: 1 + wants_online] if with_optima else ()
    hidden = tuple(name for name in references if name not in asked)
    playing = {name: known[name] for name in hidden} | asked
    return {name: each for name, each in playing.items() if name not in skipped}, hidden, skipped


def paths_among(named: Iterable[tuple[str, Any]]) -> list[str]:
    """The names that are the very text that says where to find their agent or scenario."""
    return [n for n, each in named if isinstance(each, str | os.PathLike) and os.fspath(each) == n]


def _named_sources(given: Any, kind: str) -> list[tuple[str, Any]]:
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
        pairs = [split_name(a) if isinstance(a, str) else (_name(a), a) for a in listed]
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
