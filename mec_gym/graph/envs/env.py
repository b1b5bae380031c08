"""`MecGraph-v0`, and its vector form."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from gymnasium import spaces
from gymnasium.vector import AutoresetMode

from mec_gym.core.checks import flag, whole
from mec_gym.core.lookup import ScenarioLike
from mec_gym.core.problem import InstancesLike, problem_in
from mec_gym.envs.dynamics import HELD, SLOT
from mec_gym.envs.env import MecCacheEnv
from mec_gym.envs.episodic import EpisodicEnv
from mec_gym.envs.modes import Modes
from mec_gym.envs.observation import MAX_COST_FEATURE, cost_feature
from mec_gym.envs.vector import EngineVectorEnv
from mec_gym.graph.envs.engine import GraphEngine
from mec_gym.graph.model.schedule import UP_S_PER_BIT
from mec_gym.model.costs import UPLOAD

_NODE_SHAPE, _EDGE_SHAPE = (10,), (1,)


class MecGraphEnv(MecCacheEnv):
    """`MecGraph-v0`: a phone runs jobs, whose tasks form graphs, with an edge server's help.

    A step is one task, in the order that the instance lists them. The actions, the masks, the seeds
    and `info` are those of `MecCache-v0`. Train on `mec_gym.ShapedReward(env)`.

    ## Rewards

    Minus the task's energy cost, and minus beta times what the task adds to its job's makespan so
    far. The return is minus the plan's TEC.

    ## Observations

    A flat float32 `Box`; `layout.names` names its entries and `layout.read` decodes it. A cost
    appears as sign(x) * log(1 + |x|) with x = TEC / `cost_unit`. A time t appears as the cost
    beta * t. It begins with the entries of `MecCache-v0`, of which these have another meaning:

    | Entries | Meaning |
    |---|---|
    | `local_cost`, `edge_cost` | This step's cost on the phone, and at the edge on a hit. |
    | `miss_cost` | What a miss would add to that. |
    | `upload_cost`, `download_cost` | Sending this task's output each way, on an idle link. |
    | `at_edge` | The share of its parents whose outputs are on the server. |
    | `ahead[k]` | With a `lookahead`, the next tasks' own costs, even of later jobs. |

    These follow:

    | Entries | Meaning |
    |---|---|
    | `local_end`, `edge_end` | When the task would end on each side, less the makespan so far. |
    | `makespan` | Of this job so far. |
    | `phone_slack` to `downlink_slack` | How long before that each lane is free. |
    | `local_time`, `input_time` | Its run on the phone, and the upload of its own input. |
    | `local_left`, `edge_left`, `input_left` | The runs and the inputs of the job's later tasks. |
    | `job_ending`, `is_result` | 1 / the job's tasks left; whether this task has no children. |
    | `uses_left[j]` | log(1 + the job's later tasks of program j). |

    A job is known whole when it starts, and `layout.job()` gives it as an instance.

    With `job_graph=True` the observation is a dict, whose `"job"` is a Gymnasium `Graph`. A node
    has five costs of its task alone: local, edge, uploading its output, a miss and downloading its
    output. Then come the time of its input's upload, and whether its program is cached, it is the
    present task, it is done, and it was offloaded. An edge goes from a parent to a child, and has
    the cost of uploading the parent's output.

    ## Arguments

    They are those of `MecCache-v0`, without `observation_mode`. `scenario` is a name in
    `GRAPH_SCENARIOS`, `meshes` by default. A single user's instance is played as one job.

    >>> import gymnasium, mec_gym
    >>> env = gymnasium.make("MecGraph-v0", num_tasks=3)
    >>> observation, info = env.reset(seed=0)
    >>> [env.step(1)[2] for _ in range(3)]
    [False, False, True]
    """

    def __init__(
        self,
        scenario: ScenarioLike | None = None,
        instance: InstancesLike | None = None,
        action_mode: str = "discrete",
        render_mode: str | None = None,
        *,
        dict_observation: bool | Sequence[str] = False,
        job_graph: bool = False,
        **parameters: Any,
    ) -> None:
        modes = Modes(action_mode, dict_observation=dict_observation)
        engine = GraphEngine(problem_in("graph", scenario, instance, **parameters), modes, 1)
        EpisodicEnv.__init__(self, engine, render_mode)
        self.layout = replace(self.layout, _job=engine.job_alone)
        self._plain_actions = 0 if engine.placement else self.layout.num_programs + 2
        self._has_graph = flag("job_graph", job_graph)
        if self._has_graph:
            node, edge = (spaces.Box(0, MAX_COST_FEATURE, n) for n in (_NODE_SHAPE, _EDGE_SHAPE))
            own: Any = (
                self.observation_space
                if modes.dict_observation
                else {"observation": self.observation_space}
            )
            self.observation_space: Any = spaces.Dict({**own, "job": spaces.Graph(node, edge)})

    def reset(self, *, seed: int | None = None, options: Any = None) -> tuple[Any, dict[str, Any]]:
        """As in `MecCache-v0`."""
        observation, info = super().reset(seed=seed, options=options)
        return self._with_graph(observation), info

    def step(self, action: Any) -> Any:
        """Run one task."""
        observation, *rest = super().step(action)
        return self._with_graph(observation), *rest

    def _with_graph(self, observation: Any) -> Any:
        if not self._has_graph:
            return observation
        engine, instance = self._engine, self._engine.instances[0]
        index, first = engine.present_job()
        job, done = instance.jobs[index], len(self._offload) - first
        tasks, own = np.arange(len(job)), slice(first, first + len(job))
        alone = engine.features[:, own, engine.cursor[0, SLOT]].T
        sending = instance.system.beta * job.input_bits * instance.costs.tasks[own, UP_S_PER_BIT]
        offloaded = np.pad(self._offload[first:], (0, len(job) - done))
        flags = engine.memory[0, HELD, job.program], tasks == done, tasks < done, offloaded
        nodes = np.column_stack([alone, cost_feature(sending, self.cost_unit), *flags]).astype(
            np.float32
        )
        links = np.array(
            [(p, child) for child in tasks for p in job.parents[child]], np.int64
        ).reshape(-1, 2)
        graph = spaces.GraphInstance(nodes, alone[links[:, 0], UPLOAD, None], links)
        return (observation if isinstance(observation, dict) else {"observation": observation}) | {
            "job": graph
        }

    def _draw(self, as_text: bool) -> Any:
        from mec_gym.graph import drawing

        return drawing.render(self.instance, self.plan, as_text)


class MecGraphVectorEnv(EngineVectorEnv):
    """What `gymnasium.make_vec("MecGraph-v0", n)` gives: n copies of `MecGraphEnv`.

    It takes that class's arguments but `job_graph`. Seeds and `autoreset_mode` are as in
    `MecCacheVectorEnv`.
    """

    def __init__(
        self,
        num_envs: int = 1,
        scenario: ScenarioLike | None = None,
        instance: InstancesLike | None = None,
        action_mode: str = "discrete",
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        render_mode: None = None,
        *,
        dict_observation: bool | Sequence[str] = False,
        **parameters: Any,
    ) -> None:
        problem = problem_in("graph", scenario, instance, **parameters)
        modes = Modes(action_mode, dict_observation=dict_observation)
        super().__init__(
            GraphEngine(problem, modes, whole("num_envs", num_envs, 1)), autoreset_mode, render_mode
        )
