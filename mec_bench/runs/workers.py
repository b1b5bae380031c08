"""Running jobs here, on several cores, or on a Dask cluster."""

import math
import warnings
from collections.abc import Iterable, Iterator
from concurrent.futures import BrokenExecutor
from dataclasses import dataclass, replace

from mec_bench.runs.cluster import on_cluster
from mec_bench.runs.episodes import Job, fingerprints_of, run_job
from mec_bench.runs.records import Record
from mec_gym import InputError
from mec_gym.core.checks import whole
from mec_gym.core.models import model_of
from mec_gym.core.seeding import UNSEEDED

_DRAWS_ON_IMPORT = (
    "If your code draws random numbers when it is imported, seed them, or name it as file.py:name"
)


def check_jobs(processes: int) -> int:
    """A number of processes, where -1 is one per core."""
    if whole("jobs", processes, -1, 1024) == 0:
        raise InputError("jobs must be at least 1, or -1 for every core")
    return int(processes)


@dataclass
class Workers:
    """Where jobs run: in this many processes, or at the address of a Dask scheduler."""

    processes: int
    scheduler: str | None = None

    def __post_init__(self) -> None:
        self.processes = check_jobs(self.processes)
        self._checked_scenarios, self._checked_agents = set[str](), set[str]()

    def run(self, jobs: Iterable[Job]) -> Iterator[list[Record]]:
        """Yield each job's records as it ends, in any order.

        Users' code that does not repeat itself is refused. To find it, this process plays one
        episode of each user's agent again, and draws one instance of each scenario again.
        """
        firsts: dict[tuple[str, str], Job] = {}  # by scenario and agent

        def noted(job: Job) -> Job:
            for agent in job.schemes:
                firsts.setdefault((job.scenario, agent), job)
            return job

        for records in self._run(map(noted, jobs)):
            for record in records:
                job = firsts.get((record.scenario, record.agent))
                if job is None or record.seed != job.seeds[0] or record.error:
                    continue
                if record.scenario not in self._checked_scenarios and self != Workers(1):
                    _check_instance(job, record)
                if record.agent not in self._checked_agents:
                    _check_agent(job, record)
                self._checked_scenarios.add(record.scenario)
                self._checked_agents.add(record.agent)
            yield records

    def _run(self, jobs: Iterator[Job]) -> Iterator[list[Record]]:
        if self.scheduler is not None:
            return on_cluster(jobs, self.scheduler)
        return map(run_job, jobs) if self.processes == 1 else _on_cores(jobs, self.processes)


def _check_instance(job: Job, record: Record) -> None:
    scenario = job.drawn_from
    instance = model_of(scenario).generate(scenario, record.seed) if scenario else job.source
    if fingerprints_of(instance) != record.fingerprints:
        raise InputError(
            f"seed {record.seed} of {record.scenario} gives another instance in a worker than "
            f"here. {_DRAWS_ON_IMPORT}"
        )


def _check_agent(job: Job, record: Record) -> None:
    """With a time limit, the user has accepted that results depend on the machine."""
    scheme = job.schemes[record.agent]
    if scheme.load is None or job.time_limit is not None:
        return
    scheme.load.forget()
    alone = replace(job, seeds=job.seeds[:1], schemes={record.agent: scheme})
    (again,) = run_job(replace(alone, with_bound=False, with_regret=False, with_timeline=False))
    if again.error or not math.isclose(again.tec or 0, record.tec or 0, rel_tol=1e-9):
        raise InputError(
            f"the agent {record.agent!r} does not repeat itself: seed {record.seed} of "
            f"{record.scenario} cost {record.tec}, and then {again.error or again.tec}. "
            f"{UNSEEDED}. {_DRAWS_ON_IMPORT}. If it stops by the clock, give a time limit"
        )


def _on_cores(jobs: Iterable[Job], processes: int) -> Iterator[list[Record]]:
    import joblib

    # The caller's `joblib.parallel_config` must not change a score. Threads would share the global
    # random state, and a large array would reach the agent as a read-only map.
    with joblib.parallel_config(backend="loky", prefer=None, require=None, max_nbytes=None):
        parallel = joblib.Parallel(processes, return_as="generator_unordered", batch_size=1)
    ended = parallel(map(joblib.delayed(run_job), jobs))
    try:
        while (records := next(ended, None)) is not None:
            yield records
    except BrokenExecutor as error:
        raise InputError(
            "a worker process died or could not load its job, as when an agent crashes or "
            f"memory runs out ({type(error).__name__}); stored results can be resumed"
        ) from error
    finally:  # After a refusal, joblib would warn that the other jobs were cancelled.
        with warnings.catch_warnings(action="ignore"):
            ended.close()
