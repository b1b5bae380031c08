"""What each registered model gives to the tests of `test_every_model.py`."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from itertools import cycle
from typing import NamedTuple

import graphs
import networks
import numpy as np
import queues
import slotted
import stocks
import support
from hypothesis import strategies as st

from mec_gym import Backlog, Budget, Spend, generate
from mec_gym.core.models import MODELS
from mec_gym.slotted.model.plan import trimmed
from mec_gym.slotted.scenarios import examples


class Kit(NamedTuple):
    cases: list  # instances with known answers
    tiny: object  # a Hypothesis strategy of instances that use every feature
    random_plan: Callable  # of (instance, seed)
    replays: dict  # the arguments with which the environment can replay any plan
    forms: list  # arguments for every form of action and observation
    short: dict  # parameters for a short episode with much variety
    two_futures: Callable  # from a step, two instances that are alike before it, and only before it


def two_chains(step):
    first, other = generate(seed=1, num_tasks=12), generate(seed=2, num_tasks=12, distance_m=90)
    columns = ("program", "input_bits", "cycles", "channel_gain")
    joined = {
        name: np.r_[getattr(first, name)[:step], getattr(other, name)[step:]] for name in columns
    }
    return first, first.replace(**joined, result_bits=1)


def two_networks(step):
    first, other = (networks.random_network(seed, 3, 2, 3, 10) for seed in (1, 99))
    users = []
    for early, late in zip(first.users, other.users, strict=True):
        parts = [(early, early.round < step), (late, late.round >= step)]
        columns = ("round", "program", "input_bits", "cycles", "channel_gain", "cell")
        joined = {key: np.concatenate([getattr(u, key)[k] for u, k in parts]) for key in columns}
        users.append(late.replace(**joined))
    return first, first.replace(users=users)


def two_cost_models(step, random_model=slotted.random_model):
    first, other = (random_model(seed, 10, 3) for seed in (1, 100))

    def joined(early, late):
        """Of two dataclasses, whose tables are the second's from this slot on."""
        tables = {k: v for k, v in vars(early).items() if getattr(v, "shape", ()) == (10, 3)}
        changes = {k: np.r_[v[:step], getattr(late, k)[step:]] for k, v in tables.items()}
        for key in vars(early).keys() & {"options", "loads", "spends"}:
            pairs = zip(getattr(early, key), cycle(getattr(late, key) or getattr(early, key)))
            changes[key] = [joined(*pair) for pair in pairs]
        return replace(early, **changes)

    features = {"mood": np.r_[first.features["mood"][:step], other.features["mood"][step:]]}
    return map(slotted.instance_of, [first, replace(joined(first, other), features=features)])


def plan_within_stocks(instance, seed):
    plan = slotted.random_plan(instance, seed)
    return trimmed(instance, plan.option, plan.held)


def kit_with_stocks(cases, with_queues, **short):
    model = partial(stocks.random_model, with_queues=with_queues)
    sizes = st.integers(0, 10**6), st.integers(1, 3), st.integers(1, 3 - with_queues)
    return KITS["slotted"]._replace(
        cases=[queues.case(name) for name in cases],
        tiny=st.builds(model, *sizes).map(slotted.instance_of),
        random_plan=plan_within_stocks,
        short=KITS["slotted"].short | {"num_users": 4} | short,
        two_futures=partial(two_cost_models, random_model=partial(model, names=stocks.NAMES)),
    )


def queues_and_stocks(tasks):
    model = examples.cached_queues(tasks)
    spends = [Spend("battery", tasks.cycles / 1e9, at=tasks.user), Spend("bits", 1)]
    options = [model.options[0], *(replace(each, spends=spends) for each in model.options[1:])]
    levels = {"battery": Budget(1, tasks.rng.random(tasks.shape), 3), "bits": Backlog(0, 2, 0.1)}
    return replace(model, options=options, stocks=levels)


def two_streams_of_jobs(step):
    """A job is revealed whole, so the step begins one."""
    first, other = (generate("meshes", seed, num_tasks=12, job_tasks=step) for seed in (1, 2))
    return first, first.replace(jobs=[first.jobs[0], *other.jobs[1:]])


KITS = {
    "single": Kit(
        cases=[support.case(name) for name in support.EXPECTED],
        tiny=support.instances(max_tasks=25),
        random_plan=support.random_plan,
        replays={"action_mode": "placement"},
        forms=[{}, {"action_mode": "placement"}, {"observation_mode": "physical"}],
        short={"num_tasks": 8, "program_size": [1, 1, 2, 0.5, 1, 9]},
        two_futures=two_chains,
    ),
    "network": Kit(
        cases=[networks.case(name) for name in networks.EXPECTED],
        tiny=networks.networks(),
        random_plan=networks.random_plan,
        replays={},
        forms=[{}, {"observation_mode": "physical"}]
        + [{"caching": rule} for rule in ("lru", "lfu", "popular", "none")],
        short=networks.VARIED,
        two_futures=two_networks,
    ),
    "slotted": Kit(
        cases=[slotted.case(name) for name in slotted.EXPECTED],
        tiny=slotted.models(slots=7).map(slotted.instance_of),
        random_plan=slotted.random_plan,
        replays={},
        forms=[{}] + [{"caching": rule} for rule in ("lru", "lfu", "popular", "none")],
        short={"num_slots": 8, "num_servers": 2, "activity": 0.7, "update_every": 2, "lookahead": 2}
        | {"entry_cost": 0.2, "holding_cost": 0.01, "deadline_s": 2, "late_cost": 1},
        two_futures=two_cost_models,
    ),
    "graph": Kit(
        cases=[graphs.case(name) for name in graphs.EXPECTED],
        tiny=graphs.instances([(9,), (4, 1, 5)]),
        random_plan=support.random_plan,
        replays={"action_mode": "placement"},
        forms=[{}, {"action_mode": "placement"}],
        short={"num_tasks": 8, "job_tasks": 5, "program_size": [1, 1, 2, 0.5, 1, 9]},
        two_futures=two_streams_of_jobs,
    ),
}
KITS["queues"] = KITS["slotted"]._replace(
    cases=[queues.case(name) for name in queues.WITH_QUEUES],
    tiny=queues.models(slots=3).map(slotted.instance_of),
    short=KITS["slotted"].short | {"num_users": 4, "scenario": "cached-queues"},
    two_futures=partial(two_cost_models, random_model=queues.random_model),
)
KITS["stocks"] = kit_with_stocks(stocks.WITH_STOCKS[:3], False, scenario="backlogs")
KITS["queues-and-stocks"] = kit_with_stocks(
    stocks.WITH_STOCKS[3:], True, scenario="edge-cloud", costs=queues_and_stocks, slot_s=0.1
)
MODEL_OF_KIT = {name: MODELS.get(name, MODELS["slotted"]) for name in [*MODELS, *KITS]}
