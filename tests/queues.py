"""What the tests of queues share. The references here use nothing of the package."""

import itertools
import json
import math
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import slotted
from hypothesis import strategies as st

import mec_gym
from mec_gym import Load

CASES = Path(__file__).parent / "queue-cases"
EXPECTED = json.loads((CASES / "expected.json").read_text())
WITH_QUEUES = ["fifo", "fair", "dropping", "whole-slots", "queues-and-cache"]
TINY = 1e-10


def case(name):
    return mec_gym.load_instance(CASES / f"{name}.json")


def random_model(seed, slots, users, servers=2, programs=3, extra=False):
    """`slotted.random_model` with queues: own and shared ones, in chains of up to three stages."""
    model = slotted.random_model(seed, slots, users, servers, programs, extra)
    rng, shape = np.random.default_rng(seed + 1), (slots, users)
    own, has_ties = np.broadcast_to(np.arange(users), shape), rng.random() < 0.3

    def load(name, at):
        seconds = rng.uniform(0, 0.6, shape) * (rng.random(shape) > 0.1)
        return Load(name, seconds.round(1) if has_ties else seconds, rng.uniform(0, 1, shape), at)

    radio = load("radio", own if rng.random() < 0.7 else rng.integers(2, size=shape))
    cpu, wire = load("cpu", rng.integers(servers, size=shape)), load("wire", 0 * own)
    chains = [
        [load("phone", own)],
        [radio, wire] if rng.random() < 0.7 else [wire, radio],
        [radio, cpu],
        [[radio, wire, cpu], [load("phone", own), cpu], [load("gpu", own)], []][rng.integers(4)],
    ]
    scale = rng.choice([0, 0.2])
    return replace(
        model,
        options=[
            replace(option, loads=loads, delay_s=option.delay_s * scale)
            for option, loads in zip(model.options, chains, strict=True)
        ],
        sharing={name: str(rng.choice(["fifo", "fair"])) for name in RESOURCES},
        deadline_s=model.deadline_s.round(1) if has_ties else model.deadline_s,
        slot_s=float(rng.choice([0.1, 0.1, 0.25, 1.0])),
        whole_slots=bool(rng.integers(2)),
        drop_late=bool(rng.integers(2) and np.isfinite(model.deadline_s[model.program >= 0]).any()),
    )


RESOURCES = ("phone", "gpu", "radio", "wire", "cpu")


def models(slots=4, users=3, extra=None):
    sizes = (st.integers(1, most) for most in (slots, users, 2, 3))
    return st.builds(
        random_model, st.integers(0, 10**6), *sizes, st.just(False) if extra is None else extra
    )


def as_tables(model, shape):
    """The model with every number of its tasks as a whole table."""

    def table(value):
        return np.broadcast_to(0 if value is None else value, shape)

    def option(each):
        loads = [Load(x.resource, *map(table, (x.seconds, x.watts, x.at))) for x in each.loads]
        numbers = {key: table(getattr(each, key)) for key in ("delay_s", "energy_j", "price")}
        return replace(each, loads=loads, **numbers)

    return replace(
        model,
        options=[*map(option, model.options)],
        **{key: table(getattr(model, key)) for key in ("deadline_s", "late_cost")},
        **{key: table(getattr(model, key))[0] for key in ("delay_weight", "energy_weight")},
    )


def released(model, slot, user, index):
    option, at, now = model.options[index], (slot, user), slot * model.slot_s
    stages = [
        SimpleNamespace(queue=(x.resource, x.at[at]), left=x.seconds[at], watts=x.watts[at])
        for x in option.loads
        if x.seconds[at] > 0
    ]
    leaves = now + model.deadline_s[at] if model.drop_late else math.inf
    return SimpleNamespace(
        at=at, option=option, stages=stages, joined=now, leaves=leaves, start=None, served_s=0.0,
        energy_j=option.energy_j[at],
    )  # fmt: skip


def shares(model, tasks):
    """Those that are served, each with its share of its resource."""
    heads = {}
    for task in sorted(tasks, key=lambda each: (round(each.joined, 9), each.at)):
        queue = task.stages[0].queue
        line = task.at[1] if model.sharing[queue[0]] == "fair" else None
        heads.setdefault(queue, {}).setdefault(line, task)
    return [(task, 1 / len(lines)) for lines in heads.values() for task in lines.values()]


def simulate(model, plan):
    """Each task by slot and user. Time moves by whole slots, or from one change to the next."""
    tasks, present, now, slot = {}, [], 0.0, 0
    while slot < len(plan) or present:
        if slot < len(plan) and now >= slot * model.slot_s - TINY:
            new = [released(model, slot, u, o) for u, o in enumerate(plan[slot]) if o >= 0]
            tasks |= {task.at: task for task in new}
            present, slot = present + new, slot + 1
        least = model.slot_s - TINY if model.whole_slots else TINY
        present = [task for task in present if task.stages and task.leaves - now >= least]
        served, step = shares(model, present), model.slot_s
        if not model.whole_slots:
            steps = [task.stages[0].left / share for task, share in served]
            steps += [task.leaves - now for task in present]
            step = min(steps + [slot * model.slot_s - now] * (slot < len(plan)), default=0.0)
        for task, share in served:
            task.start = now if task.start is None else task.start
            task.served_s += step
            task.energy_j += step * task.stages[0].watts
            task.stages[0].left -= step * share
            if task.stages[0].left <= TINY / 10:
                task.stages, task.joined = task.stages[1:], now + step
        now += step
    for (slot, user), task in tasks.items():
        deadline_s, staged_s = model.deadline_s[slot, user], task.joined - slot * model.slot_s
        task.delay_s = math.inf if task.stages else staged_s + task.option.delay_s[slot, user]
        task.late = task.delay_s > deadline_s + TINY
        task.delay_s = deadline_s if task.late and model.drop_late else task.delay_s
        task.tec = (
            model.delay_weight[user] * task.delay_s + model.energy_weight[user] * task.energy_j
        )
        task.tec += task.option.price[slot, user] + task.late * model.late_cost[slot, user]
    return tasks


def tasks_tec(model, plan):
    extras = (model.extra(t, np.array([row])).sum() for t, row in enumerate(plan) if model.extra)
    return sum(task.tec for task in simulate(model, plan).values()) + sum(extras)


def brute_force(model, tec=tasks_tec, cachings=None):
    """The least TEC over every choice of options, each with its cheapest sequence of caches."""
    tasks, cheapest = list(np.ndindex(model.program.shape)), {}
    for caches in cachings or slotted.every_caching(model):
        cost = slotted.cache_cost(model, caches)
        for flat in itertools.product(*(slotted.available(model, t, caches[t[0]]) for t in tasks)):
            cheapest[flat] = min(cheapest.get(flat, math.inf), cost)
    return min(
        cost + tec(model, np.reshape(flat, model.program.shape)) for flat, cost in cheapest.items()
    )
