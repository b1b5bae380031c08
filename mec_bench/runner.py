"""`compare` and `bench`."""

import itertools
import sys
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from mec_bench.reports.results import Results
from mec_bench.runs import growth, reuse
from mec_bench.runs.experiment import Experiment
from mec_bench.runs.planning import Agents, Request, plan_experiment
from mec_bench.runs.records import ONLINE_BOUND, Instances, Key, Record, check_paired
from mec_bench.runs.store import append_records, new_run, open_store, read_store, write_store
from mec_bench.runs.workers import Workers
from mec_gym import InputError
from mec_gym.core.checks import one_of
from mec_gym.core.files import FilePath, about
from mec_gym.core.lookup import ScenarioLike
from mec_gym.core.models import MODELS, code_parameters
from mec_gym.core.problem import InstancesLike
from mec_gym.core.scenario_file import as_data, own_scenario
from mec_gym.core.streams import FIRST_EVALUATION_SEED

QUICK_EPISODES = 4
_GIVEN = "given instances, which have no known distribution"

Progress = Callable[[int, int], None] | None


def compare(
    agents: Agents = None,
    *,
    scenario: ScenarioLike | None = None,
    instance: InstancesLike | None = None,
    episodes: int | None = None,
    seed: int = FIRST_EVALUATION_SEED,
    time_limit: float | None = None,
    optimum: bool = True,
    online_bound: bool = False,
    jobs: int = 1,
    progress: Progress = None,
    **parameters: Any,
) -> Results:
    """Score the agents, or the main built-in schemes, on one scenario or set of instances.

    The arguments are those of `bench`. By default it plays 100 episodes of the paper's scenario.

    >>> results = compare(["lru", "local"], episodes=3)
    >>> list(results.summary["scenarios"]["paper"]["agents"])
    ['local', 'lru']
    """
    if scenario is not None and instance is not None:
        raise InputError("give a scenario or an instance, not both")
    scenarios = [scenario] if scenario else _own(parameters) or ["paper"]
    request = Request(
        agents=agents,
        scenarios=scenarios if instance is None else [],
        instances={"instances": instance} if isinstance(instance, list | tuple) else instance,
        episodes=episodes,
        seed=seed,
        time_limit=time_limit,
        optimum=optimum,
        online_bound=online_bound,
        parameters=parameters,
        brief=True,
    )
    workers, experiment = Workers(jobs), plan_experiment(request)
    (setting,) = experiment.settings.values()
    if online_bound and not setting.with_bound:
        kind = setting.problem.model.title if instance is None else _GIVEN
        warnings.warn(f"there is no online bound for {kind}", stacklevel=2)
    return _run(experiment, workers, progress)


def bench(
    agents: Agents = None,
    *,
    suite: str = "single",
    scenarios: Sequence[ScenarioLike] | Mapping[str, ScenarioLike] | None = None,
    instances: Sequence[InstancesLike] | Mapping[str, InstancesLike] | None = None,
    episodes: int | None = None,
    seed: int = FIRST_EVALUATION_SEED,
    sweep: Mapping[str, Sequence[Any]] | None = None,
    time_limit: float | None = None,
    optimum: bool = True,
    online_bound: bool = True,
    out: FilePath | None = None,
    replace: str | Sequence[str] = (),
    jobs: int = 1,
    scheduler: str | None = None,
    progress: Progress = None,
    **parameters: Any,
) -> Results:
    """Score agents on the suite, or on other scenarios and traces. All play the same instances.

    Args:
        agents: A list, or a dict by name, of built-in names, saved agents' paths,
            `file.py:Name`, `module:Name`, functions, classes or objects. Unless one of them is
            built in, all the built-in schemes are added.
        suite: The model whose suite is run if no `scenarios` or `instances` are given.
        scenarios: Names, TOML files or `Scenario`s, of any model.
        instances: Instance or network files, folders of episodes, `Instance`s or `Network`s.
        episodes: Per scenario; by default 100, or each given instance once.
        seed: The first of consecutive seeds. The default is the suite's.
        sweep: Values to try per parameter; every combination is run.
        time_limit: Seconds for each offline solve. Results then depend on the machine.
        optimum: If false, the optima and the online bound are skipped, so there are no gaps.
        online_bound: Whether to bound every online policy's mean, in each generated scenario of
            a single user or a network.
        out: A folder for the results and the report. Running again scores only what it lacks,
            and returns all that it holds.
        replace: Names of agents or built-in schemes whose stored rows give way to new ones.
        jobs: Processes to use; -1 is one per core.
        scheduler: Instead, the address of a Dask scheduler.
        progress: Called with the episodes scored and the number in all.
        parameters: Changes to every scenario. With `costs`, a cost function, the default is one
            slotted scenario of that function, and its keywords can be set and swept.
    """
    whole_suite = list(MODELS[one_of("suite", suite, MODELS)].suite)
    default = _own({**parameters, **(sweep or {})}) or whole_suite
    request = Request(
        agents=agents,
        scenarios=scenarios if scenarios or instances else default,
        instances=instances,
        episodes=episodes,
        seed=seed,
        sweep=sweep or {},
        time_limit=time_limit,
        optimum=optimum,
        online_bound=online_bound and optimum,
        parameters=parameters,
    )
    workers, experiment = Workers(jobs, scheduler), plan_experiment(request)
    if out is None:
        if replace:
            raise InputError("--replace needs the folder of the results, as --out")
        return _run(experiment, workers, progress)
    folder, replaced = Path(out), [replace] if isinstance(replace, str) else replace
    with open_store(folder, new_run(experiment.describe())):
        return _grow(folder, replaced, experiment, workers, progress)


def _own(parameters: Mapping[str, Any]) -> dict[str, Any]:
    """If a cost function is given, the scenario of all defaults, named after that function."""
    given = (as_data(parameters[name]) for name in code_parameters() if name in parameters)
    names = (each.rpartition(":")[2] if isinstance(each, str) else "own" for each in given)
    return {name.rpartition(".")[2]: own_scenario(parameters) for name in names}


def _run(experiment: Experiment, workers: Workers, progress: Progress) -> Results:
    scored = _score(experiment, set(experiment.keys()), [], workers, progress)
    records = tuple(itertools.chain.from_iterable(scored))
    return Results(new_run(experiment.describe()), records, failed=_failed(experiment, records))


def _grow(
    folder: Path, replaced: Sequence[str], given: Experiment, workers: Workers, progress: Progress
) -> Results:
    """Nothing stored is touched until every check has passed."""
    stored = growth.Stored(*read_store(folder))
    with about(folder):
        reuse.check_release(stored)
        reuse.check_settings(given, stored)
        asked = growth.widened(given, stored)
        whole = growth.with_stored_scenarios(asked, stored)
        today = reuse.check_instances(whole, stored)
        kept = growth.without(growth.without_stale_bounds(stored, today), replaced, asked, whole)
        reuse.check_agents(whole, kept, today, workers)
    run = growth.joined_run(asked, kept)
    records = [growth.confirmed(record, today) for record in kept.records]
    write_store(folder, run, records)
    reused = sum(record.agent != ONLINE_BOUND for record in records)
    print(f"Reused {reused:,} stored episodes.", file=sys.stderr)
    # A built-in scheme that is replaced plays again in the folder's other scenarios too.
    wanted = set(asked.keys()) | {r.key for r in stored.records if r.agent not in asked.own_agents}
    for scored in _score(whole, wanted, records, workers, progress):
        append_records(folder, scored)
        records += scored
    results = Results(run, tuple(records), reused, failed=_failed(given, records))
    results.write_report(folder)
    return results


def _failed(experiment: Experiment, records: Sequence[Record]) -> tuple[str, ...]:
    """The agents that the user named, and that failed every episode of this run's scenarios."""
    played = [record for record in records if record.scenario in experiment.settings]
    failed = {r.agent for r in played if r.error} - {r.agent for r in played if not r.error}
    return tuple(agent for agent in experiment.named if agent in failed)


def _score(
    experiment: Experiment, keys: set[Key], done: list[Record], workers: Workers, progress: Progress
) -> Iterator[list[Record]]:
    """The records that are missing, job by job. None is of another instance than an earlier one."""
    missing = keys - {record.key for record in done}
    seen: Instances = {}
    check_paired(done, seen)
    count, progress = len(keys) - len(missing), progress or (lambda *_: None)
    progress(count, len(keys))
    for scored in workers.run(experiment.jobs(missing, in_parallel=workers != Workers(1))):
        check_paired(scored, seen)
        yield scored
        count += len(scored)
        progress(count, len(keys))
