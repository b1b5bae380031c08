"""Running jobs here, on several cores, or on a Dask cluster."""

from collections.abc import Iterable, Iterator
from concurrent.futures import BrokenExecutor
from dataclasses import dataclass

from mec_bench.runs.cluster import on_cluster
from mec_bench.runs.episodes import Job, run_job
from mec_bench.runs.records import Record
from mec_gym import InputError
from mec_gym.core.checks import whole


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

    def run(self, jobs: Iterable[Job]) -> Iterator[list[Record]]:
        """Yield each job's records as it ends, in any order."""
        if self.scheduler is not None:
            return on_cluster(iter(jobs), self.scheduler)
        return map(run_job, jobs) if self.processes == 1 else _on_cores(jobs, self.processes)


def _on_cores(jobs: Iterable[Job], processes: int) -> Iterator[list[Record]]:
    import joblib

    # The caller's `joblib.parallel_config` must not change a score. Threads would share the global
    # random state, and a large array would reach the agent as a read-only map.
    with joblib.parallel_config(backend="loky", prefer=None, require=None, max_nbytes=None):
        parallel = joblib.Parallel(processes, return_as="generator_unordered", batch_size=1)
    try:
        yield from parallel(map(joblib.delayed(run_job), jobs))
    except BrokenExecutor as error:
        raise InputError(
            "a worker process died or could not load its job, as when an agent crashes or "
            f"memory runs out ({type(error).__name__}); stored results can be resumed"
        ) from error
