"""Graph scenario + seed -> instance."""

import itertools
from collections.abc import Iterator
from typing import Any

import numpy as np

from mec_gym.core.scenario_file import describe
from mec_gym.core.streams import Stream, uniform
from mec_gym.graph.model.instance import GraphInstance, TaskGraph
from mec_gym.graph.model.tables import ordered_by_rank
from mec_gym.graph.scenarios.scenario import GraphScenario
from mec_gym.model.instance import Program
from mec_gym.scenarios.channels import draw_gains
from mec_gym.scenarios.generation import between, draw_catalogue
from mec_gym.scenarios.workloads import draw_programs

Parents = list[list[int]]


def generate_graphs(scenario: GraphScenario, seed: int) -> GraphInstance:
    """The instance that a checked seed names."""
    seeds, count = np.array([seed], np.uint64), scenario.num_tasks
    size, is_per_task = min(scenario.job_tasks, count), scenario.transfers == "per-task"
    firsts = range(0, count, size)
    bits, outputs, cycles = (
        between(scenario, name, uniform(seeds, stream, count))[:, 0]
        for name, stream in [
            ("input_bits", Stream.INPUT_BITS),
            ("input_bits", Stream.OUTPUT_BITS),
            ("cycles", Stream.CYCLES),
        ]
    )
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
    instance = GraphInstance(
        system=scenario.system,
        programs=[Program(f"p{index}", *row) for index, row in enumerate(catalogue)],
        jobs=jobs,
        source={"seed": seed, "scenario": describe(scenario)},
    )
    return ordered_by_rank(instance) if is_per_task else instance


def _layers(scenario: GraphScenario, count: int, draws: Iterator[float]) -> Parents:
    """A layer has from 1 to `width` tasks, and each of those has a parent in the layer before."""
    parents: Parents = []
    before = range(0)
    while len(parents) < count:
        size = 1 + int(next(draws) * scenario.width)
        layer = range(len(parents), min(len(parents) + size, count))
        for _ in layer:
            sure = int(next(draws) * len(before))
            parents.append(
                [p for at, p in enumerate(before) if next(draws) < scenario.density or at == sure]
            )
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
