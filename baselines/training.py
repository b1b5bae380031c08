"""`train`: stages of learning, each followed by validation and a checkpoint."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from baselines.trained import FILE_NAME, TrainedAgent
from baselines.validation import Validation
from mec_gym import InputError
from mec_gym.base.checks import one_of, whole
from mec_gym.base.files import FilePath, about, first_difference
from mec_gym.scenarios.lookup import ScenarioLike
from mec_gym.scenarios.problem import InstancesLike, get_problem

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
    training = settings | {"steps": total}
    curve: list[tuple[int, float]] = []
    best: TrainedAgent | None = None
    with rl.one_thread():
        learner = rl.Learner(problem, algorithm, total, seed)
        if folder:
            with about(folder):
                folder.mkdir(parents=True, exist_ok=True)
        if folder and (folder / CHECKPOINT_NAME).exists():
            checkpoint = rl.read_checkpoint(folder / CHECKPOINT_NAME)
            saved = checkpoint["progress"]
            if difference := first_difference(saved["settings"], settings):
                raise InputError(f"{folder} was trained with other settings: {difference}")
            learner.restore(checkpoint)
            curve, current = saved["curve"], learner.agent(training)
            weights = {name: np.array(rows, np.float32) for name, rows in saved["best"].items()}
            best = TrainedAgent(weights, current.lookahead, current.masked, training)
        elif folder and (folder / FILE_NAME).exists():
            raise InputError(f"{folder} holds an agent but no {CHECKPOINT_NAME} to resume from")
        validation = Validation(problem)
        while learner.steps < total:
            learner.run_stage(lambda done: progress(min(done, total), total) if progress else None)
            agent = learner.agent(training)
            tec = validation.score(agent)
            if best is None or tec <= min(cost for _, cost in curve):
                best = agent
            curve.append((learner.steps, tec))
            if folder:
                rows = {name: array.tolist() for name, array in best.weights.items()}
                learner.save(
                    folder / CHECKPOINT_NAME, {"settings": settings, "curve": curve, "best": rows}
                )
                best.save(folder / FILE_NAME)
    assert best is not None
    if folder:
        best.save(folder / FILE_NAME)
        validation.write_curve(folder, algorithm, curve)
    return best
