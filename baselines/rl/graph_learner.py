"""PPO trains `graph_policy`, as it trains a single user's policy."""

from typing import Any

from baselines.neural import graph_policy
from baselines.neural.trained import GRAPH_VERSION, TrainedAgent, TrainedGraphAgent
from baselines.rl.ppo_learner import PPOLearner


class GraphLearner(PPOLearner):
    """Only the policy's inputs differ."""

    version, architecture = GRAPH_VERSION, graph_policy

    def agent(self, training: dict[str, Any]) -> TrainedAgent:
        """Return a copy of the present policy that needs no torch."""
        return TrainedGraphAgent(
            self._policy.arrays(), self._rollouts.lookahead, self._masked, training
        )
