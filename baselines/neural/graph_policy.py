"""This policy is `embedded_policy`, whose trunk also reads the lanes and the rest of the job."""

import numpy as np

from baselines.neural import embedded_policy
from baselines.neural.embedded_policy import EmbeddedInputs
from baselines.neural.embedded_policy import scores as scores
from baselines.neural.embedded_policy import trunk as trunk
from mec_gym import GraphLayout
from mec_gym.core.arrays import Singles
from mec_gym.graph.envs.observation import OF_JOB
from mec_gym.model.costs import DOWNLOAD, UPLOAD

_TRANSFERS = [UPLOAD, DOWNLOAD]


def weight_shapes(lookahead: int, num_programs: int) -> dict[str, tuple[int, ...]]:
    """Return the shape of each array, for a policy that reads this many later tasks."""
    shapes = embedded_policy.weight_shapes(lookahead, num_programs)
    rows, width = shapes["input"]
    return shapes | {"input": (rows + len(OF_JOB) + len(_TRANSFERS) + 1, width)}


def read(layout: GraphLayout, lookahead: int, observations: Singles) -> EmbeddedInputs:
    """Compute the policy's inputs from B observations."""
    chain, of_job, uses_left = np.split(
        observations.copy(), [layout.chain.size, -layout.num_programs], axis=1
    )
    chain[:, _TRANSFERS] = 0  # The step's costs already hold its transfers.
    inputs = embedded_policy.read(layout.chain, lookahead, chain)
    own_uses = (uses_left * inputs.pools[:, 0]).sum(axis=1)
    more = of_job, observations[:, _TRANSFERS], own_uses  # The gain must stay the last entry.
    return inputs._replace(
        summary=np.column_stack([inputs.summary[:, :-1], *more, inputs.summary[:, -1]])
    )
