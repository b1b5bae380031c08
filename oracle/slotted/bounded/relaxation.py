"""The linear relaxation of the whole problem, solved by HiGHS. It suggests caches and multipliers.

Tasks may split among options, and caches may hold parts of programs. The *root* of a load is the
square root of its cost alone. A resource costs the square of the sum of its roots, which is exact
for `optimal` sharing and too low for `equal`. Tangents make that square piecewise linear.
Nothing here needs to be accurate, since `bound.py` proves its bound for any multipliers.
"""

from typing import Any, NamedTuple

import numpy as np

from mec_gym import SlottedInstance
from mec_gym.core.arrays import Bools, Floats, Ints
from mec_gym.slotted.model import tables
from oracle.core.clock import Deadline
from oracle.slotted import period_lengths, period_of_slots
from oracle.slotted.assignments import lone_load_costs, sum_by_option
from oracle.slotted.stocks.prices import Stocks

# Tangents touch the square at these multiples of the sum of roots in a known plan.
TANGENTS = np.array([0, 0.3, 0.55, 0.7, 0.8, 0.9, 1, 1.1, 1.2, 1.35, 1.6, 2, 3, 5])
MAX_ITERATIONS, MAX_ENTRIES = 20_000, 6_000_000
MAX_COST, MAX_MULTIPLIER = 1e4, 1e6  # Both are in units of a typical cost.


class Effort(NamedTuple):
    """How far the solver goes."""

    tolerance: float
    work: float  # its iterations times the entries of its matrix


class Relaxed(NamedTuple):
    """What the relaxation found."""

    held: Floats  # (P, S * N) the share of each item that is cached
    link: Floats  # (T, U, O) the multiplier of "an option needs its item"
    capacity: Floats  # (P, S) the multiplier of "the cache must fit"
    tangent: Floats  # (T, R) the sum of roots on each resource
    price: Floats  # (T, Z) of each unit that is spent from a stock

    @classmethod
    def zeros(cls, instance: SlottedInstance) -> "Relaxed":
        """Multipliers that ignore contention and let every program be cached."""
        costs, periods = instance.costs, period_of_slots(instance)[-1] + 1
        by_item, by_server = (periods, costs.cache_costs[0].size), (periods, len(costs.limits))
        by_resource = instance.num_slots, len(costs.is_equal)
        shapes = by_item, instance.needs.shape, by_server, by_resource, costs.income.shape
        return cls(*map(np.zeros, shapes))

    def waiting_costs(self, instance: SlottedInstance) -> Floats:
        """(T, U, K) m(2t - m), where t is the resource's tangent and m = min(the load's root, t).

        A resource costs at least its loads' costs alone, plus these, less t ** 2.
        """
        resource = instance.costs.loads[..., tables.RESOURCE].astype(np.int64)
        tangent = self.tangent[np.arange(instance.num_slots)[:, None, None], resource]
        least = np.minimum(np.sqrt(lone_load_costs(instance)), tangent)
        return least * (2 * tangent - least)

    def option_costs(self, instance: SlottedInstance, offered: Bools) -> Floats:
        """(T, U, O) each offered option's cost alone with its `waiting_costs`, or infinity."""
        waiting = sum_by_option(instance, self.waiting_costs(instance))
        return np.where(offered, instance.costs.options[..., tables.LONE_TEC] + waiting, np.inf)


class _Program:
    """A linear program, which is built from whole arrays of columns, rows and entries."""

    def __init__(self) -> None:
        self._columns: list[Any] = []
        self._rows: list[Any] = []
        self._entries: list[Any] = []

    def columns(self, cost: Any, upper: Any = 1.0) -> Ints:
        """Add a variable from 0 to `upper` for each cost, and return the indexes in that shape."""
        return self._add(self._columns, cost, upper)

    def rows(self, lower: Any, upper: Any) -> Ints:
        """Likewise for rows with these limits."""
        return self._add(self._rows, lower, upper)

    def put(self, rows: Any, columns: Any, values: Any) -> None:
        """Set entries of the matrix."""
        self._entries.append([each.ravel() for each in np.broadcast_arrays(rows, columns, values)])

    def solve(self, effort: Effort, deadline: Deadline) -> tuple[Floats, Floats]:
        """The variables' values, and the rows' multipliers. They are zeros if HiGHS gave none.

        PDLP, a first-order method, is ten times quicker here than the simplex or interior method.
        """
        import highspy
        from scipy.sparse import csc_array

        (cost, most), (lower, upper) = np.hstack(self._columns), np.hstack(self._rows)
        rows, columns, values = map(np.concatenate, zip(*self._entries, strict=True))
        matrix = csc_array((values, (rows, columns)), (len(lower), len(cost)), float)
        program = highspy.HighsLp()
        program.num_row_, program.num_col_ = matrix.shape
        program.col_cost_, program.col_lower_, program.col_upper_ = cost, np.zeros(len(cost)), most
        program.row_lower_, program.row_upper_ = lower, upper
        entries = program.a_matrix_
        entries.start_, entries.index_, entries.value_ = matrix.indptr, matrix.indices, matrix.data
        solver = highspy.Highs()
        options: dict[str, Any] = {"output_flag": False, "solver": "pdlp", "presolve": "off"}
        options |= {"kkt_tolerance": effort.tolerance, "time_limit": deadline.left_s}
        iterations = np.clip(effort.work / matrix.nnz, 200, MAX_ITERATIONS)
        options["pdlp_iteration_limit"] = int(iterations)
        for option in options.items():
            solver.setOptionValue(*option)
        solver.passModel(program)
        solver.run()
        found = solver.getSolution()
        values = np.resize(found.col_value, len(cost))
        multipliers = np.resize(found.row_dual, len(lower))
        return np.nan_to_num(values).clip(0, 1), np.nan_to_num(-multipliers).clip(0, MAX_MULTIPLIER)

    @staticmethod
    def _add(parts: list[Any], first: Any, second: Any) -> Ints:
        both = np.array(np.broadcast_arrays(first, second), float)
        start = sum(each.shape[1] for each in parts)
        parts.append(both.reshape(2, -1))
        return start + np.arange(both[0].size).reshape(both[0].shape)


def relax(
    instance: SlottedInstance, offered: Bools, known: Ints, effort: Effort, deadline: Deadline
) -> Relaxed:
    """Solve it, unless it is too large. The options of a `known` plan place the tangents."""
    costs, program, period = instance.costs, _Program(), period_of_slots(instance)
    slot, user, option = where = np.nonzero(offered)
    needs, relaxed = instance.needs[where], Relaxed.zeros(instance)
    items, local = np.unique(needs[needs >= 0], return_inverse=True)
    entries = (3 + np.diff(costs.first_load)[option]).sum() + 4 * len(items) * len(relaxed.held)
    entries += np.count_nonzero(costs.spends[..., tables.AMOUNT]) + 2 * costs.income.size
    if deadline.passed or not len(slot) or entries > MAX_ENTRIES:
        return relaxed
    owner, resource, root = _loads_of(instance, where)
    resource += slot[owner] * len(costs.is_equal)  # Each slot has its own.

    # Each task takes options that add up to 1. The unit of cost is a typical task's difference.
    task = np.unique(slot * instance.num_users + user, return_inverse=True)[1]
    alone = costs.options[(*where, tables.LONE_TEC)]
    alone = alone - np.minimum.reduceat(alone, np.flatnonzero(np.diff(task, prepend=-1)))[task]
    differences = np.concatenate([alone, root**2])
    unit = float(np.median(differences[differences > 0])) if differences.any() else 1.0
    root = np.sqrt(np.minimum(root**2 / unit, MAX_COST))
    without_loads = np.minimum(alone / unit, MAX_COST) - np.bincount(owner, root**2, len(task))
    taken = program.columns(without_loads)
    program.put(program.rows(np.ones(task[-1] + 1), 1)[task], taken, 1)

    # The sum of roots on a resource is covered by pieces, each with the slope of a tangent.
    used, place = np.unique(resource, return_inverse=True)
    is_known = (known[slot, user] == option)[owner]
    typical = np.bincount(place, root * is_known) + np.bincount(place, root) / np.bincount(place)
    points = typical[:, None] * TANGENTS
    middles = (points[:, 1:] + points[:, :-1]) / 2
    ends = np.pad(middles, ((0, 0), (1, 1)), constant_values=(0, np.inf))
    sums = program.rows(-np.inf, np.zeros(len(used)))
    program.put(sums[:, None], program.columns(2 * points, np.diff(ends)), -1)
    program.put(sums[place], taken[owner], root)

    # An option takes no more than the share of its item that is held.
    held, fits, scale = _add_caches(program, instance, items, unit)
    links = program.rows(-np.inf, np.zeros(len(local)))
    program.put(links, taken[needs >= 0], 1)
    program.put(links, held[period[slot[needs >= 0]], local], -1)

    if instance.has_stocks:
        stocks, variable = Stocks(instance), np.full(offered.shape, -1)
        variable[where] = taken
        balances = _add_stocks(program, instance, stocks, variable, unit)

    values, multipliers = program.solve(effort, deadline)
    if instance.has_stocks:
        relaxed.price[:] = stocks.capped(stocks.sign * unit * multipliers[balances] / stocks.amount)
    relaxed.held[:, items] = values[held]
    relaxed.link[tuple(each[needs >= 0] for each in where)] = unit * multipliers[links]
    relaxed.capacity[:] = unit * multipliers[fits] / scale
    relaxed.tangent.flat[used] = np.sqrt(unit) * multipliers[sums] / 2
    return relaxed


def _loads_of(instance: SlottedInstance, where: tuple[Ints, ...]) -> tuple[Ints, Ints, Floats]:
    """For each load of these (slots, users, options), the index there, its resource and root."""
    (slot, user, option), first = where, instance.costs.first_load
    counts = np.diff(first)[option]
    owner = np.repeat(np.arange(len(option)), counts)
    k = first[option[owner]] + np.arange(len(owner)) - (np.cumsum(counts) - counts)[owner]
    resource = instance.costs.loads[slot[owner], user[owner], k, tables.RESOURCE].astype(np.int64)
    root = np.sqrt(lone_load_costs(instance)[slot[owner], user[owner], k])
    return owner[root > 0], resource[root > 0], root[root > 0]


def _add_caches(
    program: _Program, instance: SlottedInstance, items: Ints, unit: float
) -> tuple[Ints, Ints, float]:
    """The variables by period and item, the rows by period and server, and those rows' unit."""
    costs, lengths = instance.costs, period_lengths(period_of_slots(instance))
    entry, holding = np.minimum(costs.cache_costs.reshape(2, -1)[:, items] / unit, MAX_COST)
    held = program.columns(lengths[:, None] * holding)
    entries = program.rows(-np.inf, np.zeros(held.shape))
    program.put(entries, held, 1)
    program.put(entries[1:], held[:-1], -1)
    program.put(entries, program.columns(np.broadcast_to(entry, held.shape)), -1)
    server, sizes = items // instance.num_programs, costs.sizes[items % instance.num_programs]
    scale = float(sizes.mean()) if sizes.any() else 1.0
    limits = np.minimum(costs.limits / scale, len(items))
    fits = program.rows(-np.inf, np.tile(limits, (len(lengths), 1)))
    program.put(fits[:, server], held, sizes / scale)
    return held, fits, scale


def _add_stocks(
    program: _Program, instance: SlottedInstance, stocks: Stocks, variable: Ints, unit: float
) -> Ints:
    """(T, Z) rows that balance what a slot spends and carries on with what it is given."""
    costs, scale = instance.costs, stocks.sign / stocks.amount
    holding = np.minimum(costs.stocks[:, tables.LEVEL_PRICE] * stocks.amount / unit, MAX_COST)
    carried = program.columns(holding, (stocks.highest - stocks.lowest)[1:] / stocks.amount)
    rows = program.rows(-np.inf, (scale * stocks.lowest[:-1]).clip(-MAX_MULTIPLIER, MAX_MULTIPLIER))
    program.put(rows, carried, stocks.sign)
    program.put(rows[1:], carried[:-1], -stocks.sign)
    by_spend = np.repeat(variable, np.diff(costs.first_spend), axis=2)
    where = np.nonzero((by_spend >= 0) & (costs.spends[..., tables.AMOUNT] > 0))
    stock, amount = costs.spends[where].T
    program.put(
        rows[where[0], index := stock.astype(np.int64)], by_spend[where], scale[index] * amount
    )
    return rows
