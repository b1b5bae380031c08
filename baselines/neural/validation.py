"""During training, an agent is scored on fixed episodes that evaluation never uses.

The scores choose the best stage, and make up the learning curve.
"""

import contextlib
import math
from collections.abc import Iterable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

import oracle
from baselines.neural import curves
from baselines.neural.trained import TrainedAgent
from baselines.playing import play
from mec_gym import InputError, evaluate
from mec_gym.core.arrays import Bools, Ints, Singles
from mec_gym.core.problem import Problem
from mec_gym.core.streams import FIRST_TRAINING_SEED
from mec_gym.core.text import write_csv
from oracle.methods import SOLVERS
from oracle.network.state_space import state_space

EPISODES = 128  # With fewer, one deep fade decides which stage looks best.
CURVE_EPISODES = 32  # The curve shows only this many, since each is solved for its reference lines.
USERS = 256  # With several users, there are fewer episodes, with about this many users together.
MAX_WORK = 5e8  # A network's curve shows the optimum only if no episode takes more work to solve.
MAX_STEPS = 2_000  # A longer episode is cut to this length.
FIRST_SEED = FIRST_TRAINING_SEED + 2**62  # This lies among the training seeds.


class ValidationScore(NamedTuple):
    """This is an agent's mean TEC, without shaping."""

    overall: float
    on_curve: float  # This mean is over the episodes that the learning curve shows.


class Validation:
    """This plays new episodes of a scenario, or evenly spaced ones among the given instances."""

    def __init__(self, problem: Problem, caching: str | None = None) -> None:
        count = EPISODES if caching is None else min(math.ceil(USERS / problem.counts[0]), EPISODES)
        shown = math.ceil(count * CURVE_EPISODES / EPISODES)
        episodes: Iterable[Any] = (problem.instance(FIRST_SEED + index) for index in range(count))
        if problem.scenario is None:
            episodes = problem.instances[:: math.ceil(len(problem.instances) / shown)]
        played = [problem.model.cut(each, 0, MAX_STEPS) for each in episodes]
        rule = {"caching": caching} if caching else {}
        arguments = {"instance": played, "lookahead": problem.lookahead, **rule}
        self._envs = problem.model.vector_env(len(played), **arguments)
        self._problem, self._instances = problem, played[:shown]

    def score(self, agent: TrainedAgent) -> ValidationScore:
        """Play every episode."""
        observations, info = self._envs.reset(seed=0)
        agent.reset(self._envs.layout)
        running, costs = np.ones(self._envs.num_envs, np.bool_), np.zeros(self._envs.num_envs)
        while running.any():
            actions = self._actions(agent, observations, info["action_mask"])
            observations, rewards, ended, _, info = self._envs.step(actions)
            costs -= rewards * running
            running &= ~ended
        return ValidationScore(float(costs.mean()), float(costs[: len(self._instances)].mean()))

    def write_curve(self, folder: Path, algorithm: str, curve: list[tuple[int, float]]) -> None:
        """Write curve.csv and curve.png, with the references on the same instances."""
        all_local = [self._problem.model.all_local(each) for each in self._instances]
        costs = {"all local": self._costs_of(all_local), **self._references()}
        means = {name: float(np.mean(each)) for name, each in costs.items()}
        references = {name: mean for name, mean in means.items() if math.isfinite(mean)}
        rows = [(*point, *references.values()) for point in curve]
        write_csv(folder / curves.FILE_NAME, ["steps", "tec", *references], rows)
        curves.draw_curves({algorithm: folder}, folder / "curve.png")

    def _actions(self, agent: TrainedAgent, observations: Singles, masks: Bools) -> Ints:
        if not agent.per_user:
            return agent.act_batch(observations, masks)
        seen = users_rows(self._envs.layout, observations)
        return agent.act_batch(seen, masks.reshape(len(seen), -1)).reshape(len(masks), -1)

    def _costs_of(self, plans: Iterable[Any]) -> list[float]:
        return [evaluate(*pair).tec for pair in zip(self._instances, plans, strict=True)]

    def _references(self) -> dict[str, list[float]]:
        """Return each optimum's or bound's TEC in the episodes of the curve."""
        instances, scenario, costs = self._instances, self._problem.scenario, {}
        if scenario is not None and SOLVERS[self._problem.model.name].online_optimum:
            with contextlib.suppress(InputError):
                online = oracle.OnlineOptimum(scenario, num_tasks=instances[0].num_tasks)
                costs["online optimum"] = self._costs_of(play(online, each) for each in instances)
        solutions = [oracle.solve(each) for each in instances]
        found, bounds = [each.tec for each in solutions], [each.lower_bound for each in solutions]
        if all(each.optimal for each in solutions):
            return costs | {"offline optimum": found}
        return costs | {"best offline plan": found, "offline lower bound": bounds}


class NetworkValidation(Validation):
    """The curve leaves out an optimum that would take long to find."""

    def _references(self) -> dict[str, list[float]]:
        if not all(state_space(each, MAX_WORK) for each in self._instances):
            return {}
        return {"offline optimum": [oracle.solve(each, "dp").tec for each in self._instances]}


def users_rows(layout: Any, observations: Singles) -> Singles:
    """Turn the controller's observations into a row for each user of each environment."""
    return layout._by_user(observations).reshape(-1, layout.of_user.size)
