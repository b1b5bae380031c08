"""A Stable-Baselines3 model with this problem's defaults, trained in stages."""

import io
import math
import pickle
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import torch
from sb3_contrib import MaskablePPO
from stable_baselines3 import DQN, PPO
from stable_baselines3.common.logger import Logger

from baselines.rl.policies import SharedDQNPolicy, SharedMaskablePolicy, SharedPolicy, plain_agent
from baselines.rl.vec_env import make_vec_env
from baselines.trained import TrainedAgent
from mec_gym import InputError
from mec_gym.base.files import FilePath, about, check_format, read_bytes, write_file
from mec_gym.base.streams import FIRST_TRAINING_SEED
from mec_gym.scenarios.problem import Problem

FORMAT = "mec-gym-checkpoint"
VERSION = 1
MAX_FILE_BYTES = 100_000_000

# A first miss pays back over hundreds of tasks, so the usual 0.99 makes staying local look best.
GAMMA = 0.999
WORST_REWARD = -5.0  # validation, which picks the agent, counts every cost in full
NUM_ENVS = 128
FIRST_ENTROPY_BONUS = 0.05  # it and the learning rate fall linearly
STAGE_TASKS = 800  # per environment; at least a whole episode, within reason


class Learner:
    """Every stage reseeds and starts fresh episodes, so a resumed PPO run equals an unbroken one.

    DQN's replay buffer is not part of a checkpoint; it refills after a resume.
    """

    def __init__(self, problem: Problem, algorithm: str, total_steps: int, seed: int) -> None:
        self._algorithm, self._total, self._seed = algorithm, total_steps, seed
        envs = make_vec_env(NUM_ENVS, gamma=GAMMA, floor=WORST_REWARD, **problem.arguments)
        longest = max(each.num_tasks for each in problem.instances or [problem.scenario])  # type: ignore[union-attr]
        self._stage_steps = NUM_ENVS * min(max(STAGE_TASKS, longest), 8 * STAGE_TASKS)
        shared: dict[str, Any] = {"env": envs, "gamma": GAMMA, "seed": seed, "device": "cpu"}
        self._model: Any
        if algorithm == "dqn":
            self._model = DQN(
                SharedDQNPolicy,
                learning_rate=lambda _: 1e-3 * self._share_left(),
                buffer_size=min(
                    200_000, 50_000_000 // math.prod(envs.observation_space.shape or ())
                ),
                learning_starts=10 * NUM_ENVS,
                batch_size=512,
                train_freq=1,
                target_update_interval=50 * NUM_ENVS,
                **shared,
            )
            self._model.exploration_schedule = lambda _: max(0.03, 4 * self._share_left() - 3)
        else:
            masked = algorithm == "maskable-ppo"
            self._model = (MaskablePPO if masked else PPO)(
                SharedMaskablePolicy if masked else SharedPolicy,  # type: ignore[arg-type]
                learning_rate=lambda _: 2e-3 * self._share_left(),
                n_steps=50,
                batch_size=1600,
                n_epochs=3,
                gae_lambda=0.7,
                **shared,
            )
        self._model.set_logger(Logger(None, []))

    @property
    def steps(self) -> int:
        """Environment steps taken so far."""
        return int(self._model.num_timesteps)

    def run_stage(self, report: Callable[[int], object]) -> None:
        """Train up to the next checkpoint, calling `report` with the steps taken."""
        model = self._model
        library_seed, episode_seed = np.random.SeedSequence(
            [self._seed, self.steps]
        ).generate_state(2)
        model.set_random_seed(int(library_seed))
        model.env.seed(FIRST_TRAINING_SEED + (int(episode_seed) << 16))
        model.ent_coef = FIRST_ENTROPY_BONUS * self._share_left()
        model._last_obs = None  # makes learn() reset the environments

        def callback(*_: object) -> bool:
            report(self.steps)
            return True

        steps = min(self._stage_steps, self._total - self.steps)
        model.learn(steps, callback=callback, reset_num_timesteps=False, log_interval=None)

    def agent(self, training: dict[str, Any]) -> TrainedAgent:
        """A copy of the present policy that needs no torch."""
        return plain_agent(self._model.policy, training)

    def save(self, path: FilePath, progress: dict[str, Any]) -> None:
        """Write a checkpoint of tensors and plain data, atomically."""
        policy, buffer = self._model.policy, io.BytesIO()
        state = {"policy": policy.state_dict(), "optimizer": policy.optimizer.state_dict()}
        header = {"format": FORMAT, "version": VERSION, "steps": self.steps, "progress": progress}
        torch.save(header | state, buffer)
        write_file(path, buffer.getvalue())

    def restore(self, checkpoint: dict[str, Any]) -> None:
        """Continue from what `read_checkpoint` returned."""
        self._model.policy.load_state_dict(checkpoint["policy"])
        self._model.policy.optimizer.load_state_dict(checkpoint["optimizer"])
        self._model.num_timesteps = checkpoint["steps"]

    def _share_left(self) -> float:
        steps = self.steps if hasattr(self, "_model") else 0
        return max(1 - steps / self._total, 0.02)


def read_checkpoint(path: FilePath) -> dict[str, Any]:
    """Read a checkpoint with torch's restricted loader, which runs no code from the file."""
    with about(path):
        data = io.BytesIO(read_bytes(path, MAX_FILE_BYTES))
        try:
            checkpoint = torch.load(data, weights_only=True)
        except (pickle.UnpicklingError, RuntimeError, EOFError, ValueError, LookupError):
            raise InputError("not a checkpoint of mec-gym train, or damaged") from None
        check_format(checkpoint, FORMAT, VERSION)
    return checkpoint


@contextmanager
def one_thread() -> Iterator[None]:
    """The network is too small to gain from threads, and their count would change the result."""
    threads = torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        yield
    finally:
        torch.set_num_threads(threads)
