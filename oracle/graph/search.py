"""The search over labels, job by job. It is exact if it never has to cut labels for lack of room.

A narrow pass through a job finds a good plan. Wider passes drop each label that cannot beat it,
unless the cache that it leaves could matter to a later job.
"""

from typing import NamedTuple

import numpy as np

from mec_gym import GraphInstance
from mec_gym.core.arrays import Bools, Floats, Ints
from mec_gym.graph.model.schedule import MAKESPAN, NO_LOG, num_times
from oracle.core.clock import Deadline
from oracle.graph import labels as columns
from oracle.graph.labels import CACHE, CHOICE, COST, ESTIMATE, PREVIOUS, Labels, Workspace
from oracle.graph.outlook import MAX_BITS, Rules, job_slices, outlook_of

MAX_WORK = 300_000_000  # This limits labels x times x tasks, unless there is a time limit.
MAX_CELLS, MAX_HISTORY = 5_000_000, 20_000_000  # These limit labels x times, and labels x tasks.
FIRST_WIDTH, GROWTH = 128, 24
_ROOM = 6  # A step may multiply the labels by this before they are cut.
_ROUNDING = 1e-9
_MAKESPAN = columns.FIRST_TIME + MAKESPAN


class Found(NamedTuple):
    """The best plan that a search met."""

    offload: Bools
    hit: Bools
    caches: Ints  # (M,) after each task, in bits
    cost: float  # The TEC, less the worth of the last cache.
    is_exact: bool
    most_labels: int


class _Pass(NamedTuple):
    """The labels at the end of a job, and the way to them."""

    labels: Labels
    steps: list[Ints]  # For each task, the cache, the previous label and the choice of each label.
    held: Floats  # (2, bits) the size and the credit of the program that has each bit
    is_exact: bool

    @property
    def net_costs(self) -> Floats:
        return self.labels.values[:, COST] - _credit(self.labels.links[:, CACHE], self.held[1])


class Search:
    """The cheapest plan under the rules, or a good one where there are too many labels.

    Attributes:
        outlook: The tables that it reads.
        held: The programs that have the first bits at the start.
    """

    def __init__(self, instance: GraphInstance, rules: Rules) -> None:
        self._instance, self._rules, self._length = instance, rules, num_times(instance.costs)
        self.outlook, self.held, self._has_all_bits = outlook_of(instance, rules)

    def best(self, deadline: Deadline, work: float = MAX_WORK) -> Found:
        """The best plan within this work and time."""
        found = self._run(deadline, work, must_be_exact=False)
        assert found is not None
        return found

    def exact(self, deadline: Deadline, work: float = MAX_WORK) -> Found | None:
        """The optimum; or None, as soon as it is clear that this work and time do not suffice."""
        return self._run(deadline, work, must_be_exact=True) if self._has_all_bits else None

    def _run(self, deadline: Deadline, work: float, must_be_exact: bool) -> Found | None:
        count, length = self._instance.num_tasks, self._length
        widest = int(max(min(work / (count * length), MAX_CELLS / length, MAX_HISTORY / count), 1))
        done, steps, is_exact = self._start(), [], self._has_all_bits
        for job in job_slices(self._instance):
            share = 1 if must_be_exact else min(3 * (job.stop - job.start) / (count - job.start), 1)
            done = self._through(job, done, widest, deadline.share(share), must_be_exact)
            steps += done.steps
            is_exact &= done.is_exact
            if must_be_exact and not is_exact:
                return None
        label, path = int(done.net_costs.argmin()), []
        for step in reversed(steps):
            path.append(step[label])
            label = path[-1][PREVIOUS]
        caches, _, choice = np.array(path[::-1]).T
        cost, most = float(done.net_costs.min()), max(map(len, steps))
        return Found(choice > 0, choice == columns.HIT, caches, cost, is_exact, most)

    def _start(self) -> _Pass:
        count, links = len(self.held), np.zeros((1, columns.NUM_LINKS), np.int64)
        links[0, CACHE] = (1 << count) - 1
        held = np.zeros((2, max(count, self.outlook.bit.max() + 1)))
        held[0, :count] = self._instance.sizes[self.held]
        if self._rules.worth is not None:
            held[1, :count] = self._rules.worth[self.held]
        values = np.zeros((1, columns.FIRST_TIME + self._length))
        return _Pass(Labels(values, links), steps=[], held=held, is_exact=True)

    def _through(
        self, job: slice, start: _Pass, widest: int, deadline: Deadline, must_be_exact: bool
    ) -> _Pass:
        """Ever wider passes, until one is exact or time is up."""
        width = 1 if deadline.passed else min(FIRST_WIDTH, widest)
        best = self._pass(job, start, width, np.inf, Deadline(), False)
        assert best is not None
        while not best.is_exact and width < widest and not deadline.passed:
            width = min(width * GROWTH, widest)
            ceiling = (best.labels.values[:, COST].min() + best.held[1].sum()) * (1 + _ROUNDING)
            if job.stop < self._instance.num_tasks and best.held[1].any():
                ceiling = np.inf  # No credit limits what a cache may save in a later job.
            strict = must_be_exact and width == widest
            wider = self._pass(job, start, width, ceiling, deadline, strict)
            if wider and (wider.is_exact or wider.net_costs.min() < best.net_costs.min()):
                best = wider
        return best

    def _pass(
        self, job: slice, start: _Pass, width: int, ceiling: float, deadline: Deadline, strict: bool
    ) -> _Pass | None:
        """Keep the `width` most promising labels after each task.

        It gives up and returns None at the deadline, or if it is `strict` and has to cut a label.
        """
        outlook, length, held = self.outlook, self._length, start.held.copy()
        old, steps, is_exact, trial = start.labels, [], True, start.labels.values[0].copy()
        tail_s, compared, evicted = np.full(length, -1.0), np.arange(length), np.arange(MAX_BITS)
        beta, sizes = self._instance.system.beta, held[0]
        for task in range(job.start, job.stop):
            if (bit := outlook.bit[task]) >= 0:
                held[:, bit] = outlook.size[task], outlook.credit[task]
            room = min(_ROOM * width, MAX_BITS * len(old.links)) + 1_000
            links = np.empty((room, columns.NUM_LINKS), np.int64)
            new = Labels(np.empty((room, len(trial))), links)
            order = np.argsort(-sizes, kind="stable")
            heads = np.full(2 << len(old.links).bit_length(), -1)
            work = Workspace(tail_s, sizes, trial, compared, evicted, NO_LOG, order, heads, ceiling)
            count = columns.extend(self._instance.costs, outlook, task, old, new, work)
            kept = np.flatnonzero(new.links[:count, CHOICE] != columns.DOMINATED)
            is_exact &= count < room and len(kept) <= width
            if len(kept) == 0 or deadline.passed or (strict and not is_exact):
                return None
            if len(kept) > width:
                # The estimate alone would let one lane run far ahead of the others.
                promise = new.values[kept, ESTIMATE] + beta * new.values[kept, _MAKESPAN]
                promise -= _credit(new.links[kept, CACHE], held[1])
                kept = kept[np.argsort(promise, kind="stable")[:width]]
            old = Labels(new.values.take(kept, axis=0), new.links.take(kept, axis=0))
            steps.append(old.links[:, : CHOICE + 1].copy())
        return _Pass(old, steps, held, is_exact)


def _credit(caches: Ints, credit: Floats) -> Floats:
    """What each cache is expected to save."""
    return (caches[:, None] >> np.arange(len(credit)) & 1) @ credit
