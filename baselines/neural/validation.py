"""During training, an agent is scored on fixed episodes that evaluation never uses.

The scores choose the best stage, and make up the learning curve.
"""

import contextlib
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

import oracle
from baselines.agent import play
from baselines.neural import curves
from baselines.neural.trained import TrainedAgent
from mec_gym import InputError, evaluate
from mec_gym.core.arrays import Bools, Ints, Singles
from mec_gym.core.models import model_of
from mec_gym.core.problem import Problem
from mec_gym.core.streams import FIRST_TRAINING_SEED
from mec_gym.core.text import write_csv
from oracle.methods import SOLVERS

EPISODES = 128  # With fewer, one deep fade decides which stage looks best.
CURVE_EPISODES = 32  # The curve shows only this many, since each is solved for its reference lines.
MAX_STEPS = 2_000  # A longer episode is cut to this length.
FIRST_SEED = FIRST_TRAINING_SEED + 2**62  # This lies among the training seeds.


class ValidationScore(NamedTuple):
    """This is an agent's mean TEC, without shaping."""

    overall: float
    on_curve: float  # This mean is over the episodes that the learning curve shows.


class Validation:
    """This plays one user's episodes: new ones of a scenario, or some of the given ones."""

    _envs: Any

    def __init__(self, problem: Problem) -> None:
        played = episodes_of(problem, EPISODES, CURVE_EPISODES)
        self._envs = problem.model.vector_env(
            len(played), instance=played, lookahead=problem.lookahead
        )
        self._scenario = problem.scenario
        self._instances: Sequence[Any] = played[:CURVE_EPISODES]

    def score(self, agent: TrainedAgent) -> ValidationScore:
        """Play every episode."""
        observations, info = self._envs.reset(seed=0)
        running, costs = np.ones(self._envs.num_envs, np.bool_), np.zeros(self._envs.num_envs)
        while running.any():
            actions = self._actions(agent, observations, info["action_mask"])
            observations, rewards, ended, _, info = self._envs.step(actions)
            costs -= rewards * running
            running &= ~ended
        return ValidationScore(float(costs.mean()), float(costs[: len(self._instances)].mean()))

    def write_curve(self, folder: Path, algorithm: str, curve: list[tuple[int, float]]) -> None:
        """Write curve.csv and curve.png, with the references on the same instances."""
        references = self._references()
        rows = [(*point, *references.values()) for point in curve]
        write_csv(folder / curves.FILE_NAME, ["steps", "tec", *references], rows)
        curves.draw_curves({algorithm: folder}, folder / "curve.png")

    def _actions(self, agent: TrainedAgent, observations: Singles, masks: Bools) -> Ints:
        return agent.act_batch(observations, masks)

    def _all_local_costs(self) -> list[float]:
        return [evaluate(each, model_of(each).all_local(each)).tec for each in self._instances]

    def _references(self) -> dict[str, float]:
        instances, scenario = self._instances, self._scenario
        solutions = [oracle.solve(instance) for instance in instances]
        costs = {"all local": self._all_local_costs()}
        if scenario is not None and SOLVERS[model_of(scenario).name].online_optimum:
            with contextlib.suppress(InputError):
                online = oracle.OnlineOptimum(scenario, num_tasks=instances[0].num_tasks)
                costs["online optimum"] = [evaluate(i, play(online, i)).tec for i in instances]
        if all(solution.optimal for solution in solutions):
            costs["offline optimum"] = [solution.tec for solution in solutions]
        else:
            costs["best offline plan"] = [s.tec for s in solutions]
            costs["offline lower bound"] = [solution.lower_bound for solution in solutions]
        return {
            name: float(np.mean(each)) for name, each in costs.items() if np.isfinite(each).all()
        }


def episodes_of(problem: Problem, drawn: int, most_given: int) -> list[Any]:
    """Return `drawn` instances of a scenario, or evenly spaced given ones, cut to MAX_STEPS."""
    episodes: Iterable[Any] = (problem.instance(FIRST_SEED + index) for index in range(drawn))
    if problem.scenario is None:
        episodes = problem.instances[:: -(-len(problem.instances) // most_given)]
    return [problem.model.cut(each, 0, MAX_STEPS) for each in episodes]
