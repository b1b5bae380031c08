"""What tests share. The references are written from the paper and use no solver's code."""

import dataclasses
import itertools
import json
from functools import cache
from pathlib import Path

import gymnasium
import numpy as np
from hypothesis import strategies as st

import baselines
import mec_gym
from mec_gym import evaluate, generate

CASES = Path(__file__).parent / "cases"
FORMATS = Path(__file__).parent / "formats"
EXPECTED = json.loads((CASES / "expected.json").read_text())


def case(name):
    return mec_gym.load_instance(CASES / f"{name}.json")


def subsets_that_fit(programs, sizes, capacity):
    for count in range(len(programs) + 1):
        for chosen in itertools.combinations(sorted(programs), count):
            if sum(sizes[j] for j in chosen) <= capacity * (1 + 1e-9):
                yield frozenset(chosen)


def brute_force(instance, offload=None):
    """Try both sides and every feasible next cache at every task."""
    costs, capacity = instance.costs, instance.system.cache_capacity

    @cache
    def best(task, was_at_edge, held):
        if task == instance.num_tasks:
            return was_at_edge * costs.download[task]
        program, totals = instance.program[task], []
        for at_edge in (0, 1) if offload is None else (offload[task],):
            if at_edge:
                now = costs.edge[task] + (not was_at_edge) * costs.upload[task]
                now += (program not in held) * costs.miss[task]
            else:
                now = costs.local[task] + was_at_edge * costs.download[task]
            available = held | {program} if at_edge else held
            for following in subsets_that_fit(available, instance.sizes, capacity):
                totals.append(now + best(task + 1, bool(at_edge), following))
        return min(totals)

    return best(0, False, frozenset())


def random_plan(instance, seed):
    rng, held, offload, caches = np.random.default_rng(seed), frozenset(), [], []
    for program in instance.program:
        caches.append(sorted(held))
        offload.append(rng.random() < 0.7)
        available = held | {int(program)} if offload[-1] else held
        options = list(subsets_that_fit(available, instance.sizes, instance.system.cache_capacity))
        held = options[max(rng.integers(len(options), size=3))]
    return mec_gym.Plan(offload, caches)


@st.composite
def instances(draw, max_tasks=9, max_programs=4, equal_sizes=False):
    """Small instances in which local, edge and caching all compete."""
    count = draw(st.integers(1, max_programs))
    sizes = st.lists(st.sampled_from([1, 2, 0.1, 0.2, 1.5, 0, 9]), min_size=count, max_size=count)
    rng = np.random.default_rng(draw(st.integers(0, 2**32)))
    return mec_gym.generate(
        seed=int(rng.integers(2**32)),
        num_tasks=max(rng.integers(1, max_tasks + 1, size=2)),
        num_programs=count,
        program_size=1 if equal_sizes or draw(st.booleans()) else draw(sizes),
        cache_capacity=draw(st.sampled_from([2, 1, 3, 2.5, 0.3, 0])),
        generation_s=rng.uniform(0, 3, count),
        beta=draw(st.sampled_from([0.1, 0.02, 0.5, 1])),
        path_loss_exponent=rng.uniform(2, 2.9),
        repeat_probability=rng.uniform(0, 0.5),
        min_cycles=0,
        max_cycles=6e8,
        server_cpu_hz=draw(st.sampled_from([1e10, 1e10, 1e9, 1e8])),
    )


SMALL = {"scenarios": ["paper", "drift"], "episodes": 6, "num_tasks": 40}

AGENT = """
import time
import numpy as np

class Counter:
    def __init__(self):
        self.calls = 0

    def act(self, observation, action_mask):
        self.calls += 1
        print("thinking")
        return int(self.calls % 7 > 0 and np.random.rand() < 0.9)

def slow(observation, action_mask):
    time.sleep(0.002)
    return 1
"""


def scores(results):
    return [dataclasses.replace(record, decision_s=0) for record in results.records]


def rows(results, scenario="paper"):
    return results.summary["scenarios"][scenario]["agents"]


def make(**arguments):
    return gymnasium.make("MecCache-v0", **arguments)


def replay(env, actions):
    env.reset(seed=0)
    return [env.step(action) for action in actions]


def chain(program, **parameters):
    shape = {"num_tasks": len(program), "num_programs": max(program) + 1}
    return generate(**shape, **parameters).replace(program=program)


TINY = (CASES / "tiny.json").read_text()


def cost(agent, instance, lookahead=0):
    return evaluate(instance, baselines.play(agent, instance, lookahead=lookahead)).tec
