"""The shared policy is a neural network whose weights are the same for every program.

It therefore runs on any number of programs. A trunk reads a summary of fixed length, and scores
running locally and offloading. One small head, applied to every program, scores replacing that
program. The code serves NumPy arrays and PyTorch tensors: `xp` is numpy or torch.
"""

from collections.abc import Mapping
from types import ModuleType
from typing import Any

from mec_gym.envs.observation import (
    CACHED,
    FOLLOWED,
    FREQUENCY,
    NUM_AHEAD_FIELDS,
    NUM_PROGRAM_FIELDS,
    NUM_TASK_FIELDS,
    SAVING,
)

TRUNK_WIDTH, HEAD_WIDTH = 64, 16
MAX_LOOKAHEAD = 10  # The policy reads at most this many later tasks.


def weight_shapes(lookahead: int) -> dict[str, tuple[int, ...]]:
    """Return the shape of each array, for a policy that reads this many later tasks."""
    per_program = NUM_PROGRAM_FIELDS + lookahead
    summary = NUM_TASK_FIELDS + 2 * per_program + 2 + lookahead * (NUM_AHEAD_FIELDS + 1)
    return trunk_shapes(summary, 2 + HEAD_WIDTH) | {
        "saving": (2 + HEAD_WIDTH,),
        "program": (per_program, HEAD_WIDTH),
        "replace": (HEAD_WIDTH,),
    }


def trunk_shapes(num_inputs: int, num_outputs: int) -> dict[str, tuple[int, ...]]:
    """Return the shapes of the arrays that `layers` uses."""
    return {
        "input": (num_inputs, TRUNK_WIDTH),
        "input_bias": (TRUNK_WIDTH,),
        "hidden": (TRUNK_WIDTH, TRUNK_WIDTH),
        "hidden_bias": (TRUNK_WIDTH,),
        "output": (TRUNK_WIDTH, num_outputs),
        "output_bias": (num_outputs,),
    }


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


def trunk(xp: ModuleType, weights: Mapping[str, Any], summary: Any) -> Any:
    """Return the scores of actions 0 and 1, followed by the context that the head reads."""
    return layers(xp, weights, summary) + summary[..., SAVING : SAVING + 1] * weights["saving"]


def scores(xp: ModuleType, weights: Mapping[str, Any], output: Any, per_program: Any) -> Any:
    """Return a logit or an action value for each of the N + 2 actions."""
    head = xp.tanh(per_program @ weights["program"] + output[..., None, 2:]) @ weights["replace"]
    return xp.concatenate([output[..., :2], output[..., 1:2] + head], axis=-1)
