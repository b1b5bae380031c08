"""A rollout plays many environments with the actor, in NumPy, and records the transitions."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from gymnasium.vector import AutoresetMode

from baselines.neural import embedded_policy
from baselines.neural.shared_policy import MAX_LOOKAHEAD
from mec_gym import ShapedVectorReward
from mec_gym.core.arrays import Bools, Floats, Ints, Singles
from mec_gym.core.problem import Problem

NUM_COHORTS = 16  # The environments form this many groups, whose episodes begin together.


class Behaviour(NamedTuple):
    """This is the actor as it was at one moment, with a generator for drawing its actions."""

    architecture: Any  # This is a policy's module, such as `embedded_policy`.
    weights: Mapping[str, Singles]
    sharpness: float
    rng: np.random.Generator

    def choose(self, inputs: Any, allowed: Bools) -> tuple[Ints, Singles]:
        """Draw an action for each row, and return the logarithm of its probability too."""
        logits = self.sharpness * self.architecture.scores(np, self.weights, inputs, allowed)
        logits -= logits.max(axis=1, keepdims=True)
        running = np.exp(logits).cumsum(axis=1)
        actions = (running <= self.rng.random((len(logits), 1)) * running[:, -1:]).sum(axis=1)
        return actions, logits[np.arange(len(logits)), actions] - np.log(running[:, -1])


class Transitions(NamedTuple):
    """There is a row for each step of each environment, in order of time."""

    inputs: Any  # These are the architecture's, such as `EmbeddedInputs`.
    allowed: Bools
    actions: Ints
    log_probabilities: Singles
    rewards: Floats
    ended: Bools


class Rollouts:
    """These environments give shaped rewards. Unless `masked`, the actor may take any action."""

    _envs: Any
    _layout: Any

    def __init__(
        self,
        problem: Problem,
        num_envs: int,
        gamma: float,
        masked: bool,
        architecture: Any = embedded_policy,
    ) -> None:
        envs = problem.model.vector_env(
            num_envs, autoreset_mode=AutoresetMode.SAME_STEP, **problem.arguments
        )
        self._envs, self._layout = ShapedVectorReward(envs, gamma), envs.layout
        self.lookahead, self._masked = min(problem.lookahead, MAX_LOOKAHEAD), masked
        self.num_rows, self._read = num_envs, architecture.read

    def start(self, behaviour: Behaviour, first_seed: int, episode_tasks: int) -> None:
        """Begin new episodes, and play until the cohorts are spread evenly over their length.

        Otherwise only one rollout would show caches being filled, and the next would unlearn it.
        """
        self._see(*self._envs.reset(seed=first_seed))
        cohorts = np.arange(self._envs.num_envs) * NUM_COHORTS // self._envs.num_envs
        for cohort in range(1, NUM_COHORTS):
            for _ in range(max(episode_tasks // NUM_COHORTS, 1)):
                self._step(behaviour)
            self._see(*self._envs.reset(options={"reset_mask": cohorts == cohort}))

    def play(self, behaviour: Behaviour, tasks: int) -> Transitions:
        """Play this many more tasks. Afterwards `inputs` holds the states that follow them."""
        inputs, *others = zip(*(self._step(behaviour) for _ in range(tasks)), strict=True)
        return Transitions(join_inputs(inputs), *map(np.concatenate, others))

    def _step(self, behaviour: Behaviour) -> Transitions:
        inputs, allowed = self.inputs, self._allowed
        actions, log_probabilities = behaviour.choose(inputs, allowed)
        return Transitions(inputs, allowed, actions, log_probabilities, *self._advance(actions))

    def _advance(self, actions: Ints) -> tuple[Floats, Bools]:
        """Take the actions. Return each row's reward, and whether its episode ended."""
        observations, rewards, ended, _, info = self._envs.step(actions)
        self._see(observations, info)
        return rewards, ended

    def _see(self, observations: Singles, info: dict[str, Any]) -> None:
        self.inputs: Any = self._read(self._layout, self.lookahead, observations)
        self._allowed: Bools = info["action_mask"] | (not self._masked)


def join_inputs(inputs: Sequence[Any]) -> Any:
    """Concatenate the rows of several tuples of inputs."""
    return inputs[0]._make(map(np.concatenate, zip(*inputs, strict=True)))
