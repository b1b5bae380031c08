"""What a run consists of: problems, schemes and seeds."""

import itertools
from collections.abc import Collection, Container, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from baselines.schemes import ONLINE_OPTIMUM, Scheme
from mec_bench.runs.episodes import Job
from mec_bench.runs.records import ONLINE_BOUND, Key
from mec_gym import __version__
from mec_gym.core.models import MODELS
from mec_gym.core.problem import Problem
from mec_gym.core.scenario_file import as_data
from mec_gym.scenarios.scenario import SUITE_VERSION
from oracle.methods import SOLVERS

LONG_EPISODE = 10_000  # tasks; past this, each scheme's run is saved as soon as it ends
BATCH_EPISODES, BATCH_LOOKAHEAD, BATCH_CELLS = 100, 50, 240_000  # cells are tasks times programs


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
    with_bound: bool = False

    @property
    def work(self) -> list[str]:
        """The agents of its records."""
        return [*self.schemes, *[ONLINE_BOUND] * self.with_bound]

    def describe(self) -> dict[str, Any]:
        """JSON data that decides the scores, apart from the code."""
        given, kind = self.problem.instances, None
        if self.with_bound and (bound := SOLVERS[self.problem.model.name].online_bound):
            kind = "exact" if bound(self.problem.scenario).exact else "relaxed"
        return {
            "model": self.problem.model.name,
            "base": self.base,
            "swept": self.swept,
            "parameters": self.problem.describe(),
            "drawn": given[0].source.get("drawn") if given else None,
            "users": getattr(self.problem.sample, "num_users", 1),
            "first_seed": self.seeds.start,
            "episodes": len(self.seeds),
            "agents": {name: scheme.describe() for name, scheme in self.schemes.items()},
            "online_bound": kind,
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
    parameters: dict[str, Any]  # those that were set for every scenario
    sources: Mapping[str, Mapping[str, Any]]  # by `base`, the scenario or the instances
    named: Sequence[str]  # the agents that the user named
    paths: Collection[str]  # the names of agents and scenarios that are paths, and not labels

    def describe(self) -> dict[str, Any]:
        """The `settings` of run.json."""
        changed = {name: as_data(value) for name, value in self.parameters.items()}
        scenarios = {name: s.describe() | {"set": changed} for name, s in self.settings.items()}
        return {
            "mec_gym": __version__,
            "suite": SUITE_VERSION,
            **{f"{name}_suite": model.suite_version for name, model in MODELS.items()},
            "time_limit": self.time_limit,
            "paths": sorted(self.paths),
            "scenarios": scenarios,
        }

    @property
    def own_agents(self) -> list[str]:
        """The names of the user's schemes."""
        schemes = (item for setting in self.settings.values() for item in setting.schemes.items())
        return list(dict.fromkeys(name for name, scheme in schemes if scheme.is_own))

    def own_scheme(self, agent: str, base: str) -> Scheme | None:
        """The user's scheme of this name, if this run has it for the scenario of that `base`."""
        for setting in self.settings.values():
            scheme = setting.schemes.get(agent)
            if scheme and scheme.is_own and (setting.base == base or not scheme.per_scenario):
                return scheme
        return None

    def keys(self) -> Iterator[Key]:
        """Every episode to be scored."""
        for name, setting in self.settings.items():
            yield from itertools.product([name], setting.work, setting.seeds)

    def jobs(self, wanted: Container[Key], in_parallel: bool = True) -> Iterator[Job]:
        """The work of scoring these episodes. Smaller batches keep parallel workers busy."""
        most = BATCH_EPISODES // 2 if in_parallel else BATCH_EPISODES
        for name, setting in self.settings.items():
            for seeds in self._batches(setting, most):
                source = setting.problem.scenario or setting.problem.instance(seeds[0])
                todo = [agent for agent in setting.work if (name, agent, seeds[0]) in wanted]
                groups = [[agent] for agent in todo] if source.num_tasks > LONG_EPISODE else [todo]
                for group in filter(None, groups):
                    yield Job(
                        scenario=name,
                        source=source,
                        lookahead=setting.problem.lookahead,
                        seeds=seeds,
                        schemes={a: setting.schemes[a] for a in group if a != ONLINE_BOUND},
                        time_limit=self.time_limit,
                        with_timeline=seeds[0] == setting.seeds[0],
                        with_bound=ONLINE_BOUND in group,
                        with_regret=ONLINE_OPTIMUM in setting.schemes,
                    )

    def _batches(self, setting: Setting, most: int) -> list[range]:
        """The seeds of each job. The first stands alone, since it alone gets a timeline."""
        problem, seeds, size = setting.problem, setting.seeds, 1
        batched = self.side_by_side and any(each.batch for each in setting.schemes.values())
        if batched and problem.scenario and problem.lookahead <= BATCH_LOOKAHEAD:
            cells = problem.scenario.num_tasks * problem.num_programs
            size = min(max(1, BATCH_CELLS // cells), most)
        return [seeds[:1], *(seeds[at : at + size] for at in range(1, len(seeds), size))]
