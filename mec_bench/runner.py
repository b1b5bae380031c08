"""`compare` and `bench`."""

import contextlib
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

from mec_bench.results import Results
from mec_bench.runs.episodes import Record
from mec_bench.runs.experiment import Agents, Experiment, plan_experiment
from mec_bench.runs.store import new_run, open_store
from mec_bench.runs.workers import check_jobs, run_jobs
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
    scenarios = [scenario or "paper"] if instance is None else []
    instances = {"instances": instance} if isinstance(instance, list | tuple) else instance
    experiment = plan_experiment(
        agents,
        scenarios,
        instances,
        episodes,
        seed,
        {},
        time_limit,
        parameters,
        True,
    )
    return _run(experiment, None, jobs, None, progress)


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
    if not scenarios and not instances:
        scenarios = list(SCENARIOS)
    experiment = plan_experiment(
        agents,
        scenarios,
        instances,
        episodes,
        seed,
        sweep or {},
        time_limit,
        parameters,
        False,
    )
    return _run(experiment, out, jobs, scheduler, progress)


def _run(
    experiment: Experiment,
    out: FilePath | None,
    jobs: int,
    scheduler: str | None,
    progress: Progress | None,
) -> Results:
    processes, run = check_jobs(jobs), new_run(experiment.describe())
    total = sum(len(each.schemes) * len(each.seeds) for each in experiment.settings.values())
    records: list[Record] = []
    with contextlib.ExitStack() as stack:
        save = None
        if out is not None:
            run, records, save = stack.enter_context(open_store(Path(out), run))
        done = {(record.scenario, record.agent, record.seed) for record in records}
        if progress:
            progress(len(records), total)
        for scored in run_jobs(experiment.jobs(done), processes, scheduler):
            if save:
                save(scored)
            records += scored
            if progress:
                progress(len(records), total)
        results = Results(run, tuple(records))
        if out is not None:
            results.write_report(out)
    return results
