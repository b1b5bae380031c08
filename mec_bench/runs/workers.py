"""Running jobs here, on several cores, or on a Dask cluster."""

import itertools
import threading
from collections.abc import Iterable, Iterator
from concurrent.futures import BrokenExecutor
from dataclasses import dataclass

from mec_bench.runs.episodes import Job, Record, run_job
from mec_gym import InputError
from mec_gym.base.checks import whole

CONNECT_TIMEOUT_S = 10
_JOBS_IN_FLIGHT = 1_000
_ONE_AT_A_TIME = threading.Lock()  # threads of one worker would share the global random state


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
            return _on_cluster(iter(jobs), self.scheduler)
        return map(run_job, jobs) if self.processes == 1 else _on_cores(jobs, self.processes)


def _on_cores(jobs: Iterable[Job], processes: int) -> Iterator[list[Record]]:
    import joblib

    parallel = joblib.Parallel(processes, return_as="generator_unordered", batch_size=1)
    try:
        yield from parallel(joblib.delayed(run_job)(job) for job in jobs)
    except BrokenExecutor as error:
        raise InputError(
            "a worker process died or could not load its job, as when an agent crashes or "
            f"memory runs out ({type(error).__name__}); stored results can be resumed"
        ) from error


def _on_cluster(jobs: Iterator[Job], address: str) -> Iterator[list[Record]]:
    """The scheduler runs a dead worker's jobs again; each result is still taken once."""
    try:
        import distributed
    except ModuleNotFoundError:
        raise InputError(
            "a scheduler needs the cluster extra; "
            'in a clone of mec-gym, run: pip install ".[cluster]"'
        ) from None
    try:
        client = distributed.Client(address, timeout=CONNECT_TIMEOUT_S, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"no Dask scheduler answers at {address!r}: {error}") from None
    with client:
        running = distributed.as_completed(loop=client.loop)

        def submit(count: int) -> None:
            for job in itertools.islice(jobs, count):
                running.add(client.submit(_run_packed, _pack(job), pure=False))

        submit(_JOBS_IN_FLIGHT)
        for future in running:
            try:
                records = future.result()
            except distributed.KilledWorker as error:
                raise InputError(f"a job killed every worker that ran it: {error}") from None
            yield records
            submit(1)


def _pack(job: Job) -> bytes:
    """Dask would take dataclasses apart and rebuild them, so jobs travel as bytes."""
    import cloudpickle

    return cloudpickle.dumps(job)


def _run_packed(packed: bytes) -> list[Record]:
    import cloudpickle

    with _ONE_AT_A_TIME:
        return run_job(cloudpickle.loads(packed))
