"""A stretch of an instance or a network, as a problem of its own."""

from typing import Any

import numpy as np

from mec_gym.model.instance import TASK_COLUMNS, Instance
from mec_gym.network.model.instance import Network
from mec_gym.network.model.parts import USER_COLUMNS, User
from mec_gym.network.scenarios.problem import Either


def length_of(trace: Either) -> int:
    """The number of a single user's tasks, or of a network's rounds."""
    return trace.num_rounds if isinstance(trace, Network) else trace.num_tasks


def cut(trace: Either, start: int, stop: int) -> Any:
    """The tasks or rounds from `start` to before `stop`. A user's next input is its result."""
    stop = min(stop, length_of(trace))
    if isinstance(trace, Network):
        return trace.replace(
            users=[_during(user, start, stop) for user in trace.users],
            num_rounds=stop - start,
            source={**trace.source, "first_round": start},
        )
    return trace.replace(
        **{name: getattr(trace, name)[start:stop] for name in TASK_COLUMNS},
        **_result_before(trace, stop),
        source={**trace.source, "first_task": start},
    )


def _during(user: User, start: int, stop: int) -> User:
    first, last = np.searchsorted(user.round, [start, stop]).tolist()
    tasks = {name: getattr(user, name)[first:last] for name in USER_COLUMNS}
    cell = user.cell[last] if last < len(user.cell) else user.result_cell
    tasks["round"] = tasks["round"] - start
    return user.replace(**tasks, **_result_before(user, last), result_cell=cell)


def _result_before(chain: Instance | User, task: int) -> dict[str, float]:
    if task == len(chain.program):
        return {}
    return {"result_bits": chain.input_bits[task], "result_channel_gain": chain.channel_gain[task]}
