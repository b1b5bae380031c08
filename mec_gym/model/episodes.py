"""A stretch of an instance as a problem of its own, and the plan that uses no server."""

from typing import Any

import numpy as np

from mec_gym.model.instance import TASK_COLUMNS, Instance
from mec_gym.model.plan import Plan


def all_local(instance: Any) -> Plan:
    """Every task runs on the phone."""
    return Plan(np.zeros(instance.num_tasks))


def cut(instance: Instance, start: int, stop: int) -> Instance:
    """The tasks from `start` to before `stop`."""
    return instance.replace(
        **{name: getattr(instance, name)[start:stop] for name in TASK_COLUMNS},
        **result_before(instance, stop),
        source={**instance.source, "first_task": start},
    )


def result_before(chain: Any, task: int) -> dict[str, float]:
    """The fields that change when a chain ends before this task, whose input becomes the result."""
    if task >= len(chain.program):
        return {}
    return {"result_bits": chain.input_bits[task], "result_channel_gain": chain.channel_gain[task]}
