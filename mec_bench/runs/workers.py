"""Running jobs here, on several cores, or on a Dask cluster."""

import contextlib
import tempfile
import threading
from collections.abc import Iterable, Iterator
from concurrent.futures import BrokenExecutor
from dataclasses import dataclass
from pathlib import Path

from mec_bench.runs.cluster import on_cluster
from mec_bench.runs.episodes import Job, Record, run_job
from mec_gym import InputError
from mec_gym.base.checks import whole
from mec_gym.base.compile_notices import announce_compiling, on_compiling

_LOOK_EVERY_S = 0.2  # for a sign that a worker is compiling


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
        with _watched_sign() as sign:
            yield from parallel(joblib.delayed(_run_with_sign)(job, sign) for job in jobs)
    except BrokenExecutor as error:
        raise InputError(
            "a worker process died or could not load its job, as when an agent crashes or "
            f"memory runs out ({type(error).__name__}); stored results can be resumed"
        ) from error


def _run_with_sign(job: Job, sign: Path) -> list[Record]:
    def leave_sign() -> None:
        with contextlib.suppress(OSError):  # no job should fail for want of a notice
            sign.touch()

    with on_compiling(leave_sign):
        return run_job(job)


@contextlib.contextmanager
def _watched_sign() -> Iterator[Path]:
    """A file for workers to create when they compile, which is then announced in this process."""
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        sign, finished = Path(folder, "compiling"), threading.Event()

        def watch() -> None:
            while not (sign.exists() or finished.is_set()):
                finished.wait(_LOOK_EVERY_S)
            if sign.exists():
                announce_compiling()

        watcher = threading.Thread(target=watch, daemon=True)
        watcher.start()
        try:
            yield sign
        finally:
            finished.set()
            watcher.join()
