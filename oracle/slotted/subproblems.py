"""The best options for given caches, and the best caches for given options."""

from collections import defaultdict
from dataclasses import replace
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from mec_gym import InputError, SlottedInstance, SlottedPlan, evaluate
from mec_gym.core.arrays import Bools, Floats, Ints, frozen
from mec_gym.core.checks import one_of
from mec_gym.slotted.model.plan import all_local, check_plan, option_indexes, options_of
from mec_gym.slotted.model.tables import ALLOWED, ITEM, UPDATE_EVERY
from oracle.core.clock import Deadline
from oracle.core.solution import Solution, scored
from oracle.ilp.model import DEFAULT_SOLVER, IlpModel
from oracle.ilp.rounds import ILP_TOLERANCE
from oracle.slotted.assignments import available_options, best_assignment, count_assignments
from oracle.slotted.methods import solve_slotted
from oracle.slotted.option_search import good_options
from oracle.slotted.periods import held_by_slot, period_lengths, period_of_slots

MAX_LOSS_WORK = 50_000_000  # assignments times users, up to which the best options are exact


def solve_offloading(
    instance: SlottedInstance,
    placement: SlottedPlan,
    method: str,
    time_limit: float | None,
    solver: str,
) -> Solution:
    """Serve `oracle.solve_offloading` for the slotted model."""
    one_of("method for the slotted model", method, ["auto"])
    if not isinstance(placement, SlottedPlan):
        raise InputError(f"the caches must come as a SlottedPlan, not a {type(placement).__name__}")
    held = check_plan(instance, SlottedPlan(all_local(instance).option, placement.held))[1]
    found = solve_slotted(
        _with_caches_given(instance, held), "auto", Deadline.of(time_limit), solver
    )
    plan = SlottedPlan(found.plan.option, held)
    cost = evaluate(instance, plan)
    bound = cost.tec - (found.tec - found.lower_bound)
    return replace(found, plan=plan, tec=cost.tec, lower_bound=bound)


def _with_caches_given(instance: SlottedInstance, held: Bools) -> SlottedInstance:
    """The instance that allows only the options that these caches serve, and needs no cache."""
    options = instance.costs.options.copy()
    options[..., ALLOWED], options[..., ITEM] = available_options(instance, held), -1
    return replace(instance, costs=instance.costs._replace(options=frozen(options)))


class OptionLoss:
    """How much a plan's options cost above the best ones for that plan's own caches.

    The best options of a slot depend on no later slot, so an online policy could have chosen them.
    """

    def __init__(self, instance: SlottedInstance) -> None:
        self._instance = instance
        self._best: dict[bytes, tuple[Floats, bool]] = {}  # Many plans have the same caches.

    def __call__(self, plan: SlottedPlan) -> dict[str, float]:
        """`option_loss`, and whether that is exact. If not, the true loss may be larger."""
        instance, (option, held) = self._instance, check_plan(self._instance, plan)
        if (key := np.packbits(held).tobytes()) not in self._best:
            offered = available_options(instance, held)
            is_exact = count_assignments(offered).sum() * instance.num_users <= MAX_LOSS_WORK
            search = partial(best_assignment, deadline=Deadline()) if is_exact else good_options
            found = [search(instance, slot, own) for slot, own in enumerate(offered)]
            self._best[key] = evaluate(instance, SlottedPlan(found, held)).slot_tec, is_exact
        least, is_exact = self._best[key]
        losses = evaluate(instance, SlottedPlan(option, held)).slot_tec - least
        return {"option_loss": float(losses.clip(0).sum()), "option_loss_exact": float(is_exact)}


def best_fixed_caches(instance: SlottedInstance, time_limit: float | None) -> SlottedPlan:
    """The best plan whose caches are chosen once, knowing every task in advance."""
    schedule = instance.costs.schedule.copy()
    schedule[UPDATE_EVERY] = instance.num_slots
    once = replace(instance, costs=instance.costs._replace(schedule=frozen(schedule)))
    return solve_slotted(once, "auto", Deadline.of(time_limit), DEFAULT_SOLVER).plan


def solve_caching(
    instance: SlottedInstance,
    options: ArrayLike,
    method: str,
    time_limit: float | None,
    solver: str,
) -> Solution:
    """Serve `oracle.solve_caching` for the slotted model."""
    one_of("method for the slotted model", method, ["auto"])
    option = options_of(instance, option_indexes("options", options, "slot and user", 2))
    needed = needed_items(instance, option)
    try:
        check_plan(instance, SlottedPlan(option, held_by_slot(instance, needed)))
    except InputError as error:
        raise InputError(
            f"no caches can serve these options, since with the fewest, {error}"
        ) from None
    held, unproven = cheapest_caches(instance, needed, Deadline.of(time_limit), solver)
    plan = SlottedPlan(option, held_by_slot(instance, held))
    return scored(instance, plan, evaluate(instance, plan).tec - unproven, "ilp", floor=-np.inf)


def needed_items(instance: SlottedInstance, option: Ints) -> Bools:
    """By period and item, whether one of these options needs it."""
    period = period_of_slots(instance)
    needed = np.zeros((period[-1] + 2, instance.num_servers * instance.num_programs + 1), np.bool_)
    needed[
        period[:, None], np.take_along_axis(instance.needs, option[..., None], axis=2)[..., 0]
    ] = True
    return needed[:-1, :-1]  # The index -1 put what needs no cache in the last row and column.


def cheapest_caches(
    instance: SlottedInstance, needed: Bools, deadline: Deadline, solver: str
) -> tuple[Bools, float]:
    """The caches by period and item that hold what is needed, and how much cheaper others could be.

    Between two periods that need it, a program either stays or enters again. Staying saves the
    entry cost less the holding costs, and takes room, so this is a knapsack with a row per period.
    """
    costs, programs = instance.costs, instance.num_programs
    entry, holding = costs.cache_costs.reshape(2, -1)
    ends = np.cumsum(period_lengths(period_of_slots(instance)))
    room = costs.limits - needed.reshape(len(needed), instance.num_servers, programs) @ costs.sizes
    model, stays, rows = IlpModel(deadline=deadline), [], defaultdict(list)
    item, period = np.nonzero(needed.T)
    for k in np.flatnonzero((np.diff(item) == 0) & (np.diff(period) > 1)).tolist():
        between, (server, program) = slice(period[k] + 1, period[k + 1]), divmod(item[k], programs)
        saving = entry[item[k]] - holding[item[k]] * (ends[between.stop - 1] - ends[period[k]])
        if saving > 0 and costs.sizes[program] <= room[between, server].min():
            stays.append((between, item[k], saving))
            for each in range(between.start, between.stop):
                rows[each, server].append((len(stays) - 1, costs.sizes[program]))
    savings = np.array([saving for *_, saving in stays])
    crowded = {at: terms for at, terms in rows.items() if sum(size for _, size in terms) > room[at]}
    wanted, most = np.ones(len(stays)), savings.sum()
    if crowded:
        try:
            for index, saving in enumerate(savings):
                model.variable(f"stay_{index}", -saving)
            for at, terms in crowded.items():
                model.require([(k, size / room[at]) for k, size in terms], 1)
            answer = model.solve(savings.max(), solver)
            wanted, most = (
                wanted if answer.values is None else answer.values,
                min(most, -answer.bound),
            )
        except TimeoutError:
            pass
    held, saved = needed.copy(), 0.0
    for index in np.lexsort(
        (-savings, wanted < 0.5)
    ):  # The solver's come first, and must fit exactly.
        between, kept, saving = stays[index]
        server, size = kept // programs, costs.sizes[kept % programs]
        if size <= room[between, server].min():
            held[between, kept], saved = True, saved + saving
            room[between, server] -= size
    return held, 0.0 if most - saved <= ILP_TOLERANCE * most else most - saved
