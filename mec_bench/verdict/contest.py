"""Whether an instance leaves anything to decide, from the optimum of a sample of it."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

import oracle
from mec_gym import GraphInstance, InputError, Instance, Network, evaluate
from mec_gym.core.models import length_of, model_of
from mec_gym.network.model.tables import LIMIT
from oracle.graph.methods import search_briefly
from oracle.graph.outlook import miss_costs
from oracle.network.state_space import state_space as network_states
from oracle.single.dp import state_space

Imported = Instance | Network | GraphInstance

WINDOWS, WINDOW_TASKS = 4, 250
OFFLOAD_SHARES = (0.2, 0.9)
LOCAL_GAPS = (0.1, 10.0)  # how much more it may cost to run everything locally
LEAST_HIT_RATE = 0.1
LEAST_MISS_SHARE = 0.02  # If every task of a graph missed, that should add this share to the TEC.
_QUICK_WORK = 20_000_000  # caches times tasks
_QUICK_WORK_PER_TASK = 3_000_000  # of a network, so a whole sample takes some seconds
_SEARCH_S = 2.0  # for a network's window that is past the exact program
_FEWEST_ROUNDS, _MOST_TASKS = 20, 2_000  # of a network's window; the second holds for graphs too


class TooLarge(Exception):
    """A sample cannot be solved in a moment."""


@dataclass(frozen=True)
class Score:
    """What the optimum does on a sample."""

    tasks: int
    offload_share: float
    hit_rate: float
    local_gap: float
    all_fit: bool
    is_proven: bool
    miss_share: float = math.inf  # Only graphs have it. It is 0 where programs cost nothing.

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
        }
        if self.miss_share > 0:
            checks |= {
                "the cache is hardly ever hit": not is_idle and self.hit_rate < LEAST_HIT_RATE,
                "every program fits in the cache": self.all_fit,
                "a miss costs next to nothing": self.miss_share < LEAST_MISS_SHARE,
            }
        return [fault for fault, holds in checks.items() if holds]

    def __str__(self) -> str:
        plan = "the optimum" if self.is_proven else "the best plan found"
        does = f"offloads {self.offload_share:.0%}, with {self.hit_rate:.0%} hits"
        return f"on {self.tasks:,} tasks {plan} {does}, and `local` is {self.local_gap:,.0%} off"


def sample(instance: Imported, episode_tasks: int | None) -> list[Imported]:
    """A short instance whole, or else windows spread over it. Episodes are cut as they are."""
    count = length_of(instance)  # a network's lengths are in rounds
    usual = WINDOW_TASKS * count // instance.num_tasks
    budget = max(WINDOWS * usual, _FEWEST_ROUNDS)
    warm = max(usual, round(20 * room(instance)), 1)  # a large cache takes long to fill
    length = min(episode_tasks or (count if count <= budget else warm), budget)
    starts = np.arange(0, max(count - length + 1, 1), episode_tasks or length)
    if isinstance(instance, GraphInstance):  # A window begins with a job, and has whole jobs.
        firsts = np.cumsum([0, *map(len, instance.jobs)])
        starts = np.unique(firsts[np.searchsorted(firsts, starts, "right") - 1])
    picks = np.linspace(0, len(starts) - 1, min(len(starts), budget // length, 20)).round()
    return [_window(instance, start, start + length) for start in starts[picks.astype(int)]]


def _window(instance: Imported, start: int, stop: int) -> Imported:
    """A part of the instance, without the programs or users that have no task in it."""
    window = model_of(instance).cut(instance, start, stop)
    if isinstance(window, Network):
        return window.replace(users=[u for u in window.users if len(u.round)] or window.users[:1])
    if isinstance(window, GraphInstance):
        return window
    used, program = np.unique(window.program, return_inverse=True)
    return window.replace(programs=[window.programs[index] for index in used], program=program)


def with_work(window: Imported, factor: float) -> Imported:
    """The window with every task's cycles multiplied."""
    if isinstance(window, Network):
        return window.replace(users=[u.replace(cycles=u.cycles * factor) for u in window.users])
    if isinstance(window, GraphInstance):
        return window.replace(jobs=[job.replace(cycles=job.cycles * factor) for job in window.jobs])
    return window.replace(cycles=window.cycles * factor)


def score(instance: Imported, windows: list[Any]) -> Score:
    """Solve windows of the instance. Only those of a large network have a time limit."""
    solutions = [_solve(window) for window in windows]
    runs = [evaluate(w, solution.plan) for w, solution in zip(windows, solutions, strict=True)]
    local = sum(evaluate(window, model_of(window).all_local(window)).tec for window in windows)
    best, tasks = sum(run.tec for run in runs), sum(window.num_tasks for window in windows)
    counts = (run.offload_share * w.num_tasks for run, w in zip(runs, windows, strict=True))
    offloaded = sum(map(round, counts))
    has_jobs = isinstance(instance, GraphInstance) and best > 0
    return Score(
        tasks=tasks,
        offload_share=offloaded / max(tasks, 1),
        hit_rate=sum(int(run.hit.sum()) for run in runs) / max(offloaded, 1),
        local_gap=max(local / best - 1, 0.0) if best else 0.0,
        all_fit=bool(instance.sizes.sum() <= cache_limit(instance)),
        is_proven=all(solution.optimal for solution in solutions),
        miss_share=sum(miss_costs(w).sum() for w in windows) / best if has_jobs else math.inf,
    )


def _solve(window: Imported) -> oracle.Solution:
    if is_quick(window):
        return oracle.solve(window, "dp")
    if isinstance(window, Instance):
        return oracle.solve(window, "beam")
    if window.num_tasks > _MOST_TASKS:
        raise TooLarge
    if isinstance(window, GraphInstance):
        return search_briefly(window)
    try:
        found = oracle.solve(window, time_limit=_SEARCH_S)
    except InputError:
        raise TooLarge from None
    if not (found.optimal or found.lower_bound):  # time ran out before any search
        raise TooLarge
    return found


def is_quick(window: Imported) -> bool:
    """Whether the exact program solves this in a moment."""
    if isinstance(window, Network):
        return network_states(window, _QUICK_WORK_PER_TASK * max(window.num_tasks, 1)) is not None
    if isinstance(window, GraphInstance):
        return False  # Only a search could tell.
    limit = window.system.cache_limit
    return state_space(window.program, window.sizes, limit, _QUICK_WORK) is not None


def cache_limit(instance: Imported) -> float:
    """The most that fits in a cache. An imported network's edge servers are alike."""
    if isinstance(instance, Network):
        return float(instance.costs.servers[0, LIMIT])
    return instance.system.cache_limit


def room(instance: Imported) -> float:
    """How many programs of mean size a cache holds."""
    owner = instance.servers[0] if isinstance(instance, Network) else instance.system
    return min(owner.cache_capacity / (instance.sizes.mean() or 1), instance.num_programs)
