"""Where task graphs come from: their parameters, their suite, and drawing them from a seed."""

import itertools
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from types import MappingProxyType
from typing import Any

import numpy as np

from mec_gym.core.checks import number, one_of, whole
from mec_gym.core.scenario_file import describe
from mec_gym.core.streams import Stream, uniform
from mec_gym.graph.model import instance as graphs
from mec_gym.graph.model.instance import MAX_TASKS, GraphInstance, GraphSystem, TaskGraph
from mec_gym.model.instance import Program
from mec_gym.scenarios.channels import draw_gains
from mec_gym.scenarios.generation import between, draw_catalogue
from mec_gym.scenarios.scenario import PARAMETERS, Scenario, SingleProblem
from mec_gym.scenarios.workloads import draw_programs

SHAPES = ("layers", "fork-join", "applications")
MAX_WIDTH = 1_000

Parents = list[list[int]]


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
        one_of("rule for transfers", self.transfers, graphs.TRANSFERS)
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

    SYSTEM = graphs.GRAPH_SYSTEM_PARAMETERS


# With Table I's light tasks, few would repay the many transfers of a graph.
_HEAVY: dict[str, Any] = {"min_cycles": 1e8, "max_cycles": 6e8, "beta": 0.3}
_GAIN = GraphScenario().mean_gain
_LINK_BPS, _PHONE_BPS = 7 * 2**20, 8 * 2**20

# The benchmark's suite. A released scenario never changes.
GRAPH_SUITE_VERSION = 1
GRAPH_SCENARIOS: Mapping[str, GraphScenario] = MappingProxyType(
    {
        "meshes": GraphScenario(**_HEAVY, workload="zipf"),
        "fork-join": GraphScenario(
            **_HEAVY, shape="fork-join", job_tasks=16, width=4, workload="pipeline"
        ),
        "applications": GraphScenario(
            **_HEAVY, shape="applications", job_tasks=8, num_programs=8, repeat_probability=0.6
        ),
        # The setting of Wang, Hu, Min, Zomaya and Georgalas (2021). Both links have an SNR of 1,
        # so their rate is their bandwidth.
        "per-task": GraphScenario(
            transfers="per-task",
            num_tasks=100,
            job_tasks=20,
            width=10,
            beta=1,
            num_programs=1,
            min_upload_bits=0,
            max_upload_bits=0,
            generation_s=0,
            min_input_bits=5 * 8e3,
            max_input_bits=50 * 8e3,
            output_share=0.4,
            cycles_per_bit=1,
            max_cpu_hz=_PHONE_BPS,
            server_cpu_hz=10 * _PHONE_BPS,
            uplink_bandwidth_hz=_LINK_BPS,
            downlink_bandwidth_hz=_LINK_BPS,
            line_of_sight=1,
            uplink_noise_w=GraphScenario.max_transmit_power_w * _GAIN,
            downlink_noise_w=GraphScenario.server_power_w * _GAIN,
        ),
    }
)


def generate_graphs(scenario: GraphScenario, seed: int) -> GraphInstance:
    """The instance that a checked seed names."""
    seeds, count = np.array([seed], np.uint64), scenario.num_tasks
    size, is_per_task = min(scenario.job_tasks, count), scenario.transfers == "per-task"
    firsts = range(0, count, size)
    bits = between(scenario, "input_bits", uniform(seeds, Stream.INPUT_BITS, count))[:, 0]
    outputs = between(scenario, "input_bits", uniform(seeds, Stream.OUTPUT_BITS, count))[:, 0]
    cycles = between(scenario, "cycles", uniform(seeds, Stream.CYCLES, count))[:, 0]
    cycles = scenario.cycles_per_bit * bits if scenario.cycles_per_bit else cycles
    gains = iter(draw_gains(scenario, seeds, count + len(firsts))[:, 0].tolist())
    program, jobs = draw_programs(scenario, seeds)[:, 0], []
    applications: dict[Any, tuple[Any, Any]] = {}
    most_draws = count * (3 + min(scenario.width, size))
    draws = iter(uniform(seeds, Stream.SHAPE, most_draws)[:, 0].tolist())
    popularity = np.cumsum(np.arange(1.0, scenario.num_applications + 1) ** -scenario.zipf_exponent)
    for first in firsts:
        own = slice(first, min(first + size, count))
        length, shape = own.stop - first, _fork_join if scenario.shape == "fork-join" else _layers
        parents, programs = shape(scenario, length, draws), program[own]
        if scenario.shape == "applications":  # An application keeps what its first job drew.
            chosen = np.searchsorted(popularity, next(draws) * popularity[-1])
            kept = applications.setdefault(chosen, (parents, programs))
            parents, programs = kept[0][:length], kept[1][:length]
        job = TaskGraph(
            program=programs,
            cycles=cycles[own],
            channel_gain=np.fromiter(gains, float, length),
            input_bits=bits[own] * [is_per_task or not each for each in parents],
            output_bits=outputs[own] * scenario.output_share,
            parents=parents,
            result_channel_gain=next(gains),
        )
        jobs.append(job)
    catalogue = np.hstack(draw_catalogue(scenario, seeds)).tolist()
    named = [Program(f"p{index}", *row) for index, row in enumerate(catalogue)]
    source = {"seed": seed, "scenario": describe(scenario)}
    instance = GraphInstance(system=scenario.system, programs=named, jobs=jobs, source=source)
    return graphs.ordered_by_rank(instance) if is_per_task else instance


def _layers(scenario: GraphScenario, count: int, draws: Iterator[float]) -> Parents:
    """A layer has from 1 to `width` tasks, and each of those has a parent in the layer before."""
    parents: Parents = []
    before = range(0)
    while len(parents) < count:
        size = 1 + int(next(draws) * scenario.width)
        layer = range(len(parents), min(len(parents) + size, count))
        for _ in layer:
            sure = int(next(draws) * len(before))
            own = [p for at, p in enumerate(before) if next(draws) < scenario.density or at == sure]
            parents.append(own)
        before = layer
    return parents


def _fork_join(scenario: GraphScenario, count: int, draws: Iterator[float]) -> Parents:
    """A fork has from 2 to `width` branches of about equal size. Each is listed whole, in turn."""
    parents: Parents = [[] for _ in range(count)]
    spans = [(0, count - 1)]  # the first and the last task of each graph that is still to be wired
    while spans:
        first, last = spans.pop()
        inner = last - first - 1
        if inner == 0:
            parents[last].append(first)
        elif inner > 0:
            branches = min(2 + int(next(draws) * (scenario.width - 1)), scenario.width, inner)
            starts = [first + 1 + inner * branch // branches for branch in range(branches + 1)]
            for start, stop in itertools.pairwise(starts):
                parents[start].append(first)
                parents[last].append(stop - 1)
                spans.append((start, stop - 1))
    return parents
