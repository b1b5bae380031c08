"""Recorded episodes, and storing them as a local Minari data set."""

import shutil
import warnings
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import gymnasium

from mec_gym import InputError, save_instance
from mec_gym.core.arrays import Bools, Floats
from mec_gym.core.files import about
from mec_gym.core.problem import Problem


class Steps(NamedTuple):
    """One episode. It has one more observation and mask than actions: those after the end."""

    seed: int
    observations: Any
    masks: Bools
    actions: Any
    rewards: Floats
    terminations: Bools


def check_new(dataset_id: str) -> Path:
    """The folder that the data set will have, before any work is done for it."""
    try:
        from minari.dataset.minari_dataset import parse_dataset_id
        from minari.storage import get_dataset_path
    except ModuleNotFoundError:
        raise InputError(
            'Minari needs the datasets extra; in a clone of mec-gym, run: pip install ".[datasets]"'
        ) from None
    try:
        parse_dataset_id(dataset_id)
    except (ValueError, TypeError):
        raise InputError(f"{dataset_id!r} is no Minari id, such as mec-gym/optimal-v0") from None
    if (folder := Path(get_dataset_path(dataset_id))).exists():
        raise InputError(f"the Minari data set {dataset_id} exists already, in {folder}")
    return folder


def store(
    dataset_id: str, scheme: str, problem: Problem, modes: dict[str, Any], played: list[Steps]
) -> None:
    """Write the data set whole, or leave nothing. Masks are `infos["action_mask"]`."""
    import minari

    folder, scenario, env_id = check_new(dataset_id), problem.scenario, problem.model.env_id
    arguments, instances = problem.describe(), []
    if scenario is None or callable(scenario.workload) or callable(scenario.channel):
        # No parameters describe these, so the data set keeps them, and seed k plays the k-th.
        instances = [problem.instance(each.seed) for each in played]
        played = [each._replace(seed=number) for number, each in enumerate(played)]
        arguments = {"instance": str(folder / "instances"), "lookahead": problem.lookahead}
    env = gymnasium.make(env_id, **problem.arguments, **modes)
    env.unwrapped.spec = replace(gymnasium.spec(env_id), kwargs=arguments | modes)
    try:
        with about(folder), warnings.catch_warnings(action="ignore"):  # of authors and links
            minari.create_dataset_from_buffers(
                dataset_id,
                [_buffer(each) for each in played],
                env=env,
                algorithm_name=scheme,
                description=f"The scheme {scheme} on {env_id}.",
                data_format="arrow",
            )
        for number, instance in enumerate(instances):
            save_instance(instance, folder / "instances" / f"{number:07}.json")
    except BaseException:
        shutil.rmtree(folder, ignore_errors=True)
        raise


def _buffer(steps: Steps) -> Any:
    from minari.data_collector import EpisodeBuffer

    return EpisodeBuffer(
        seed=steps.seed,
        observations=steps.observations,
        actions=steps.actions,
        rewards=steps.rewards.tolist(),
        terminations=steps.terminations.tolist(),
        truncations=[False] * len(steps.rewards),
        infos={"action_mask": steps.masks},
    )
