"""How long the commands take, and a small exact solve."""

import os
import statistics
import subprocess
import sys
import tempfile
import time

SEED = 1_000_000


def _command_s(*arguments: str, cache: str | None = None) -> float:
    """The whole process. It starts in an empty folder, where no other checkout can be found."""
    environment = dict(os.environ) | ({"NUMBA_CACHE_DIR": cache} if cache else {})
    environment.pop("PYTHONDONTWRITEBYTECODE", None)
    command = [sys.executable, *["-m", "mec_bench"] * (arguments[0] != "-c"), *arguments]
    with tempfile.TemporaryDirectory() as empty:
        started = time.perf_counter()
        subprocess.run(command, env=environment, cwd=empty, check=True, capture_output=True)
        return time.perf_counter() - started


def _usual_s(*arguments: str, runs: int) -> float:
    """The median, after a run that fills the caches."""
    _command_s(*arguments)
    return statistics.median(_command_s(*arguments) for _ in range(runs))


def help_text() -> dict[str, float]:
    return {"seconds": _usual_s("--help", runs=7)}


def import_time() -> dict[str, float]:
    return {"seconds": _usual_s("-c", "import mec_gym", runs=3)}


def compare_warm() -> dict[str, float]:
    """`mec-gym compare`, with its machine code kept from an earlier run."""
    return {"seconds": _usual_s("compare", runs=3)}


def compare_cold() -> dict[str, float]:
    """`mec-gym compare`, with everything to compile."""
    _command_s("scenario")  # Python's own bytecode is written at installation
    with tempfile.TemporaryDirectory() as cache:
        return {"seconds": _command_s("compare", cache=cache)}


def once(words: str) -> dict[str, float]:
    """A command, with whatever is left to compile."""
    return {"seconds": _command_s(*words.split())}


def exact_solve() -> dict[str, float]:
    """From a fresh instance of 600 tasks to an evaluated plan: the median of 201."""
    import mec_gym
    import oracle

    seconds = []
    for instance in [mec_gym.generate(seed=SEED + run, num_tasks=600) for run in range(202)]:
        started = time.perf_counter()
        oracle.solve(instance)
        seconds.append(time.perf_counter() - started)
    return {"seconds": statistics.median(seconds[1:])}  # the first one loads the machine code
