"""`train`: stages of learning, each followed by validation and a checkpoint."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from baselines.trained import FILE_NAME, TrainedAgent
from baselines.validation import Validation
from mec_gym import InputError
from mec_gym.base.checks import one_of, whole
from mec_gym.base.files import FilePath, about, first_difference
from mec_gym.scenarios.lookup import ScenarioLike
from mec_gym.scenarios.problem import InstancesLike, get_problem

if TYPE_CHECKING:
    from baselines.rl.learner import Learner

DEFAULT_STEPS = {"maskable-ppo": 1_536_000, "ppo": 1_536_000, "dqn": 1_024_000}
CHECKPOINT_NAME = "checkpoint.pt"


def train(
    scenario: ScenarioLike | None = None,
    *,
    instance: InstancesLike | None = None,
    algorithm: str = "maskable-ppo",
    steps: int | None = None,
    seed: int = 0,
    out: FilePath | None = None,
    resume: bool = False,
    progress: Callable[[int, int], None] | None = None,
    **parameters: Any,
) -> TrainedAgent:
    """Train the shared policy on shaped rewards, and return the stage that validates best.

    This needs the `rl` extra. Stable-Baselines3 seeds the global random generators.

    Args:
        scenario, instance, parameters: As for the environment.
        algorithm: `maskable-ppo`, `ppo` or `dqn`.
        steps: Environment steps, rounded up to whole rollouts. The default suits Table I.
        seed: The same seed trains the same agent. No seed ever plays an evaluation instance.
        out: A folder for `agent.npz`, `checkpoint.pt` and the learning curve.
        resume: Continue from the checkpoint in `out`, if there is one.
        progress: Called with the steps done and the steps in all.
    """
    one_of("algorithm", algorithm, DEFAULT_STEPS)
    total = DEFAULT_STEPS[algorithm] if steps is None else whole("steps", steps, 1)
    seed = whole("seed", seed, 0, 2**32 - 1)
    problem = get_problem(scenario, instance, **parameters)
    if resume and out is None:
        raise InputError("resume needs the folder of the run, as out")
    folder = None if out is None else Path(out)
    if folder and not resume and any((folder / n).exists() for n in (FILE_NAME, CHECKPOINT_NAME)):
        raise InputError(f"{folder} already holds a run; resume it, or choose another folder")
    from baselines.rl import learner as rl

    settings = {"algorithm": algorithm, "seed": seed, "problem": problem.describe()}
    with rl.one_thread():
        run = _Run(rl.Learner(problem, algorithm, total, seed), settings, total)
        if folder:
            run.resume(folder)
        validation = Validation(problem)
        while run.learner.steps < total:
            run.learner.run_stage(lambda done: progress and progress(min(done, total), total))
            run.validate(validation)
            if folder:
                run.save(folder)
    if folder:
        run.best.save(folder / FILE_NAME)
        validation.write_curve(folder, algorithm, run.curve)
    return run.best


class _Run:
    """A learner, its validation costs so far, and the agent that had the least."""

    def __init__(self, learner: "Learner", settings: dict[str, Any], total_steps: int) -> None:
        self.learner, self._settings = learner, settings
        self.curve: list[tuple[int, float]] = []
        self.best = learner.agent(settings | {"steps": total_steps})

    def validate(self, validation: Validation) -> None:
        agent = self.learner.agent(dict(self.best.training))
        tec = validation.score(agent)
        if all(tec <= cost for _, cost in self.curve):
            self.best = agent
        self.curve.append((self.learner.steps, tec))

    def save(self, folder: Path) -> None:
        rows = {name: array.tolist() for name, array in self.best.weights.items()}
        progress = {"settings": self._settings, "curve": self.curve, "best": rows}
        self.learner.save(folder / CHECKPOINT_NAME, progress)
        self.best.save(folder / FILE_NAME)

    def resume(self, folder: Path) -> None:
        """Make the folder, or go on from its checkpoint."""
        from baselines.rl.learner import read_checkpoint

        with about(folder):
            folder.mkdir(parents=True, exist_ok=True)
        if not (folder / CHECKPOINT_NAME).exists():
            if (folder / FILE_NAME).exists():
                raise InputError(f"{folder} holds an agent but no {CHECKPOINT_NAME} to resume from")
            return
        checkpoint = read_checkpoint(folder / CHECKPOINT_NAME)
        saved = checkpoint["progress"]
        if difference := first_difference(saved["settings"], self._settings):
            raise InputError(f"{folder} was trained with other settings: {difference}")
        self.learner.restore(checkpoint)
        weights = {name: np.array(rows, np.float32) for name, rows in saved["best"].items()}
        self.curve, self.best = saved["curve"], replace(self.best, weights=weights)
