"""A policy that several users share is validated on whole episodes of all of them."""

import numpy as np

import oracle
from baselines.neural.trained import TrainedAgent
from baselines.neural.validation import CURVE_EPISODES, EPISODES, Validation, episodes_of
from mec_gym.core.arrays import Bools, Ints, Singles
from mec_gym.core.problem import Problem
from oracle.network.state_space import state_space

USERS = 256  # The episodes have about this many users together.
MAX_WORK = 5e8  # The curve shows the optimum only if no episode takes more work to solve.


class UsersValidation(Validation):
    """The more users there are, the fewer episodes are played."""

    def __init__(self, problem: Problem, caching: str) -> None:
        count = min(-(-USERS // problem.counts[0]), EPISODES)
        shown = -(-count * CURVE_EPISODES // EPISODES)
        played = episodes_of(problem, count, shown)
        self._envs = problem.model.vector_env(
            len(played), instance=played, caching=caching, lookahead=problem.lookahead
        )
        self._instances, self._scenario = played[:shown], None

    def _actions(self, agent: TrainedAgent, observations: Singles, masks: Bools) -> Ints:
        layout = self._envs.layout
        agent.reset(layout)
        seen = layout._by_user(observations).reshape(-1, layout.of_user.size)
        return agent.act_batch(seen, masks.reshape(len(seen), -1)).reshape(len(masks), -1)


class NetworkValidation(UsersValidation):
    """The curve leaves out an optimum that would take long to find."""

    def _references(self) -> dict[str, float]:
        networks = self._instances
        costs = {"all local": self._all_local_costs()}
        if all(state_space(each, MAX_WORK) for each in networks):
            costs["offline optimum"] = [oracle.solve(each, "dp").tec for each in networks]
        return {name: float(np.mean(values)) for name, values in costs.items()}
