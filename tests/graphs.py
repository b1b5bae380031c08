"""What the tests of task graphs share. The reference follows docs/graph.md, in plain Python."""

import itertools
import json
from pathlib import Path

import numpy as np
import support
from hypothesis import strategies as st

import mec_gym
from mec_gym import GraphInstance, GraphSystem, Program, TaskGraph
from mec_gym.model import physics

CASES = Path(__file__).parent / "graph-cases"
EXPECTED = json.loads((CASES / "expected.json").read_text())


def case(name):
    return mec_gym.load_instance(CASES / f"{name}.json")


def random_instance(seed, lengths, transfers="per-edge", **system):
    """Any parents, and some inputs, outputs, runs and programs that cost nothing."""
    rng = np.random.default_rng(seed)

    def some(count, most):
        return rng.uniform(0, most, count) * (rng.random(count) < 0.8)

    count, gain = rng.integers(1, 4), mec_gym.Scenario().mean_gain
    sizes = rng.choice([1, 1, 1, 2, 0.5, 9], count)
    columns = zip(some(count, 1.5e6), sizes, some(count, 1), strict=True)
    jobs, density = [], rng.uniform(0.1, 0.8)
    for length in lengths:
        parents = [rng.permutation(np.flatnonzero(rng.random(t) < density)) for t in range(length)]
        job = TaskGraph(
            program=rng.integers(count, size=length),
            cycles=some(length, 6e8),
            channel_gain=gain * rng.uniform(0.02, 2, length),
            input_bits=some(length, 4e6) * (rng.random(length) < 0.6),
            output_bits=some(length, 6e6),
            parents=parents,
            result_channel_gain=gain * rng.uniform(0.02, 2),
        )
        jobs.append(job)
    drawn = {
        "beta": rng.choice([0.1, 0.5, 1, 0.02]),
        "cache_capacity": rng.choice([1, 2, 2.5, 0]),
        "server_cpu_hz": rng.choice([1e10, 1e9, 5e8]),
    }
    return GraphInstance(
        system=GraphSystem(transfers=transfers, **drawn | system),
        programs=[Program(f"p{index}", *row) for index, row in enumerate(columns)],
        jobs=jobs,
    )


def instances(shapes=((6,), (5,), (3, 3), (2, 1, 3), (1,))):
    return st.builds(
        random_instance,
        st.integers(0, 2**32),
        st.sampled_from(shapes),
        st.sampled_from(["per-edge", "per-task"]),
    )


def reference_tec(instance, offload, hit):
    system, steps, total = instance.system, zip(offload, hit, strict=True), 0.0
    for job in instance.jobs:
        makespan, joules = _Schedule(instance, job).play(steps)
        total += system.beta * makespan + (1 - system.beta) * joules
    return total


class _Schedule:
    def __init__(self, instance, job):
        self.system, self.programs, self.job = instance.system, instance.programs, job
        self.free = dict.fromkeys(["phone", "up", "server", "down"], 0.0)
        self.ended, self.on_phone, self.on_server, self.uploaded = {}, {}, {}, {}
        self.joules = 0.0

    def play(self, steps):
        step = self.per_task if self.system.transfers == "per-task" else self.per_edge
        for task in range(len(self.job)):
            step(task, self.job.parents[task], *next(steps))
        return max([*self.ended.values(), *self.on_phone.values()]), self.joules

    def per_edge(self, task, parents, offload, hit):
        job, here = self.job, self.on_server if offload else self.on_phone
        ready = [self.upload(task, job.input_bits[task], 0)] if offload else []
        for parent in parents:
            if parent not in here:
                move = self.upload if offload else self.download
                here[parent] = move(task, job.output_bits[parent], self.ended[parent])
            ready.append(here[parent])
        if offload and not hit:
            self.generate(task, max((self.ended[each] for each in parents), default=0))
        here[task] = self.run(task, offload, ready)
        if offload and not any(task in others for others in job.parents):
            bits, gain = job.output_bits[task], job.result_channel_gain
            self.on_phone[task] = self.download(task, bits, here[task], gain)

    def per_task(self, task, parents, offload, hit):
        if not offload:
            self.on_phone[task] = self.run(task, False, [self.on_phone[each] for each in parents])
            return
        start = max((self.uploaded.get(each, self.ended[each]) for each in parents), default=0)
        arrived = self.uploaded[task] = self.upload(task, self.job.input_bits[task], start)
        if not hit:
            self.generate(task, arrived)
        end = self.run(task, True, [arrived, *(self.ended[each] for each in parents)])
        self.free["down"] = 0
        self.on_phone[task] = self.download(task, self.job.output_bits[task], end)

    def work(self, lane, ready, seconds):
        self.free[lane] = max(self.free[lane], ready) + seconds
        return self.free[lane]

    def run(self, task, offload, ready):
        hz = self.system.server_cpu_hz if offload else physics.cpu_frequency_hz(self.system)
        seconds = self.job.cycles[task] / hz
        self.joules += 0 if offload else seconds * physics.cpu_power_w(self.system)
        self.ended[task] = self.work("server" if offload else "phone", max([0, *ready]), seconds)
        return self.ended[task]

    def generate(self, task, ready):
        program = self.programs[self.job.program[task]]
        self.work("server", self.upload(task, program.upload_bits, ready), program.generation_s)

    def upload(self, task, bits, ready):
        [per_bit], [watts] = physics.uplink(self.system, self.job.channel_gain[[task]])
        self.joules += bits * per_bit * watts
        return self.work("up", ready, bits * per_bit) if bits else ready

    def download(self, task, bits, ready, gain=None):
        per_bit = physics.downlink_s_per_bit(self.system, gain or self.job.channel_gain[task])
        return self.work("down", ready, bits * per_bit) if bits else ready


def brute_force(instance, offloads=None):
    """Score every offloading with every pattern of hits that some caches allow."""
    best = np.inf
    for offload in offloads or itertools.product((0, 1), repeat=instance.num_tasks):
        states = {((), frozenset())}
        for program, is_away in zip(instance.program.tolist(), offload, strict=True):
            states = {
                ((*hits, is_away and program in held), kept)
                for hits, held in states
                for kept in support.subsets_that_fit(
                    held | {program} if is_away else held,
                    instance.sizes,
                    instance.system.cache_capacity,
                )
            }
        for hits in {hits for hits, _ in states}:
            best = min(best, reference_tec(instance, offload, hits))
    return best
