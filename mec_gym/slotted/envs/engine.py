"""The engine of the slotted model."""

from dataclasses import replace
from typing import Any

import numpy as np

from mec_gym.core.arrays import Bools, Floats, Ints, Seeds, Singles, frozen
from mec_gym.core.engine import DELAY, ENERGY, PAUSED, REWARD, STEP, Info, Outcome
from mec_gym.core.errors import InputError
from mec_gym.multiuser.caching import HELD
from mec_gym.multiuser.controller import USER_DELAY, USER_ENERGY, USER_TEC, ControllerEngine
from mec_gym.slotted.envs import dynamics, stocks
from mec_gym.slotted.envs.observation import SlottedLayout
from mec_gym.slotted.envs.queues import Queues
from mec_gym.slotted.model.costs import NUM_SPENT
from mec_gym.slotted.model.evaluation import evaluate_slotted
from mec_gym.slotted.model.instance import SlottedInstance, cut
from mec_gym.slotted.model.plan import SlottedPlan, all_local
from mec_gym.slotted.model.tables import (
    ENTRY,
    KIND,
    LEVEL_PRICE,
    LIMIT,
    LONE_TEC,
    SLOTS,
    START,
    Tables,
)
from mec_gym.slotted.scenarios.generation import draw_instances
from mec_gym.slotted.scenarios.problem import SlottedProblem


def layout_of(problem: SlottedProblem) -> SlottedLayout:
    """That of the controller's observation."""
    sample, names = problem.sample, problem.sample.names
    parts: Any = *problem.counts[:3], names.options, names.resources, sample.sharing, names.features
    *_, stages, _, _, spends = problem.counts
    more: Any = {"stages": stages, "stocks": names.stocks, "spends": spends}
    return SlottedLayout(*parts, problem.lookahead, **more)  # type: ignore[misc]


class SlottedEngine(ControllerEngine):
    """In shaping, the baseline is the slot's all-local cost, and a program is worth its entry.

    With queues, the baseline counts each task as if it were alone, since later tasks may delay it.
    The potential then also counts what the tasks in the queues still owe. The baseline leaves
    out the backlogs, which would grow without end if nobody served them.

    Attributes:
        queues: Those of each environment, by its index. It is empty in a model without queues.
    """

    model_name, options, num_outcomes = "slotted", ("caching",), dynamics.NUM_OUTCOMES
    layout: SlottedLayout
    state: dynamics.SlottedState
    tables: Tables

    def __init__(self, problem: SlottedProblem, num_envs: int, caching: str = "agent") -> None:
        users, servers, programs, options, loads, resources, _, stages, *_ = problem.counts
        layout = layout_of(problem)
        cells = options + loads + 6 * stages + problem.sample.costs.spends.shape[2]
        super().__init__(
            problem, num_envs, layout, caching, num_choices=options, cells_per_task=cells
        )
        longest = max(problem.instances or [problem.sample], key=lambda each: each.num_slots)
        self.tables = Tables._make(self.zeros(*a.shape, dtype=a.dtype) for a in longest.costs)
        self.state = dynamics.SlottedState(
            cursor=self.zeros(dynamics.NUM_CURSORS, dtype=np.int64),
            demand=self.zeros(dynamics.NUM_DEMANDS, servers, programs),
            sums=self.zeros(dynamics.NUM_SUMS),
            resources=self.zeros(dynamics.NUM_BY_RESOURCE, resources),
            late=self.zeros(users, dtype=np.bool_),
            stocks=self.zeros(stocks.NUM_BY_STOCK, len(layout.stocks)),
            **self._shared_state(),
        )
        public, installed = np.ones(programs), np.zeros((servers, programs), np.bool_)
        starts, self._queue_starts, self._stock_starts = layout._starts()
        self._shared = public, installed, starts, np.zeros((users, NUM_SPENT)), self.outcome
        self._has_extra = False
        self.queues: dict[int, Queues] = {}
        self._all_local: dict[int, Floats] = {}  # by environment, the baseline of every slot

    def step(self) -> tuple[Singles, Bools]:
        observations = np.zeros((self.num_envs, self.layout.size), np.float32)
        masks, arrays = (
            np.empty(self._masks.shape, np.bool_),
            self.tables + self.state + self._shared,
        )
        dynamics.step(self.actions, self.rule, arrays, self._masks, observations, masks)
        for env, instance in enumerate(self.instances if self._has_extra else ()):
            cursor = self.state.cursor[env]
            if instance.extra and not cursor[PAUSED]:
                options = self.actions[[env], : self.num_users]
                (added,) = instance.extra.by_user(cursor[STEP] - 1, options)
                self.state.by_user[env, USER_TEC] += added
                self.outcome[REWARD, env] -= added.sum()
        if self.queues:
            self._step_queues(observations)
        if self.layout.stocks:
            self._step_stocks(observations, masks)
        return observations, masks

    def _step_stocks(self, observations: Singles, masks: Bools) -> None:
        for env, instance in enumerate(self.instances):
            cursor, own, costs = self.state.cursor[env], self.state.stocks[env], instance.costs
            slot, user_tec = cursor[STEP], self.state.by_user[env, USER_TEC]
            if not cursor[PAUSED]:
                self.outcome[REWARD, env] -= stocks.pay_for_backlogs(costs, slot - 1, own, user_tec)
            if slot < instance.num_slots:
                seen = observations[env], masks[env]
                stocks.observe_stocks(costs, slot, own, self._stock_starts, *seen)
        self._masks[:] = masks

    def _step_queues(self, observations: Singles) -> None:
        units = self.cost_units()
        for env, queues in self.queues.items():
            if not self.state.cursor[env, PAUSED]:
                by_user, outcome = self.state.by_user[env], self.outcome[:, env]
                queues.play(self.actions[env, : self.num_users], by_user)
                totals = by_user.sum(axis=1)
                outcome[REWARD] = -totals[USER_TEC] - self.state.by_server[env].sum()
                outcome[DELAY], outcome[ENERGY] = totals[USER_DELAY], totals[USER_ENERGY]
                self.state.late[env, [task["user"] for task in queues.ended if task["late"]]] = True
            queues.observe(observations[env], self._queue_starts, units[env])

    def _own_info(self, outcome: Outcome, envs: int | slice) -> Info:
        info = super()._own_info(outcome, envs)
        info["entry_tec"] = outcome[dynamics.ENTRY_TEC]
        info["holding_tec"] = outcome[dynamics.HOLDING_TEC]
        info["fallbacks"] = outcome[dynamics.FALLBACKS]
        info["option"] = self.actions[envs, : self.num_users].copy()
        info["late"] = self.state.late[envs].copy()
        if self.queues:  # Gymnasium's own vector environments also keep lists in such an array.
            ended = (self.queues[env].ended for env in range(self.num_envs))
            info["ended"] = np.fromiter(ended, object)[envs]
        return info

    def plan(self, decisions: list[tuple[bytes, bytes]]) -> SlottedPlan:
        return SlottedPlan(*self._stacked(decisions))

    def present(self, env: int = 0) -> SlottedInstance:
        """The present slot, as an instance that starts at the present levels and has no income."""
        cursor, slots = self.state.cursor[env], self.tables.schedule[env, SLOTS]
        if not (slot := cursor[STEP]) < cursor[dynamics.ARRIVED] <= slots:
            raise InputError("no episode is running, so there is no present slot")
        now = cut(self.instances[env], slot, slot + 1)
        costs = now.costs
        if now.has_stocks:
            table, income = costs.stocks.copy(), costs.income * (costs.stocks[:, KIND] == LIMIT)
            table[:, START] = self.state.stocks[env, stocks.LEVEL]
            costs = costs._replace(stocks=frozen(table), income=frozen(income))
        return replace(now, costs=costs, source={})

    def first_queues(self) -> Queues:
        """Those of the first environment."""
        return self.queues[0]

    def cost_units(self) -> Floats:
        scale, tasks = self.state.sums.T
        return np.where(scale > 0, scale / np.maximum(tasks, 1), 1.0)

    def baseline(self) -> Floats:
        # A slot's all-local cost depends on that slot alone, so an episode's are found at once.
        for env, instance in enumerate(self.instances):
            if env not in self._all_local:
                self._all_local[env] = np.append(_all_local_tec(instance), 0.0)
        slots = self.state.cursor[:, STEP].tolist()
        return np.array([self._all_local[env][slot] for env, slot in enumerate(slots)])

    def potential(self) -> Floats:
        worth = (self.state.flags[:, HELD] * self.tables.cache_costs[:, ENTRY]).sum(axis=(1, 2))
        for env, queues in self.queues.items():
            worth[env] -= queues.owed
        return worth

    def typical_cost(self) -> float:
        return typical_slot_cost(self.problem.sample)

    def shaping_by_user(self) -> tuple[Floats, Floats]:
        users, owed = self.num_users, self.queues[0].owed if self.queues else 0.0
        return np.full(users, self.baseline()[0] / users), np.full(users, -owed / users)

    def _draw(self, envs: Ints, seeds: Seeds) -> None:
        drawn = draw_instances(self.problem.scenario, seeds)
        for env, instance in zip(envs.tolist(), drawn, strict=True):
            self._load(env, instance)

    def _load(self, env: int, instance: SlottedInstance) -> None:
        problem = self.problem
        for part, ours, its in zip(
            problem.PARTS, problem.counts, problem.counts_of(instance), strict=True
        ):
            if its != ours:
                raise InputError(
                    f"the cost function gave {its} {part} in this episode and {ours} in another, "
                    "but an environment needs the same number in all"
                )
        if instance is not self.instances[env]:
            self._all_local.pop(env, None)
        super()._load(env, instance)
        if instance.has_stocks:
            self.state.stocks[env, stocks.LEVEL] = instance.costs.stocks[:, START]
            self.state.stocks[env, stocks.OWNER] = stocks.NOBODY
        self._has_extra |= instance.extra is not None
        if instance.has_queues:
            self.queues[env] = Queues(instance)


def typical_slot_cost(sample: SlottedInstance) -> float:
    """The size of a slot's all-local cost, or of its cheapest costs and arrivals if larger."""
    cheapest = np.min(sample.costs.options[..., LONE_TEC], 2, where=sample.allowed, initial=np.inf)
    alone = np.abs(np.where(sample.active, cheapest, 0)).sum(axis=1)
    alone += sample.costs.income @ sample.costs.stocks[:, LEVEL_PRICE]
    return float(max(np.abs(_all_local_tec(sample)).mean(), alone.mean()))


def _all_local_tec(instance: SlottedInstance) -> Floats:
    plan = all_local(instance)
    if not instance.has_queues:
        cost = evaluate_slotted(instance, plan)
        return cost.slot_tec - cost.stock_level[1:] @ instance.costs.stocks[:, LEVEL_PRICE]
    alone = np.take_along_axis(instance.costs.options[..., LONE_TEC], plan.option[..., None], 2)
    return np.sum(alone[..., 0], axis=1, where=instance.active)
