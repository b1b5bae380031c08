"""`MecNetwork-v0`, and the replay of a plan in it."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from mec_gym.core.env import EpisodicEnv
from mec_gym.core.lookup import ScenarioLike
from mec_gym.core.problem import InstancesLike
from mec_gym.multiuser.controller import controller_actions
from mec_gym.network.envs.engine import NetworkEngine
from mec_gym.network.model.instance import Network
from mec_gym.network.model.plan import NetworkPlan, check_plan


class MecNetworkEnv(EpisodicEnv):
    """One controller places the tasks of U users on S servers, a round per step.

    The users share the servers' caches and CPUs, and each cell's bands. `mec_gym.parallel_env` is
    the same problem with an agent per user.

    ## Actions

    `MultiDiscrete`: each user's place, which is 0 for its phone and 1 + s for server s; and then
    S * N bits, server by server, for the programs to hold in the next round.

    An infeasible cache is repaired. Programs are left out that are installed, larger than the
    cache, or private and neither held nor just missed there. Then the least recently used go
    until the rest fits; of equals, the less often used, and then the later. A task counts as a use
    at its cell and at the server that runs it. Only what is left is paid for.

    With `caching=RULE` the action is the places alone, and the servers never prefetch:

    | Rule | Each server |
    |---|---|
    | `lru` | Keeps what was missed, and evicts the least recently used. |
    | `lfu` | Keeps what was missed, and evicts the least often used of the others. |
    | `popular` | Keeps the most often used, of what it holds and what was missed. |
    | `none` | Holds nothing. |

    The mask has an entry per value of each part. An idle user may only take place 0, and any other
    is ignored. A bit may be 1 if the server could hold the program next, given the right places.
    `action_space.sample(mask)` obeys a mask.

    ## Observations

    A flat float32 `Box` of named blocks; `layout.names` names its entries, and `layout.read` gives
    each block as an array. Costs appear as log(1 + TEC / `cost_unit`), at most 30. The axes are of
    user u, server s, place p, program j and round ahead k. An idle user has only `data_at`.

    | Blocks | Meaning |
    |---|---|
    | `progress`, `ending` | The share of rounds done, and 1 / rounds left. |
    | `prefetch_weight`, `switching_cost` | The system's. |
    | `free_space[s]`, `crowd[s]` | Unused cache; log(1 + the cell's tasks in the last round). |
    | `uplink_load[s]`, `downlink_load[s]`, `cpu_load[s]` | The cost of the last round's jobs. |
    | `cpu_cost[s]`, `wire_cost[s]` | Running Table I's mean task there; its input on that wire. |
    | `public[j]`, `miss[j]`, `generation[j]` | The last two as in `MecCache-v0`. |
    | `cached[s,j]`, `installed[s,j]` | Whether the server holds it, and has it installed. |
    | `recency[s,j]`, `frequency[s,j]` | 1 / rounds since its last use; its moving share of uses. |
    | `size[s,j]` | Its size over the capacity, at most 2. |
    | `active[u]`, `is_cell[u,s]`, `needs[u,j]` | Whether u has a task; its cell; its program. |
    | `local_cost[u]`, `upload_cost[u]`, `download_cost[u]` | That task's, alone on its radio. |
    | `program_cost[u]` | Likewise for sending its program. |
    | `has_program[u,s]`, `data_at[u,p]` | Where it would be a hit, and where its input is. |
    | `cost[u,p]` | Its whole cost at each place, with nobody else about. |
    | `saving[u]` | (phone - best server) / (phone + best server), of those costs. |
    | `ahead_active[u,k]` to `ahead_needs[u,k,j]` | Those seven task blocks, of later rounds. |

    After the last round, the lookahead shows each result's cell and `download_cost`.

    With `observation_mode="physical"` the `Box` is float64, and these follow, unscaled:

    | Blocks | Meaning |
    |---|---|
    | `cost_unit`, `beta`, `switching_tec` | The system's. |
    | `cpu_hz[s]`, `backhaul_bps[s]`, `cache_capacity[s]` | Server s's. |
    | `upload_bits[j]`, `program_size[j]`, `generation_s[j]` | Program j's. |
    | `program[u]`, `cell[u]`, `input_bits[u]`, `cycles[u]`, `channel_gain[u]` | The task's. |
    | `local_s[u]`, `local_j[u]`, `transmit_power_w[u]` | At the best frequency and power. |
    | `uplink_s_per_bit[u]`, `downlink_s_per_bit[u]` | With nobody else about. |
    | `ahead_program[u,k]` and so on | Those ten, of later rounds. |

    ## Rewards

    Minus the round's TEC, with the changes of the caches that follow it. The last step includes
    the results' way to the phones, so the return is minus the plan's TEC. `info` holds `delay_s`,
    `energy_j`, `switching_tec`, `prefetch_tec` and `cache_changes`; per user `user_tec`,
    `user_delay_s`, `user_energy_j`, `offloaded` and `hit`; `server_tec`, the cost of each cache's
    changes; and `action_mask`, `invalid_action` and `repaired` as in `MecCache-v0`.

    ## Start and end

    Caches start empty and data on the phones. Seeds and `reset` are as in `MecCache-v0`.

    ## Arguments

    - `scenario`: a name in `NETWORK_SCENARIOS`, a `NetworkScenario` or a TOML file; `shared-cell`
      by default. A single user's scenario is taken as a network of one user.
    - `instance`: instead, a `Network`, an `Instance`, a file, a folder, or a list of them.
    - `caching`: `"agent"`, or a rule.
    - `observation_mode`, `dict_observation`, `render_mode`: as in `MecCache-v0`.
    - Any `NetworkScenario` parameter by name. With `instance`, those are the system's, the edge
      servers', `generation_s`, `program_size` and `lookahead`.

    >>> import gymnasium, mec_gym
    >>> env = gymnasium.make("MecNetwork-v0", num_users=2, num_rounds=3, caching="lru")
    >>> observation, info = env.reset(seed=0)
    >>> [env.step([1, 0])[2] for _ in range(3)]
    [False, False, True]
    >>> env.unwrapped.plan
    <NetworkPlan of 3 rounds and 2 users>
    """

    def __init__(
        self,
        scenario: ScenarioLike | None = None,
        instance: InstancesLike | None = None,
        caching: str = "agent",
        render_mode: str | None = None,
        *,
        observation_mode: str = "costs",
        dict_observation: bool | Sequence[str] = False,
        **parameters: Any,
    ) -> None:
        options = {"caching": caching, "observation_mode": observation_mode}
        engine = NetworkEngine.of(1, scenario, instance, **options, **parameters)
        super().__init__(engine, render_mode, dict_observation)

    def _draw(self, as_text: bool) -> Any:
        from mec_gym.network import drawing

        return drawing.render(self.instance, self.plan, as_text)


def network_actions(network: Network, plan: NetworkPlan, action_mode: str) -> Any:
    """An action per round, for `caching="agent"`: the controller's, or a dict by agent."""
    place, held, *_ = check_plan(network, plan)
    return controller_actions(place, np.concatenate([held[1:], held[-1:]]), action_mode)


def apply_caching(network: Network, plan: NetworkPlan, rule: str) -> NetworkPlan:
    """The plan's places, with the caches that the rule gives."""
    env = MecNetworkEnv(instance=network, caching=rule)
    env.reset(seed=0)
    for places in check_plan(network, NetworkPlan(plan.place)).place:
        env.step(places)
    return env.plan
