"""Measuring time and memory, and doing so in a process of its own."""

import multiprocessing
import sys
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

CLOCK_TICKS_S = 0.2  # Windows counts processor time in steps of 16 ms


def processor_seconds(work: Callable[[], object]) -> float:
    """The mean time of the work, repeated until the clock can tell."""
    started, repeats = time.process_time(), 0
    while (elapsed := time.process_time() - started) < CLOCK_TICKS_S:
        work()
        repeats += 1
    return elapsed / repeats


def peak_gb() -> float:
    """NaN on Windows. On Linux, ru_maxrss is inherited from the parent, but VmHWM is not."""
    if sys.platform == "win32":
        return float("nan")
    if sys.platform == "linux":
        return int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0]) * 1024 / 1e9
    import resource

    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e9


def apart(function: Callable[..., Any], *arguments: Any, **keywords: Any) -> Any:
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *arguments, **keywords).result()
