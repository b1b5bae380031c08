"""Simple schemes: the paper's two that see the future (section VI), and online rules."""

import numpy as np

import oracle
from baselines.agent import Named
from baselines.single import OBSERVED_LIMIT
from mec_gym import Instance, ObservationLayout, Plan
from mec_gym.core.arrays import Bools, Floats, Singles
from mec_gym.core.checks import number
from mec_gym.envs.observation import IS_CURRENT, RECENCY, SAVING
from oracle.core.reuse import pack_popular
from oracle.single.offloading import two_state_path


def popular_programs(instance: Instance) -> Plan:
    """Cache the most frequent programs that fit, then offload optimally."""
    placement = pack_popular(instance, np.ones(instance.num_tasks, np.bool_))
    return oracle.solve_offloading(instance, placement).plan


def oblivious_to_cache(instance: Instance, time_limit: float | None) -> Plan:
    """Offload as if every program were cached, then cache optimally."""
    _, offload = two_state_path(instance.costs.table, np.ones(instance.num_tasks, np.bool_))
    return oracle.solve_caching(instance, offload, time_limit=time_limit).plan


def local(observation: Singles, action_mask: Bools) -> int:
    """Never offload."""
    return 0


def lru(observation: Singles, action_mask: Bools) -> int:
    """Always offload, and replace the least recently used program."""
    if not np.count_nonzero(action_mask[2:]):
        return 1
    _, programs, _ = ObservationLayout.of(observation, action_mask).split(observation)
    return 2 + int(np.where(action_mask[2:], programs[RECENCY], np.inf).argmin())


def greedy(observation: Singles, action_mask: Bools) -> int:
    """Take whichever side is cheaper for this task alone, and cache as `lru` does."""
    return lru(observation, action_mask) if observation[SAVING] > 0 else 0


class Random(Named):
    """Takes any allowed action, with equal probabilities."""

    models = ("single", "graph")

    def act(self, observation: Singles, action_mask: Bools) -> int:
        """Draw an action."""
        allowed = action_mask.nonzero()[0]
        return int(allowed[int(self._rng.random() * len(allowed))])


class LFU(Named):
    """Always offload, and replace the program that has been needed least often."""

    def reset(self, layout: ObservationLayout, rng: np.random.Generator) -> None:
        """Begin an episode."""
        self._layout, self._counts = layout, np.zeros(layout.num_programs)

    def act(self, observation: Singles, action_mask: Bools) -> int:
        """Count this task's program, then choose."""
        _, programs, _ = self._layout.split(observation)
        self._counts += programs[IS_CURRENT]
        return _replace_lowest(self._counts, programs[RECENCY], action_mask)


class GreedyDual(Named):
    """Always offload, with GreedyDual-Size replacement.

    Each use sets a program's credit to its miss cost over its size, plus a level that rises to
    the credit of each program replaced. The least credit goes first.
    """

    def reset(self, layout: ObservationLayout, rng: np.random.Generator) -> None:
        """Begin an episode."""
        self._layout, self._credit, self._level = layout, np.zeros(layout.num_programs), 0.0

    def act(self, observation: Singles, action_mask: Bools) -> int:
        """Choose, then renew this task's program."""
        view = self._layout.read(observation)
        action = _replace_lowest(self._credit, view.recency, action_mask)
        if action >= 2:
            self._level = self._credit[action - 2]
        density = view.miss[view.program] / max(view.size[view.program], 1e-12)
        self._credit[view.program] = self._level + density
        return action


class Threshold(Named):
    """Caches the most frequent programs, and offloads unless that costs `threshold` more.

    A run of tasks with one program counts once. A frequent program is charged only for what a
    poor channel adds to its miss, since later hits repay the rest.

    Args:
        threshold: In observed cost units, where Table I's average task costs 1 on the phone.
    """

    def __init__(self, threshold: float = 0.6) -> None:
        self.threshold = number("threshold", threshold)

    def reset(self, layout: ObservationLayout, rng: np.random.Generator) -> None:
        """Begin an episode."""
        self._layout, self._counts, self._last = layout, np.zeros(layout.num_programs), -1

    def act(self, observation: Singles, action_mask: Bools) -> int:
        """Count this task's program, then choose."""
        view, counts = self._layout.read(observation), self._counts
        program, victims = view.program, action_mask[2:].nonzero()[0]
        counts[program] += program != self._last
        self._last = program
        outranks = (counts > counts[program]) | (view.cached & (counts == counts[program]))
        is_frequent = view.size @ outranks + view.size[program] <= OBSERVED_LIMIT

        local, edge, upload, miss, download = view.costs
        extra = edge - local + (-download if view.at_edge else upload)
        if not view.cached[program]:
            extra += max(miss - is_frequent * view.miss[program], 0)
        if extra >= self.threshold:
            return 0
        return 2 + int(victims[counts[victims].argmin()]) if is_frequent and len(victims) else 1


def _replace_lowest(score: Floats, recency: Singles, action_mask: Bools) -> int:
    """Offload. If room is needed, replace the oldest program with the lowest score."""
    candidates = action_mask[2:].nonzero()[0]
    if len(candidates) == 0:
        return 1
    return 2 + int(candidates[np.lexsort((recency[candidates], score[candidates]))[0]])
