"""The simulations of section VI."""

import itertools
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

import oracle
from mec_bench.runner import bench
from mec_bench.runs.planning import paths_among
from mec_gym import InputError, Instance, generate
from mec_gym.core.arrays import Floats
from mec_gym.core.streams import FIRST_EVALUATION_SEED

SCHEMES = ("optimal", "altmin", "cache-oblivious", "popular-cache")
TASK_COUNTS = (100, 200, 300, 400, 500, 600)
SWEEPS: dict[str, tuple[float, ...]] = {
    "generation_s": (0.5, 1, 1.5, 2, 2.5, 3, 3.5, 4, 4.5),
    "cache_capacity": (2, 3, 4, 5, 6),
    "path_loss_exponent": (2, 2.2, 2.4, 2.6, 2.8, 3),
    "beta": (0.05, 0.1, 0.15, 0.2, 0.25, 0.3),
    "num_tasks": TASK_COUNTS,
}
TRADE_OFF_BETAS = (0.02, 0.05, 0.1, 0.15, 0.2, 0.3, 0.4, 0.5, 0.6, 0.75, 0.9, 1)
ILP_SHARES = {"altmin-paper": 0.1, "ilp": 0.45, "ilp-paper": 0.45}  # of the time budget

Named = Mapping[str, Any]  # schemes as `bench` takes them, by name
Sweep = dict[str, dict[str, Floats]]  # [scheme][field] of shape (values, runs)


class Timing(NamedTuple):
    """One method at one size."""

    method: str
    num_tasks: int
    seconds: Floats  # of each run that finished, or of the one that did not
    timed_out: bool


@dataclass(frozen=True)
class Measurements:
    """Per-run numbers behind every figure and claim."""

    sweeps: dict[str, Sweep]
    trade_off: Sweep
    altmin: dict[str, Floats]  # [statistic] of shape (TASK_COUNTS, 2 * runs)
    timings: list[Timing]
    optima: list[oracle.Solution]  # at Table I
    added: dict[str, Sweep]  # the user's schemes, which play no part in the claims
    paths: Sequence[str] = ()  # the names among those that are paths


def measure(
    runs: int, ilp_budget_s: float, jobs: int, progress: Callable[[int, int], None], agents: Named
) -> Measurements:
    """Run everything, on the evaluation seeds."""
    methods = ["dp", "altmin", *(ILP_SHARES if ilp_budget_s else ())]
    total = len(SWEEPS) + 1 + len(TASK_COUNTS) * (1 + len(methods))
    stages = iter(range(1, total + 1))
    progress(0, total)

    def counted(result: Any) -> Any:
        progress(next(stages), total)
        return result

    sweeps, added, papers = {}, {}, {name: name for name in SCHEMES}
    for name, values in SWEEPS.items():
        found = counted(_sweep(name, values, papers | dict(agents), runs, jobs))
        sweeps[name], added[name] = {scheme: found.pop(scheme) for scheme in SCHEMES}, found
    trade_off = counted(_sweep("beta", TRADE_OFF_BETAS, {"optimal": "optimal"}, runs, jobs))
    counts = [counted(_altmin_statistics(2 * runs, tasks)) for tasks in TASK_COUNTS]
    altmin = {name: np.array([each[name] for each in counts]) for name in counts[0]}
    optima = [oracle.solve(instance) for instance in instances(runs)]
    cases = itertools.product(methods, TASK_COUNTS)
    timings = [counted(_time(method, tasks, 2 * runs, ilp_budget_s)) for method, tasks in cases]
    paths = paths_among(agents.items())
    return Measurements(sweeps, trade_off, altmin, timings, optima, added, paths)


def _altmin_statistics(runs: int, num_tasks: int) -> dict[str, list[float]]:
    found = [oracle.solve(each, "altmin").statistics for each in instances(runs, num_tasks)]
    return {name: [each[name] for each in found] for name in found[0]}


def instances(runs: int, num_tasks: int = 400) -> Iterator[Instance]:
    """Table I's evaluation instances."""
    return (generate(seed=FIRST_EVALUATION_SEED + run, num_tasks=num_tasks) for run in range(runs))


def _sweep(name: str, values: Sequence[float], schemes: Named, runs: int, jobs: int) -> Sweep:
    grid = {name: values}
    results = bench(
        schemes, scenarios=["paper"], episodes=runs, sweep=grid, online_bound=False, jobs=jobs
    )
    point = {label: index for index, label in enumerate(results.run["settings"]["scenarios"])}
    fields = ("tec", "delay_s", "energy_j", "offload_share")
    sweep = {each: {field: np.empty((len(values), runs)) for field in fields} for each in schemes}
    for record in results.records:
        if record.error:
            kind = oracle.SolverError if record.agent in SCHEMES else InputError
            raise kind(f"{record.agent} failed on {record.scenario}: {record.error}")
        for field, table in sweep.get(record.agent, {}).items():
            table[point[record.scenario], record.seed - FIRST_EVALUATION_SEED] = record.score(field)
    return sweep


def _time(method: str, num_tasks: int, runs: int, budget_s: float) -> Timing:
    """As many runs as fit in its share of the budget. A cut-off run counts only if it is first."""
    share_s = budget_s * ILP_SHARES[method] / len(TASK_COUNTS) if method in ILP_SHARES else None
    seconds: list[float] = []
    for instance in instances(runs, num_tasks):
        left_s = None if share_s is None else share_s - sum(seconds)
        if left_s is not None and seconds and left_s < 2 * max(seconds):
            break
        started = time.perf_counter()
        solution = oracle.solve(instance, method, time_limit=left_s)
        elapsed_s = time.perf_counter() - started
        # A heuristic proves nothing, but one that ends well within its limit was not cut off.
        finished = solution.optimal or (method == "altmin-paper" and 2 * elapsed_s < (left_s or 0))
        if left_s is not None and not finished:
            return Timing(method, num_tasks, np.array(seconds or [elapsed_s]), not seconds)
        seconds.append(elapsed_s)
    return Timing(method, num_tasks, np.array(seconds), False)
