"""The shared policy is a neural network whose weights are the same for every program.

It therefore runs on any number of programs. A trunk reads a summary of fixed length, and scores
running locally and offloading. One small head, applied to every program, scores replacing that
program. The code serves NumPy arrays and PyTorch tensors: `xp` is numpy or torch.
"""

from collections.abc import Mapping
from types import ModuleType
from typing import Any

import numpy as np

from mec_gym import ObservationLayout
from mec_gym.core.arrays import Singles
from mec_gym.envs import observation
from mec_gym.envs.observation import CACHED, FOLLOWED, FREQUENCY, NUM_AHEAD_FIELDS, SAVING

TRUNK_WIDTH, HEAD_WIDTH = 64, 16
MAX_LOOKAHEAD = 10  # The policy reads at most this many later tasks.
FORBIDDEN = -1e9  # A masked action gets this score.

Shapes = dict[str, tuple[int, ...]]  # by the array's name


def weight_shapes(lookahead: int, num_programs: int = 0) -> Shapes:
    """Return the shape of each array. None depends on the number of programs."""
    per_program = observation.NUM_PROGRAM_FIELDS + lookahead
    summary = observation.NUM_TASK_FIELDS + 2 * per_program + 2 + lookahead * (NUM_AHEAD_FIELDS + 1)
    head: Shapes = {"program": (per_program, HEAD_WIDTH), "replace": (HEAD_WIDTH,)}
    return trunk_shapes(summary, 2 + HEAD_WIDTH) | {"saving": (2 + HEAD_WIDTH,)} | head


def trunk_shapes(num_inputs: int, num_outputs: int) -> Shapes:
    """Return the shapes of the arrays that `layers` uses."""
    return {
        "input": (num_inputs, TRUNK_WIDTH),
        "input_bias": (TRUNK_WIDTH,),
        "hidden": (TRUNK_WIDTH, TRUNK_WIDTH),
        "hidden_bias": (TRUNK_WIDTH,),
        "output": (TRUNK_WIDTH, num_outputs),
        "output_bias": (num_outputs,),
    }


def read(layout: ObservationLayout, lookahead: int, observations: Singles) -> tuple[Any, Any]:
    """Compute the policy's inputs from B observations."""
    return summarise(np, lookahead, *layout.split(observations))


def summarise(
    xp: ModuleType, lookahead: int, task: Any, programs: Any, ahead: Any
) -> tuple[Any, Any]:
    """Turn a split observation into a summary (..., S) and each program's inputs (..., N, P)."""
    parts = [task]
    if lookahead:
        needs = ahead[..., :lookahead, NUM_AHEAD_FIELDS:]
        programs = xp.concatenate([programs, needs], axis=-2)
        parts.append(ahead[..., :lookahead, :NUM_AHEAD_FIELDS].reshape(*task.shape[:-1], -1))
    per_program = programs.swapaxes(-1, -2)
    sums = programs[..., : CACHED + 1, :] @ per_program
    current, cached = sums[..., 0, :], sums[..., CACHED, :]
    count = cached[..., CACHED : CACHED + 1]
    parts += [current, cached / (count + 1e-6), cached[..., FREQUENCY : FOLLOWED + 1]]
    if lookahead:
        parts.append(cached[..., -lookahead:])
    return xp.concatenate(parts, axis=-1), per_program


def layers(xp: ModuleType, weights: Mapping[str, Any], inputs: Any) -> Any:
    """Apply two hidden layers and a linear output."""
    hidden = xp.tanh(inputs @ weights["input"] + weights["input_bias"])
    hidden = xp.tanh(hidden @ weights["hidden"] + weights["hidden_bias"])
    return hidden @ weights["output"] + weights["output_bias"]


def scores(xp: ModuleType, weights: Mapping[str, Any], inputs: Any, allowed: Any = None) -> Any:
    """Return a logit or an action value for each of the N + 2 actions."""
    summary, per_program = inputs
    # The trunk gives the scores of actions 0 and 1, followed by the context that the head reads.
    output = layers(xp, weights, summary) + summary[..., SAVING : SAVING + 1] * weights["saving"]
    head = xp.tanh(per_program @ weights["program"] + output[..., None, 2:]) @ weights["replace"]
    found = xp.concatenate([output[..., :2], output[..., 1:2] + head], axis=-1)
    return found if allowed is None else xp.where(allowed, found, FORBIDDEN)
