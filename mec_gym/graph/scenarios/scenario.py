"""A graph scenario: every parameter needed to turn a seed into jobs."""

from dataclasses import dataclass
from functools import cached_property

from mec_gym.core.checks import number, one_of, whole
from mec_gym.graph.model.instance import GRAPH_SYSTEM_PARAMETERS, MAX_TASKS, TRANSFERS, GraphSystem
from mec_gym.scenarios.scenario import PARAMETERS, Scenario, SingleProblem

SHAPES = ("layers", "fork-join", "applications")
MAX_WIDTH = 1_000


@dataclass(frozen=True, kw_only=True)
class GraphScenario(Scenario):
    """How task graphs are drawn. `num_tasks` counts the tasks of all jobs.

    Outputs are drawn between `min_input_bits` and `max_input_bits`, as inputs are. With `per-edge`
    transfers, only tasks without parents have an input.

    Attributes:
        job_tasks: The tasks in each job. The last job may have fewer.
        shape: `layers` is a mesh whose tasks have their parents in the layer before. `fork-join`
            is a task that forks into such graphs, which then join. With `applications`, each job
            is one of a few meshes whose tasks keep their programs, chosen by Zipf's law.
        width: The most tasks in a layer, or branches of a fork.
        density: In a mesh, the chance of each edge beyond a task's first.
        num_applications: The meshes of `applications`.
        transfers: `per-edge` or `per-task`. With `per-task`, tasks are in order of falling rank.
        output_share: Outputs are multiplied by this.
        cycles_per_bit: If above 0, a task's cycles are this times the bits drawn as its input.
    """

    job_tasks: int = 10
    shape: str = "layers"
    width: int = 3
    density: float = 0.3
    num_applications: int = 3
    transfers: str = "per-edge"
    output_share: float = 1.0
    cycles_per_bit: float = 0.0

    def __post_init__(self) -> None:
        super().__post_init__()
        for name in ("num_tasks", "job_tasks"):
            self._settle(name, whole, 1, MAX_TASKS)
        for name in ("width", "num_applications"):
            self._settle(name, whole, 1, MAX_WIDTH)
        self._settle("density", number, 0, 1)
        self._settle("output_share", number)
        self._settle("cycles_per_bit", number)
        one_of("shape", self.shape, SHAPES)
        one_of("rule for transfers", self.transfers, TRANSFERS)
        edges = self.num_tasks * min(self.width, self.job_tasks)
        whole("num_tasks times width", edges, 1, 10 * MAX_TASKS)

    @classmethod
    def of(cls, scenario: Scenario) -> "GraphScenario":
        """A single user's scenario, with its tasks in graphs."""
        return cls(**{name: getattr(scenario, name) for name in PARAMETERS})

    @cached_property
    def system(self) -> GraphSystem:
        """The system's parameters alone."""
        return GraphSystem.of(self)


class GraphProblem(SingleProblem):
    """A `Problem` whose episodes are task graphs."""

    SYSTEM = GRAPH_SYSTEM_PARAMETERS
