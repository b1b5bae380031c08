"""`MecCache-v0`, and the actions that carry out a plan in it."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mec_gym.core.checks import one_of
from mec_gym.core.env import EpisodicEnv
from mec_gym.core.errors import InputError
from mec_gym.core.lookup import ScenarioLike
from mec_gym.core.models import model_of
from mec_gym.core.problem import InstancesLike
from mec_gym.envs.engine import ACTION_MODES, ChainEngine
from mec_gym.model.instance import Instance
from mec_gym.model.plan import Plan


class MecCacheEnv(EpisodicEnv):
    """A phone runs a chain of tasks, each locally or on an edge server with a small cache.

    PPO can settle on never offloading here, because the first misses cost more than they return
    at once. Train on `mec_gym.ShapedReward(env)`, and score on the plain environment.

    ## Actions

    By default `Discrete(N + 2)`:

    | Action | Effect |
    |---|---|
    | 0 | Run locally. |
    | 1 | Offload, and keep the program if there is room. |
    | 2 + j | Offload and replace cached program j, then the least recently used until it fits. |

    Action 2 + j is allowed when j is cached and the task's program is not, has no room, and
    would fit in an empty cache. A masked action runs as action 1. A program counts as used
    whenever a task needs it, wherever that task runs.

    With `action_mode="placement"` the space is `MultiBinary(1 + N)`: whether to offload, and
    which programs to hold next. An infeasible request is repaired: programs that are neither
    cached nor uploaded now are left out, as are those larger than the cache, and then the least
    recently used until the rest fits. The mask has two entries per bit, for 0 and for 1, so it
    cannot rule out every such request. In both modes, `action_space.sample(mask)` obeys a mask.

    ## Observations

    A flat float32 `Box`; `layout.names` names its entries and `layout.read` decodes it. Each
    cost appears as log(1 + TEC / `cost_unit`), at most 30; `read(observation, tec=True)` gives TEC.

    | Entries | Meaning |
    |---|---|
    | `local_cost`, `edge_cost`, `upload_cost`, `miss_cost`, `download_cost` | This task's. |
    | `at_edge`, `is_cached` | Whether its input, and its program, are on the server. |
    | `saving` | (local - offloaded) / (local + offloaded), of the two costs right now. |
    | `free_space` | The unused share of the cache. |
    | `progress`, `ending` | The share of tasks done, and 1 / tasks left. |
    | `is_current[j]`, `cached[j]` | Whether this task needs program j, and whether it is held. |
    | `recency[j]`, `frequency[j]` | 1 / tasks since its last use; its moving share of tasks. |
    | `followed[j]` | Whether j came next the last time that this task's program was needed. |
    | `size[j]` | Its size over the capacity, at most 2. |
    | `miss[j]`, `generation[j]` | A miss at an uplink SNR of 30, and the build time's part of it. |
    | `ahead<k>.*` | The five costs, `exists` and `program[j]` of the k-th next task. |

    After the last task, the lookahead shows the result's `download_cost` with `exists` at 0.

    With `observation_mode="physical"` the `Box` is float64, and these follow, unscaled:

    | Entries | Meaning |
    |---|---|
    | `cost_unit`, `cache_capacity` | The system's. |
    | `upload_bits[j]`, `program_size[j]`, `generation_s[j]` | Program j's. |
    | `channel_gain`, `snr` | This task's gain, and the uplink's linear SNR at full power. |
    | `input_bits`, `cycles` | This task's. |
    | `ahead<k>.*` | Those last four of the k-th next task. |

    ## Rewards

    Minus the task's TEC. The last step includes the result's download, so the return is minus
    the plan's TEC. `info` holds `delay_s`, `energy_j`, `offloaded`, `hit`, `miss`, `cpu_hz` and
    `transmit_power_w` (0 when unused) and `action_mask`. `invalid_action` says that the action was
    not carried out as given, and `repaired` that it was a placement which the mask allowed.

    ## Start and end

    The cache starts empty and the data on the phone. `reset(seed=s)` plays the instance that s
    names. `reset()` moves on to a seed of at least 2**63, derived from the last one, which is
    never an evaluation seed; `info["seed"]` tells which. The episode ends by `terminated`.
    `reset(options={"instance": x})` plays that `Instance` or file, as it is, for one episode.

    ## Arguments

    - `scenario`: a name in `SCENARIOS`, a `Scenario` or a TOML file. The paper's by default.
    - `instance`: instead, an `Instance`, a file, a folder, or a list of them. Seed s plays
      number s modulo their count.
    - `action_mode`: `"discrete"` or `"placement"`.
    - `observation_mode`: `"costs"` or `"physical"`.
    - `dict_observation`: `True` gives `{"observation": ..., "action_mask": ...}`, with an int8
      mask. A pair such as `("obs", "mask")` names the two keys.
    - `render_mode`: `"ansi"` or `"rgb_array"`.
    - Any `Scenario` parameter by name. With `instance`, those are the `System` parameters,
      `generation_s`, `program_size` and `lookahead`.

    >>> import gymnasium, mec_gym
    >>> env = gymnasium.make("MecCache-v0", num_tasks=3)
    >>> observation, info = env.reset(seed=0)
    >>> [env.step(1)[2] for _ in range(3)]
    [False, False, True]
    >>> env.unwrapped.plan
    <Plan of 3 tasks, 3 offloaded>
    """

    def __init__(
        self,
        scenario: ScenarioLike | None = None,
        instance: InstancesLike | None = None,
        action_mode: str = "discrete",
        render_mode: str | None = None,
        *,
        observation_mode: str = "costs",
        dict_observation: bool | Sequence[str] = False,
        **parameters: Any,
    ) -> None:
        options = {"action_mode": action_mode, "observation_mode": observation_mode}
        engine = ChainEngine.of(1, scenario, instance, **options, **parameters)
        super().__init__(engine, render_mode, dict_observation)

    def _draw(self, as_text: bool) -> Any:
        from mec_gym.envs import rendering

        return (rendering.as_text if as_text else rendering.as_pixels)(self.instance, self.plan)


def plan_to_actions(instance: Instance, plan: Plan, action_mode: str = "discrete") -> NDArray[Any]:
    """One action per task: (M,) for `discrete`, or (M, 1 + N) for `placement`.

    Discrete actions cannot drop a program early, so they may add hits that the plan passed up.
    An optimal plan costs the same either way.
    """
    model = model_of(instance)
    hit = model.evaluate(instance, plan).hit
    if one_of("action_mode", action_mode, ACTION_MODES) == "placement":
        bits = np.zeros((instance.num_tasks, 1 + instance.num_programs), np.int8)
        bits[:, 0] = plan.offload
        for program, start, stop in plan.stays.tolist():
            bits[start - 1 : stop - 1, 1 + program] = 1
        return bits

    env = model.env(instance=instance)
    _, info = env.reset(seed=0)
    actions = plan.offload.astype(np.int64)
    for task, wanted in enumerate((*plan.cache[1:], ())):
        if plan.offload[task] and instance.program[task] in wanted:
            spare = [j for j in np.flatnonzero(info["action_mask"][2:]) if j not in wanted]
            if spare:
                actions[task] = 2 + max(spare, key=lambda j: instance.sizes[j])
        info = env.step(actions[task])[4]
        if hit[task] and not info["hit"]:
            raise InputError(
                f"with these unequal sizes, discrete actions lose the plan's hit at task {task}; "
                'use action_mode="placement"'
            )
    return actions
