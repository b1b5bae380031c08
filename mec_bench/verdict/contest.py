"""Whether an instance leaves anything to decide, from the optimum of a sample of it."""

from dataclasses import dataclass

import numpy as np

import oracle
from mec_gym import Instance, Plan, evaluate
from oracle.dp import state_space

WINDOWS, WINDOW_TASKS = 4, 250
OFFLOAD_SHARES = (0.2, 0.9)
LOCAL_GAPS = (0.1, 10.0)  # how much more it may cost to run everything locally
LEAST_HIT_RATE = 0.1
_QUICK_WORK = 20_000_000  # caches times tasks


@dataclass(frozen=True)
class Score:
    """What the optimum does on a sample."""

    tasks: int
    offload_share: float
    hit_rate: float
    local_gap: float
    all_fit: bool
    is_proven: bool

    @property
    def is_balanced(self) -> bool:
        """Whether both the phone and the server get a fair share of the tasks."""
        return OFFLOAD_SHARES[0] <= self.offload_share <= OFFLOAD_SHARES[1]

    @property
    def faults(self) -> list[str]:
        """Why this is no contest; empty if it is one."""
        is_idle = self.offload_share < OFFLOAD_SHARES[0]
        checks = {
            "nearly everything stays local": is_idle,
            "nearly everything is offloaded": self.offload_share > OFFLOAD_SHARES[1],
            "offloading gains next to nothing": not is_idle and self.local_gap < LOCAL_GAPS[0],
            "staying local is never an option for the tasks that count": self.is_balanced
            and self.local_gap > LOCAL_GAPS[1],
            "the cache is hardly ever hit": not is_idle and self.hit_rate < LEAST_HIT_RATE,
            "every program fits in the cache": self.all_fit,
        }
        return [fault for fault, holds in checks.items() if holds]

    def __str__(self) -> str:
        plan = "the optimum" if self.is_proven else "the best plan found"
        return (
            f"on {self.tasks:,} tasks {plan} offloads {self.offload_share:.0%}, with "
            f"{self.hit_rate:.0%} hits, and `local` is {self.local_gap:,.0%} off"
        )


def sample(instance: Instance, episode_tasks: int | None) -> list[Instance]:
    """A short instance whole, or else windows spread over it. Episodes are cut as they are."""
    budget, count = WINDOWS * WINDOW_TASKS, instance.num_tasks
    warm = max(WINDOW_TASKS, round(20 * room(instance)))  # a large cache takes long to fill
    length = min(episode_tasks or (count if count <= budget else warm), budget)
    starts = np.arange(0, max(count - length + 1, 1), episode_tasks or length)
    picks = np.linspace(0, len(starts) - 1, min(len(starts), budget // length, 20)).round()
    return [_window(instance, start, start + length) for start in starts[picks.astype(int)]]


def _window(instance: Instance, start: int, stop: int) -> Instance:
    used, program = np.unique(instance.program[start:stop], return_inverse=True)
    is_last = stop >= instance.num_tasks
    return instance.replace(
        programs=[instance.programs[index] for index in used],
        program=program,
        input_bits=instance.input_bits[start:stop],
        cycles=instance.cycles[start:stop],
        channel_gain=instance.channel_gain[start:stop],
        result_bits=instance.result_bits if is_last else instance.input_bits[stop],
        result_channel_gain=instance.result_channel_gain
        if is_last
        else instance.channel_gain[stop],
        source={},
    )


def score(instance: Instance, windows: list[Instance]) -> Score:
    """Solve windows of the instance. No clock plays a part, so the result is repeatable."""
    solutions = [oracle.solve(window, "dp" if is_quick(window) else "beam") for window in windows]
    runs = [evaluate(w, solution.plan) for w, solution in zip(windows, solutions, strict=True)]
    local = sum(evaluate(window, Plan(np.zeros(window.num_tasks))).tec for window in windows)
    best, tasks = sum(run.tec for run in runs), sum(window.num_tasks for window in windows)
    offloaded = sum(int(solution.plan.offload.sum()) for solution in solutions)
    return Score(
        tasks=tasks,
        offload_share=offloaded / tasks,
        hit_rate=sum(int(run.hit.sum()) for run in runs) / max(offloaded, 1),
        local_gap=max(local / best - 1, 0.0) if best else 0.0,
        all_fit=bool(instance.sizes.sum() <= instance.system.cache_limit),
        is_proven=all(solution.optimal for solution in solutions),
    )


def is_quick(window: Instance) -> bool:
    """Whether the exact program solves this in a moment."""
    limit = window.system.cache_limit
    return state_space(window.program, window.sizes, limit, _QUICK_WORK) is not None


def room(instance: Instance) -> float:
    """How many programs of mean size the cache holds."""
    return min(instance.system.cache_capacity / (instance.sizes.mean() or 1), instance.num_programs)
