"""Which program comes next, for a policy that is told what the workload hides."""

from typing import NamedTuple

import numpy as np

from mec_gym import Instance, Scenario
from mec_gym.base.arrays import Floats, Ints
from mec_gym.base.streams import Stream, uniform


class Demand(NamedTuple):
    """A task follows from the last one with a fixed chance, and is otherwise drawn afresh."""

    follow: float  # negative if a program is less likely to repeat than to be drawn
    shift: int  # the program that follows program j is j + shift
    fresh: Floats  # (P, N) the chances of a fresh draw in each phase; the first task is one
    phase: Ints  # (M,) of each task

    def transitions(self) -> Floats:
        """(P, N, N) the chance of each program in each phase, given the one before."""
        following = np.roll(np.eye(self.fresh.shape[1]), self.shift, axis=1)
        return self.follow * following + (1 - self.follow) * self.fresh[:, None]


def popularity_by_rank(scenario: Scenario) -> Floats:
    """(N,) the chances of a fresh draw, from the likeliest program down."""
    exponent = 0 if scenario.workload in ("markov", "pipeline") else scenario.zipf_exponent
    weights = np.arange(1.0, scenario.num_programs + 1) ** -exponent
    return weights / weights.sum()


def follow_of(scenario: Scenario) -> tuple[float, int]:
    """The `follow` and `shift` of a built-in workload."""
    repeat = scenario.repeat_probability
    if scenario.workload == "pipeline":
        return scenario.pipeline_probability, 1
    if scenario.workload == "markov":  # a task that moves never draws the same program
        return repeat - (1 - repeat) / max(scenario.num_programs - 1, 1), 0
    return repeat, 0


def demand_of(scenario: Scenario, popularity: Floats) -> Demand:
    """The demand of a built-in workload whose first task has this popularity."""
    fresh, phase = popularity[None], np.zeros(scenario.num_tasks, np.int64)
    if scenario.workload == "drift":
        phase = np.arange(scenario.num_tasks) // scenario.drift_tasks % len(popularity)
        fresh = np.array([np.roll(popularity, moves) for moves in range(phase.max() + 1)])
    return Demand(*follow_of(scenario), fresh, phase)


def shuffled_ranks(seed: int, count: int) -> Ints:
    """(N,) each program's rank in this seed's `shuffled` workload."""
    draws = uniform(np.array([seed], np.uint64), Stream.RANKING, count)[:, 0]
    return np.argsort(np.argsort(draws, kind="stable"))


def told_demand(scenario: Scenario, instance: Instance, seed: int) -> Demand:
    """The demand given the seed's ranking, or given every program that a user's function drew."""
    count, seeds = scenario.num_programs, np.array([seed], np.uint64)
    if callable(scenario.workload):
        return Demand(0.0, 0, np.eye(count), instance.program.copy())
    popularity = popularity_by_rank(scenario)
    if scenario.workload == "shuffled":
        popularity = popularity[shuffled_ranks(seed, count)]
    if scenario.workload == "drift":
        popularity = np.roll(popularity, int(uniform(seeds, Stream.DRIFT, 1).item() * count))
    return demand_of(scenario, popularity)
