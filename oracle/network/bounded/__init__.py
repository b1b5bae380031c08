"""A good plan with a proven bound, for networks past the exact program."""

import contextlib
from dataclasses import replace

import numpy as np

from mec_gym import InputError, Network
from mec_gym.network.model.tables import CPU_HZ, CYCLES
from oracle.clock import Deadline
from oracle.network import search
from oracle.network.bounded import copies, rents
from oracle.network.bounded.copies.types import Layout
from oracle.network.effort import Effort
from oracle.network.menus import local_tec
from oracle.network.search.draft import Draft
from oracle.solution import Interrupted, Solution, scored

# Without a time limit, effort is fixed in units of work, not in seconds.
MAX_WORK = 20_000_000_000  # for the first plan, for the search, and for the rents
SEARCH_WORK = 900_000_000
WORK_PER_CHOICE = (100_000, 500_000)  # limits on that, for each task and place
AMPLE_WORK_PER_CHOICE = 400_000
MAX_CELLS_FOR_TWO_DRAFTS = 500_000_000  # rounds times servers times programs, a byte each
COPIES_WORK, MAX_SWEEP_WORK = 2_000_000_000, 1_200_000_000
FEW_SWEEPS, MANY_SWEEPS = 30, 600
RENT_STEPS, TIMED_RENT_STEPS = 60, 1_000
ALWAYS_AFFORDABLE = 200_000_000  # for a first bound, even with no time left


def solve_bounded(network: Network, deadline: Deadline) -> Solution:
    """A first plan, the bound by rents, a search, and the bound by copies if it is affordable."""
    record = _Record(network)
    try:
        draft = _start(record, deadline.share(0.5))
        affordable = Effort.until(deadline, FEW_SWEEPS * MAX_SWEEP_WORK).affordable
        layout = copies.lay_out(network, affordable / FEW_SWEEPS)
        steps = TIMED_RENT_STEPS if deadline.limited and not layout else RENT_STEPS
        _bound_by_rents(record, steps, deadline.share(0.1 if layout else 0.4))
        if not record.best.optimal:
            share = min(0.13 + _search_work(network) / max(affordable, 1), 0.5) if layout else 0.95
            _search(record, draft, deadline.share(share))
        if layout and not (record.best.optimal or deadline.passed):
            _bound_by_copies(record, layout, deadline.share(0.97))
    except KeyboardInterrupt:
        raise Interrupted(record.best) from None
    return record.best


def quick_solution(network: Network, method: str) -> Solution:
    """All-local and a first bound, for a method that has run out of time."""
    return replace(_Record(network).best, method=method)


class _Record:
    """The best plan and bound so far."""

    def __init__(self, network: Network) -> None:
        self.network = network
        self.best = scored(network, Draft.of(network).plan(), _first_bound(network), "bounded")

    def offer(self, draft: Draft) -> None:
        found = scored(self.network, draft.plan(), self.best.lower_bound, "bounded")
        self.best = min(self.best, found, key=lambda solution: solution.tec)

    def prove(self, bound: float) -> None:
        if bound > self.best.lower_bound:
            self.best = scored(self.network, self.best.plan, bound, "bounded")


def _first_bound(network: Network) -> float:
    """Each user alone; on a huge network, each task on the cheaper of its phone and a free CPU."""
    if rents.step_work(network) <= ALWAYS_AFFORDABLE:
        return next(rents.bounds_by_rent(network, 0.0))
    edge_s = network.costs.tasks[..., CYCLES] / network.costs.servers[:, CPU_HZ].max()
    return float(np.minimum(local_tec(network), network.system.beta * edge_s).sum())


def _start(record: _Record, deadline: Deadline) -> Draft:
    """The first draft, or all-local if that is better."""
    network, local = record.network, record.best.tec
    allowed = np.ones_like(network.costs.installed)
    draft = search.first_draft(network, allowed, Effort.until(deadline, MAX_WORK))
    record.offer(draft)
    return draft if record.best.tec < local else Draft.of(network)


def _choices(network: Network) -> int:
    return network.num_tasks * (1 + network.num_servers)


def _search_work(network: Network) -> int:
    least, most = (work * _choices(network) for work in WORK_PER_CHOICE)
    return min(max(SEARCH_WORK, least), most, MAX_WORK)


def _search(record: _Record, draft: Draft, deadline: Deadline) -> None:
    """With effort to spare, half of it starts from all-local, which ends in other plans."""
    network = record.network
    effort = Effort.until(deadline, _search_work(network))
    is_ample = effort.affordable >= AMPLE_WORK_PER_CHOICE * _choices(network)
    if is_ample and draft.held.size <= MAX_CELLS_FOR_TWO_DRAFTS:
        _anneal(record, Draft.of(network), effort.share(0.5))
        effort = Effort.until(deadline, effort.work / 2)
    _anneal(record, draft, effort)


def _anneal(record: _Record, draft: Draft, effort: Effort) -> None:
    try:
        search.improve(draft, np.ones_like(draft.tables.installed), effort)
    finally:
        with contextlib.suppress(InputError):  # Ctrl-C can leave half a change
            record.offer(draft)


def _bound_by_rents(record: _Record, steps: int, deadline: Deadline) -> None:
    effort = Effort.until(deadline, MAX_WORK)
    work, best = rents.step_work(record.network), 0.0
    bounds = rents.bounds_by_rent(record.network, record.best.tec)
    try:
        for _ in range(steps):
            if work > effort.affordable:
                break
            best = max(best, next(bounds))
            effort.spend(work)
    finally:
        record.prove(best)


def _bound_by_copies(record: _Record, layout: Layout, deadline: Deadline) -> None:
    sweep = copies.WORK_PER_CELL * layout.cells
    work = min(max(COPIES_WORK, FEW_SWEEPS * sweep), MANY_SWEEPS * sweep)
    prices = copies.Copies(record.network, layout, record.best)
    try:
        prices.improve(Effort.until(deadline, work))
    finally:
        record.prove(prices.certify())
