"""Task graphs as a mixed integer program, for any solver that PuLP can run.

It restates the rules of the schedule, and shares no step with the search, so each checks the other.
"""

from typing import NamedTuple

import numpy as np

from mec_gym import GraphInstance, Plan, evaluate
from mec_gym.core.arrays import Floats
from mec_gym.core.checks import whole
from mec_gym.graph.model import schedule as columns
from mec_gym.graph.model.schedule import DOWNLINK, PHONE, SERVER, UPLINK
from mec_gym.model.plan import all_local
from oracle.core.clock import Deadline
from oracle.core.ilp import Formulation, IlpModel, minimize
from oracle.core.solution import Solution, scored
from oracle.graph.caching import caches_by_next_use
from oracle.graph.outlook import job_slices

MAX_SIZE = 200_000  # This limits tasks, edges, and tasks times programs.
TOLERANCE = 1e-5  # Solvers let a row be wrong by 1e-6, and the errors add up along a schedule.


class _Output(NamedTuple):
    """The variables of a task that its children read."""

    offload: int
    local: int
    end: int
    sendable: int
    arrivals: list[int]  # when it is on the phone and on the server, as far as transfers are stated
    copies: tuple[list[int], list[int]]  # whether each earlier child moved it to each side


class Program:
    """The integer program. A job's times are shares of a `horizon` that no optimal job exceeds.

    Args:
        known: The TEC of some plan.
        has_order: Without it, a job only has to last as long as the work on each of its lanes.
    """

    def __init__(
        self, instance: GraphInstance, known: float, deadline: Deadline, has_order: bool = True
    ) -> None:
        whole("for the ILP, tasks times programs plus edges", size_of(instance), 0, MAX_SIZE)
        self.model, self._instance, self._known = IlpModel(deadline=deadline), instance, known
        self._beta, self._has_order = instance.system.beta, has_order
        self._outputs: list[_Output] = []
        self._misses: list[int] = []
        self._held: dict[int, int] = {}  # by program, whether it stays until its next task
        self._last = {program: task for task, program in enumerate(instance.program.tolist())}
        for job in job_slices(instance):
            self._add_job(job)

    def plan(self, values: Floats) -> Plan:
        """A feasible plan, from any values of the variables."""
        offload = values[[each.offload for each in self._outputs]] > 0.5
        return caches_by_next_use(self._instance, offload, offload & (values[self._misses] < 0.5))

    def _add_job(self, job: slice) -> None:
        tasks = self._instance.costs.tasks[job].T
        bits = tasks[columns.INPUT_BITS : columns.PROGRAM].sum()
        durations = [columns.LOCAL_S, columns.EDGE_S, columns.GENERATION_S, columns.RESULT_S]
        all_s = tasks[durations].sum()
        all_s += bits * tasks[[columns.UP_S_PER_BIT, columns.DOWN_S_PER_BIT]].max()
        self._horizon = min(all_s, 1.001 * self._known / self._beta if self._beta else 0.0)
        self._lanes = [self._time() for _ in columns.LANES]
        self._work: list[list[tuple[int, float]]] = [[] for _ in columns.LANES]
        ends = [self._add_task(index) for index in range(job.start, job.stop)]
        makespan = self._time(*ends, *self._lanes)
        self.model.costs[makespan] = self._beta * self._horizon
        for pieces in self._work:
            self.model.require([(makespan, -1), *self._shares(pieces)])

    def _add_task(self, index: int) -> int:
        """Return the time at which nothing of it is left to do."""
        tables, require = self._instance.costs, self.model.require
        task, is_per_task = tables.tasks[index], tables.constants[columns.IS_PER_TASK]
        numbers = tables.parents[int(task[columns.FIRST_PARENT]) : int(task[columns.END_PARENT])]
        parents, watts = [self._outputs[each] for each in numbers], task[columns.POWER_W]
        offload, local = self.model.variable(f"x_{index}"), self._share(task[columns.LOCAL_J])
        require([(offload, 1), (local, 1)], 1, equal=True)
        sendable = [each.sendable for each in parents]
        input_s = task[columns.INPUT_BITS] * task[columns.UP_S_PER_BIT]
        uploaded = self._piece(UPLINK, offload, input_s, sendable if is_per_task else [], watts)
        end, runs = self._time(), [(local, task[columns.LOCAL_S]), (offload, task[columns.EDGE_S])]
        for number, parent in zip(numbers, parents, strict=True):
            bits, moves = tables.tasks[number, columns.OUTPUT_BITS], []
            if not is_per_task:
                down_s, up_s = bits * task[[columns.DOWN_S_PER_BIT, columns.UP_S_PER_BIT]]
                moves.append(self._move(parent, 0, local, down_s, 0.0))
                moves.append(self._move(parent, 1, offload, up_s, watts))
            self._follow(end, parent.end, [*runs, *moves])  # This only tightens the relaxation.
        self._follow(end, uploaded, runs)
        miss = self._miss(index, offload)
        program_s = task[columns.PROGRAM_BITS] * task[columns.UP_S_PER_BIT]
        before_program = [uploaded] if is_per_task else sendable
        arrived = self._piece(UPLINK, miss, program_s, before_program, watts)
        generated = self._piece(SERVER, miss, task[columns.GENERATION_S], [arrived])
        self._follow(end, generated, runs)
        for side, (lane, (used, seconds)) in enumerate(zip((PHONE, SERVER), runs, strict=True)):
            needed = [each.arrivals[side] for each in parents] + [generated, uploaded] * side
            self._follow_if(end, self._piece(lane, used, seconds, needed), used)
        back, ready = self._time(), end
        if is_per_task:
            self._follow(back, end, [(offload, task[columns.RESULT_S])])
            self._follow_if(ready := self._time(uploaded), end, local)
        elif task[columns.REGISTER] < 0:
            back = self._piece(DOWNLINK, offload, task[columns.RESULT_S], [end])
        arrivals = [back if is_per_task else end, end]
        self._outputs.append(_Output(offload, local, end, ready, arrivals, ([], [])))
        return back

    def _move(
        self, parent: _Output, side: int, is_there: int, seconds: float, watts: float
    ) -> tuple[int, float]:
        """Bring the parent's output to the child's side, unless it is there already."""
        moved, made_there = self._share(), (parent.local, parent.offload)[side]
        parent.copies[side].append(moved)
        copies = [(each, -1) for each in parent.copies[side]]
        self.model.require([(is_there, 1), (made_there, -1), *copies])
        self.model.require([(moved, 1), (is_there, -1)])
        lane = UPLINK if side else DOWNLINK
        parent.arrivals[side] = self._piece(lane, moved, seconds, [parent.arrivals[side]], watts)
        return moved, seconds

    def _miss(self, index: int, offload: int) -> int:
        """Add the cache's rows, and return whether the task is a miss."""
        instance, model, miss = self._instance, self.model, self._share()
        program, limit = int(instance.program[index]), instance.system.cache_limit
        before = [(self._held.pop(program), -1)] if program in self._held else []
        model.require([(offload, 1), (miss, -1), *before])
        model.require([(miss, 1), (offload, -1)])
        if self._last[program] > index and instance.sizes[program] <= limit:
            self._held[program] = model.variable(f"h_{index}")
            model.require([(self._held[program], 1), (miss, -1), *before])
            if instance.sizes[[*self._held]].sum() > limit:
                shares = [(held, instance.sizes[each] / limit) for each, held in self._held.items()]
                model.require(shares, 1)
        self._misses.append(miss)
        return miss

    def _piece(
        self, lane: int, used: int, seconds: float, ready: list[int], watts: float = 0.0
    ) -> int:
        """Return when a piece ends, or when it is ready if it is not used."""
        cost = self.model.costs[used] + (1 - self._beta) * watts * seconds
        self.model.costs[used] = min(cost, 2 * self._known)
        done = self._time()
        self._work[lane].append((used, seconds))
        for each in ready or [self._time()]:
            self._follow(done, each, [(used, seconds)])
        if seconds > 0 or lane in (PHONE, SERVER):
            before, self._lanes[lane] = self._lanes[lane], self._time()
            self._follow(self._lanes[lane], before, [(used, seconds)])
            self._follow_if(self._lanes[lane], done, used)
            self._follow_if(done, self._lanes[lane], used)
        return done

    def _follow(self, later: int, earlier: int, pieces: list[tuple[int, float]]) -> None:
        """One time is after another by the seconds of those pieces that are used."""
        if self._has_order:
            self.model.require([(earlier, 1), (later, -1), *self._shares(pieces)])

    def _shares(self, pieces: list[tuple[int, float]]) -> list[tuple[int, float]]:
        """A piece that is longer than the horizon is never used, so its length may be cut."""
        horizon = self._horizon or np.inf
        return [(used, min(seconds / horizon, 2)) for used, seconds in pieces]

    def _follow_if(self, later: int, earlier: int, used: int) -> None:
        if self._has_order:
            self.model.require([(earlier, 1), (later, -1), (used, 1)], 1)

    def _time(self, *earlier: int) -> int:
        time = self.model.variable(f"t_{len(self.model.names)}", integer=False)
        for each in earlier:
            self._follow(time, each, [])
        return time

    def _share(self, joules: float = 0.0) -> int:
        """A variable that is 0 or 1 in an optimum if the offloading and the caches are."""
        cost = min((1 - self._beta) * joules, 2 * self._known)
        return self.model.variable(f"y_{len(self.model.names)}", cost, integer=False)


def size_of(instance: GraphInstance) -> int:
    """What `MAX_SIZE` limits."""
    return instance.num_tasks * len(np.unique(instance.program)) + len(instance.costs.parents)


def improve(instance: GraphInstance, plan: Plan, deadline: Deadline, solver: str) -> Solution:
    """The optimum; or at the deadline, the solver's bound and a plan that is no worse than this."""

    def formulate(known: float) -> Formulation:
        program = Program(instance, known, deadline)
        return Formulation(program.model, program.plan, known)

    plan, bound, size = minimize(
        formulate, lambda each: evaluate(instance, each).tec, plan, solver, tolerance=TOLERANCE
    )
    return scored(instance, plan, bound, "ilp", size)


def exported_ilp(instance: GraphInstance, method: str) -> tuple[IlpModel, float]:
    """The program that `oracle.write_ilp` writes, and the TEC of a plan."""
    known = evaluate(instance, all_local(instance)).tec
    return Program(instance, known, Deadline()).model, known


def relaxed_bound(instance: GraphInstance, known: float, deadline: Deadline) -> float:
    """The optimum of the linear relaxation without the lanes' order, or 0 if time runs out."""
    try:
        model = Program(instance, known, deadline, has_order=False).model
    except TimeoutError:
        return 0.0
    return model.relaxed_bound(known)
