"""The joint 0-1 ILP of section III-C, as published and in a tighter form."""

from collections.abc import Callable

import numpy as np

from mec_gym import InputError, Instance, Plan
from mec_gym.core.arrays import Floats
from mec_gym.core.checks import one_of
from mec_gym.model.costs import TaskCosts
from mec_gym.model.plan import all_local
from oracle.core.clock import Deadline
from oracle.core.ilp import DEFAULT_SOLVER, IlpModel
from oracle.core.solution import Solution, scored
from oracle.ilp import Objective
from oracle.ilp.knapsack import require_capacity
from oracle.single.caching import pack_greedily, reuse_intervals
from oracle.single.offloading import could_hit, simple_bound, two_state_path

ILP_METHODS = ("ilp", "ilp-paper")
MAX_VARIABLES = 1_000_000
_HUGE = 100  # times a lower bound on the TEC, for one cost in an exported model
_SEARCH_S = 10.0  # for a plan that lowers such a cost


def solve_ilp(instance: Instance, method: str, deadline: Deadline, solver: str) -> Solution:
    """The optimum; if time runs out, the best plan found (all-local at worst) and its bound."""

    def formulate(costs: TaskCosts) -> tuple[IlpModel, Callable[[Floats], Plan]]:
        model = joint_model(instance, method, deadline, costs)
        return model, lambda values: _read_plan(instance, model, values)

    objective = Objective.of(instance.costs)
    plan, bound, size = objective.minimize(instance, formulate, all_local(instance), solver)
    return scored(instance, plan, max(bound, simple_bound(instance)), method, size)


def exported_ilp(instance: Instance, method: str) -> tuple[IlpModel, float]:
    """The program that `oracle.write_ilp` writes, and the TEC of a good plan."""
    _check_size(instance, method)
    objective = Objective.of(instance.costs)
    excess = _known_excess(instance, objective)
    model = joint_model(instance, method, Deadline(), objective.capped(excess))
    model.offset += objective.constant
    return model, objective.constant + excess


def joint_model(
    instance: Instance, method: str, deadline: Deadline, costs: TaskCosts | None = None
) -> IlpModel:
    """Variables a_i (offload), b_i (both at the edge), z_i (hit) and x (cache), tasks from 0."""
    _check_size(instance, method)
    published = method == "ilp-paper"
    costs = costs or instance.costs
    model = IlpModel(costs.local.sum(), deadline)
    extra = costs.upload + costs.edge + costs.download[1:] + costs.miss - costs.local
    offload = [model.variable(f"a_{task}", cost) for task, cost in enumerate(extra)]
    for task in range(1, instance.num_tasks):
        saving = costs.upload[task] + costs.download[task]
        model.product(f"b_{task}", -saving, offload[task - 1], offload[task], published)
    cached = (_cache_by_task if published else _cache_by_interval)(model, instance, offload)
    for task, variable in cached.items():
        model.product(f"z_{task}", -costs.miss[task], offload[task], variable, published)
    return model


def _check_size(instance: Instance, method: str) -> None:
    published = one_of("ILP method", method, ILP_METHODS) == "ilp-paper"
    count = instance.num_tasks * (3 + (instance.num_programs if published else 1))
    if count > MAX_VARIABLES:
        raise InputError(
            f"the ILP would have {count:,} variables; the limit is {MAX_VARIABLES:,}. "
            "Method 'auto' has no such limit"
        )


def _read_plan(instance: Instance, model: IlpModel, values: Floats) -> Plan:
    chosen = {name for name, value in zip(model.names, values, strict=True) if value > 0.5}
    offload = np.array([f"a_{task}" in chosen for task in range(instance.num_tasks)])
    hit = np.array([f"z_{task}" in chosen for task in range(instance.num_tasks)])
    return pack_greedily(instance, offload, hit)


def _known_excess(instance: Instance, objective: Objective) -> float:
    """The excess of a quick plan; of a solver's, if that would leave huge costs in the model."""
    hopeful = could_hit(instance)
    table = instance.costs.table
    offloadings = [two_state_path(table, hits)[1] for hits in (hopeful, np.zeros_like(hopeful))]
    excess = min(objective.excess(instance, pack_greedily(instance, each)) for each in offloadings)
    if objective.capped(excess).table.max() <= _HUGE * simple_bound(instance):
        return excess
    solved = solve_ilp(instance, "ilp", Deadline(_SEARCH_S), DEFAULT_SOLVER)
    return min(excess, objective.excess(instance, solved.plan))


def _cache_by_task(model: IlpModel, instance: Instance, offload: list[int]) -> dict[int, int]:
    """x_{i,j} for every task and program. The paper omits that the first cache is empty."""
    unit = instance.system.cache_capacity or 1.0
    fits = (instance.sizes <= instance.system.cache_limit).tolist()
    shares = np.minimum(instance.sizes / unit, 2).tolist()
    before = [model.variable(f"x_0_{j}", upper=0) for j in range(instance.num_programs)]
    cached = {}
    for task in range(1, instance.num_tasks):
        held = [model.variable(f"x_{task}_{j}", upper=int(fit)) for j, fit in enumerate(fits)]
        for j, variable in enumerate(held):
            upload = [(offload[task - 1], -1)] if instance.program[task - 1] == j else []
            model.require([(variable, 1), (before[j], -1), *upload])
        model.require(zip(held, shares, strict=True), 1)
        cached[task], before = held[instance.program[task]], held
    return cached


def _cache_by_interval(model: IlpModel, instance: Instance, offload: list[int]) -> dict[int, int]:
    """One x per pair of consecutive tasks of a program: whether it is held between them."""
    intervals = reuse_intervals(instance, np.ones(instance.num_tasks, np.bool_))
    cached: dict[int, int] = {}
    for previous, task in zip((intervals.start - 1).tolist(), intervals.task.tolist(), strict=True):
        cached[task] = model.variable(f"x_{task}")
        kept = [(cached[previous], -1)] if previous in cached else []
        model.require([(cached[task], 1), (offload[previous], -1), *kept])
    system = instance.system
    variables = list(cached.values())
    require_capacity(model, intervals, variables, system.cache_limit, system.cache_capacity)
    return cached
