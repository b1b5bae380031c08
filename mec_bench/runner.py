"""`compare` and `bench`."""

import contextlib
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

from mec_bench.results import Results
from mec_bench.runs.episodes import Record
from mec_bench.runs.naming import Agents
from mec_bench.runs.planning import Request, plan_experiment
from mec_bench.runs.store import new_run, open_store
from mec_bench.runs.workers import Workers
from mec_gym import SCENARIOS, InputError
from mec_gym.base.files import FilePath
from mec_gym.base.streams import FIRST_EVALUATION_SEED
from mec_gym.scenarios.lookup import ScenarioLike
from mec_gym.scenarios.problem import InstancesLike

QUICK_EPISODES = 4

Progress = Callable[[int, int], None]


def compare(
    agents: Agents = None,
    *,
    scenario: ScenarioLike | None = None,
    instance: InstancesLike | None = None,
    episodes: int | None = None,
    seed: int = FIRST_EVALUATION_SEED,
    time_limit: float | None = None,
    jobs: int = 1,
    progress: Progress | None = None,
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
    request = Request(
        agents=agents,
        scenarios=[scenario or "paper"] if instance is None else [],
        instances={"instances": instance} if isinstance(instance, list | tuple) else instance,
        episodes=episodes,
        seed=seed,
        time_limit=time_limit,
        parameters=parameters,
        brief=True,
    )
    return _run(request, Workers(jobs), progress)


def bench(
    agents: Agents = None,
    *,
    scenarios: Sequence[ScenarioLike] | Mapping[str, ScenarioLike] | None = None,
    instances: Sequence[InstancesLike] | Mapping[str, InstancesLike] | None = None,
    episodes: int | None = None,
    seed: int = FIRST_EVALUATION_SEED,
    sweep: Mapping[str, Sequence[Any]] | None = None,
    time_limit: float | None = None,
    out: FilePath | None = None,
    jobs: int = 1,
    scheduler: str | None = None,
    progress: Progress | None = None,
    **parameters: Any,
) -> Results:
    """Score agents on the suite, or on other scenarios and traces. All play the same instances.

    Args:
        agents: A list, or a dict by name, of built-in names, saved agents' paths,
            `file.py:Name`, `module:Name`, functions, classes or objects. Unless one of them is
            built in, all the built-in schemes are added.
        scenarios: Names, TOML files or `Scenario`s. By default the suite, unless there are
            `instances`.
        instances: Instance files, folders of episodes or `Instance`s.
        episodes: Per scenario; by default 100, or each given instance once.
        seed: The first of consecutive seeds. The default is the suite's.
        sweep: Values to try per parameter; every combination is run.
        time_limit: Seconds for each offline solve. Results then depend on the machine.
        out: A folder for the results and the report. Running again resumes.
        jobs: Processes to use; -1 is one per core.
        scheduler: Instead, the address of a Dask scheduler.
        progress: Called with the episodes scored and the number in all.
        parameters: Changes to every scenario.
    """
    request = Request(
        agents=agents,
        scenarios=scenarios if scenarios or instances else list(SCENARIOS),
        instances=instances,
        episodes=episodes,
        seed=seed,
        sweep=sweep or {},
        time_limit=time_limit,
        parameters=parameters,
    )
    return _run(request, Workers(jobs, scheduler), progress, out)


def _run(
    request: Request, workers: Workers, progress: Progress | None, out: FilePath | None = None
) -> Results:
    experiment = plan_experiment(request)
    run = new_run(experiment.describe())
    total = sum(len(each.schemes) * len(each.seeds) for each in experiment.settings.values())
    records: list[Record] = []
    with contextlib.ExitStack() as stack:
        save = None
        if out is not None:
            run, records, save = stack.enter_context(open_store(Path(out), run))
        done = {(record.scenario, record.agent, record.seed) for record in records}
        if progress:
            progress(len(records), total)
        for scored in workers.run(experiment.jobs(done)):
            if save:
                save(scored)
            records += scored
            if progress:
                progress(len(records), total)
        results = Results(run, tuple(records))
        if out is not None:
            results.write_report(out)
    return results
