"""This 0-1 program checks the exact program, so it shares no code with it but the tables.

Each task picks a route (where its input is, where it runs, whether it is a hit). The jobs on one
resource cost the square of the sum of their roots, so each pair of jobs has a product.
"""

import itertools
import math
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from mec_gym import InputError, Network, NetworkPlan, evaluate
from mec_gym.core.arrays import Floats
from mec_gym.network.model import tables
from mec_gym.network.model.plan import all_local
from oracle.core.clock import Deadline
from oracle.core.ilp import Formulation, IlpModel, minimize
from oracle.core.solution import Solution, capped, scored

MAX_VARIABLES = 1_000_000

Resource = tuple[str, int]  # This is a kind of resource and its server.
Jobs = dict[tuple[int, float], list[int]]  # [user, seconds] lists the routes that have this job.


def solve_ilp(network: Network, deadline: Deadline, solver: str) -> Solution:
    """Return the optimum. If time runs out, return the best plan found and a bound."""
    plan = all_local(network)
    try:
        built = _Builder(network, deadline)
    except TimeoutError:
        return scored(network, plan, 0.0, "ilp")

    def formulate(known: float) -> Formulation:
        model = built.capped_model(known)
        return Formulation(model, built.read, max(model.costs, default=0.0))

    plan, bound, size = minimize(formulate, lambda each: evaluate(network, each).tec, plan, solver)
    return scored(network, plan, bound, "ilp", size)


def exported_ilp(network: Network, method: str) -> tuple[IlpModel, float]:
    """Return the program that `oracle.write_ilp` writes, and the TEC of a plan."""
    known = evaluate(network, all_local(network)).tec
    return _Builder(network, Deadline()).capped_model(known), known


class _Route(NamedTuple):
    source: int
    place: int
    hit: bool


class _Builder:
    """The variables are x (route), h (held), e (enters), f (prefetched) and z (two jobs meet)."""

    def __init__(self, network: Network, deadline: Deadline) -> None:
        _check_size(network)
        self.network, self.model = network, IlpModel(deadline=deadline)
        self.routes: dict[tuple[int, int], dict[_Route, int]] = {}
        self.held: dict[tuple[int, int, int], int] = {}
        # [user][place] lists the routes that leave the data there. It is None before any task.
        self._data: list[dict[int, list[int]] | None] = [None] * network.num_users
        for at in range(network.num_rounds + 1):
            jobs: dict[Resource, Jobs] = defaultdict(lambda: defaultdict(list))
            for user in np.flatnonzero(network.costs.tasks[at, :, tables.ACTIVE]).tolist():
                self._add_task(at, user, jobs)
            for resource, sharing in jobs.items():
                self._add_contention(f"z_{at}_{resource[0]}_{resource[1]}", sharing)
            for server in range(network.num_servers * (at + 1 < network.num_rounds)):
                self._add_cache(at, server)

    def capped_model(self, known: float) -> IlpModel:
        """Return the program with its costs capped, given the TEC of a plan."""
        return replace(self.model, costs=capped(np.array(self.model.costs), known).tolist())

    def read(self, values: Floats) -> NetworkPlan:
        """Read the plan from a solver's values. If they are not yet feasible, use all-local."""
        network = self.network
        place = np.zeros((network.num_rounds + 1, network.num_users))
        held = np.zeros((network.num_rounds, network.num_servers, network.num_programs), np.bool_)
        for task, routes in self.routes.items():
            place[task] = max(routes, key=lambda route: values[routes[route]]).place
        for where, variable in self.held.items():
            held[where] = values[variable] > 0.5
        try:
            evaluate(network, plan := NetworkPlan(place[:-1], held))
        except InputError:
            return all_local(network)
        return plan

    def _add_task(self, at: int, user: int, jobs: dict[Resource, Jobs]) -> None:
        model, task, before = self.model, self.network.costs.tasks[at, user], self._data[user]
        routes = self.routes[at, user] = {}
        for route in self._routes(at, int(task[tables.PROGRAM]), list(before or [0])):
            tec, alone = self._route_cost(task, route)
            name = f"x_{at}_{user}_{route.source}_{route.place}_{int(route.hit)}"
            tec += self.network.system.beta * sum(alone.values())
            routes[route] = model.variable(name, tec)
            for resource, seconds in alone.items():
                jobs[resource][user, seconds].append(routes[route])
        for source, arriving in (before or {0: []}).items():
            leaving = [(each, 1.0) for route, each in routes.items() if route.source == source]
            flow = [*leaving, *((each, -1.0) for each in arriving)]
            model.require(flow, before is None, equal=True)
        after: dict[int, list[int]] = defaultdict(list)
        for route, variable in routes.items():
            after[route.place].append(variable)
        self._data[user] = after
        for place in after:  # A hit needs the program held, and a miss needs it absent.
            if (held := self.held.get((at, place - 1, int(task[tables.PROGRAM])))) is not None:
                for hit, sign in ((True, -1.0), (False, 1.0)):
                    taken = [(v, 1.0) for route, v in routes.items() if route[1:] == (place, hit)]
                    model.require([*taken, (held, sign)], not hit)

    def _routes(self, at: int, program: int, sources: list[int]) -> Iterator[_Route]:
        network = self.network
        for source in sources:
            yield _Route(source, 0, False)
            for server in range(network.num_servers * (at < network.num_rounds)):
                installed = program in network.servers[server].installed
                if installed or (at, server, program) in self.held:
                    yield _Route(source, 1 + server, True)
                if not installed:
                    yield _Route(source, 1 + server, False)

    def _route_cost(self, task: Floats, route: _Route) -> tuple[float, dict[Resource, float]]:
        """Return the TEC without the time of any job, and the seconds of each job alone."""
        network, (source, place, hit) = self.network, route
        beta, bits, cell = network.system.beta, task[tables.BITS], int(task[tables.CELL])

        def wire(first: int, second: int) -> float:
            ends = (network.servers[first], network.servers[second])
            return sum(1 / each.backhaul_bps for each in ends) * (first != second)

        if place == 0:
            seconds = task[tables.LOCAL_S] + (bits * wire(source - 1, cell) if source else 0)
            jobs = {("down", cell): bits * task[tables.DOWNLINK_S_PER_BIT]} if source else {}
            return beta * seconds + (1 - beta) * task[tables.LOCAL_J], jobs
        server, program = network.servers[place - 1], network.programs[int(task[tables.PROGRAM])]
        sent = bits * (source == 0) + program.upload_bits * (not hit and not program.public)
        seconds = sent * wire(cell, place - 1)
        seconds += bits * wire(source - 1, place - 1) if source else 0
        if not hit:
            fetch_s = program.public * program.upload_bits / server.backhaul_bps
            seconds += program.generation_s + fetch_s
        sending_s = sent * task[tables.UPLINK_S_PER_BIT]
        jobs = {("up", cell): sending_s, ("cpu", place - 1): task[tables.CYCLES] / server.cpu_hz}
        return beta * seconds + (1 - beta) * sending_s * task[tables.POWER_W], jobs

    def _add_contention(self, name: str, jobs: Jobs) -> None:
        pairs = itertools.combinations(jobs.items(), 2)
        for number, (((user, seconds), routes), ((other, others_s), others)) in enumerate(pairs):
            if user != other and seconds and others_s:
                cost = 2 * self.network.system.beta * math.sqrt(seconds) * math.sqrt(others_s)
                both = self.model.variable(f"{name}_{number}", cost, integer=False)
                self.model.require([*((each, 1.0) for each in routes + others), (both, -1.0)], 1)

    def _add_cache(self, at: int, index: int) -> None:
        """Add the variables for what the server holds before round at + 1."""
        network, model, server = self.network, self.model, self.network.servers[index]
        system, limit, shares = network.system, network.costs.servers[index, tables.LIMIT], []
        for j, program in enumerate(network.programs):
            if j in server.installed or program.size > limit:
                continue
            held = self.held[at + 1, index, j] = model.variable(f"h_{at + 1}_{index}_{j}")
            enters = model.variable(f"e_{at}_{index}_{j}", system.switching_cost, integer=False)
            kept = [(self.held[at, index, j], -1.0)] if at else []
            model.require([(held, 1.0), (enters, -1.0), *kept])
            causes = list(self._misses(at, index, j))
            if program.public:
                miss_s = program.upload_bits / server.backhaul_bps + program.generation_s
                cost = system.prefetch_weight * system.beta * miss_s
                causes.append(model.variable(f"f_{at}_{index}_{j}", cost, integer=False))
            model.require([(enters, 1.0), *((each, -1.0) for each in causes)])
            shares.append((held, program.size / (limit or 1.0)))
        if shares:
            model.require(shares, 1)

    def _misses(self, at: int, server: int, program: int) -> Iterator[int]:
        needing = self.network.active[at] & (self.network.program[at] == program)
        for user in np.flatnonzero(needing).tolist():
            routes = self.routes[at, user].items()
            yield from (variable for route, variable in routes if route[1:] == (1 + server, False))


def _check_size(network: Network) -> None:
    servers, tasks = network.num_servers, network.active.sum(axis=1)
    routes = network.num_tasks * (1 + servers) * (1 + 2 * servers)
    pairs = int((tasks * (tasks - 1) // 2).sum()) * (10 + servers)
    count = routes + pairs + 3 * network.num_rounds * servers * network.num_programs
    if count > MAX_VARIABLES:
        raise InputError(
            f"the ILP could have {count:,} variables; the limit is {MAX_VARIABLES:,}. "
            "Method 'auto' has no such limit"
        )
