"""The slotted model's online policies, against the tests' own formulas."""

from dataclasses import replace

import numpy as np
import pytest
import slotted
from hypothesis import given, settings
from hypothesis import strategies as st
from kits import KITS
from slotted import EXAMPLE, instance_of, models
from support import rows

import baselines
import mec_gym
import oracle
from baselines.schemes import SCHEMES
from mec_bench import compare
from mec_gym import CostModel, Option, evaluate

ONLINE = [name for name, each in SCHEMES["slotted"].items() if each.agent and name != "trained"]
FOR_QUEUES = ("marginal-cost", "earliest-finish", "least-loaded")


def played(name, instance, **arguments):
    return baselines.play(SCHEMES["slotted"][name].agent(None), instance, **arguments)


def tasks_of(model, plan):
    """Each task's slot and user, the options of its slot, and those that it could have taken."""
    for slot, user in np.argwhere(model.program >= 0):
        chosen = np.where(model.program[slot] >= 0, plan.option[slot], -1)
        yield slot, user, chosen, slotted.available(model, (slot, user), plan.cache[slot])


def changed(chosen, user, option):
    return [option if each == user else own for each, own in enumerate(chosen)]


@pytest.mark.parametrize("name", ONLINE)
def test_no_policy_sees_the_future(name):
    kit = "stocks" if name == "lyapunov" else "queues" if name.startswith(FOR_QUEUES) else "slotted"
    futures = KITS[kit].two_futures(6)
    first, second = (played(name, each, lookahead=3) for each in futures)
    assert first.option[:6].tolist() == second.option[:6].tolist()
    assert first.cache[:6] == second.cache[:6]
    assert first.option.tolist() != second.option.tolist()


@given(models(slots=6, users=4))
def test_cheapest_takes_what_would_cost_least_alone(model):
    model = replace(model, instant_caching=False)
    for slot, user, chosen, offered in tasks_of(model, played("cheapest", instance_of(model))):
        nobody = [-1] * len(chosen)
        alone = {o: slotted.slot_costs(model, slot, changed(nobody, user, o)).tec for o in offered}
        assert alone[chosen[user]] == pytest.approx(min(alone.values()))


@given(models(slots=6, users=4))
def test_lru_uses_a_cache_on_every_hit(model):
    model = replace(model, instant_caching=False)
    for slot, user, chosen, offered in tasks_of(model, played("lru", instance_of(model))):
        hits = [o for o in offered if slotted.needed(model.options[o], (slot, user))]
        assert chosen[user] in (hits or offered)


@settings(max_examples=40)
@given(models(slots=6, users=4, extra=st.booleans()))
def test_recent_savings_takes_the_best_options_for_its_caches(model):
    instance = instance_of(model)
    plan = played("recent-savings", instance)
    assert evaluate(instance, plan).tec == pytest.approx(
        oracle.solve_offloading(instance, plan).tec
    )


def test_selfish_users_crowd_a_server_that_the_optimum_does_not():
    def costs(_):
        edge = Option("edge", loads=[mec_gym.Load("cpu", 1)])
        return CostModel([Option("local", delay_s=3.5), edge], {"cpu": "equal"}, delay_weight=1)

    instance = mec_gym.generate(costs=costs, num_users=5, num_slots=1)
    names = ("cheapest", "best-response", "recent-savings")
    assert [played(name, instance).option.sum() for name in names] == [5, 3, 2]


@pytest.mark.parametrize(("entry_cost", "last_cache"), [(2, (1,)), (500, ())])
def test_recent_savings_follows_a_change_of_program_only_if_an_entry_pays(entry_cost, last_cache):
    def costs(_):
        program = np.repeat([[0], [1]], 20, axis=0)
        return CostModel([Option("local", price=1), Option("edge", server=0)], program=program)

    sizes = {"num_users": 1, "num_slots": 40, "cache_capacity": 1, "entry_cost": entry_cost}
    plan = baselines.play(baselines.RecentSavings(), mec_gym.generate(costs=costs, **sizes))
    assert plan.cache[-1] == (last_cache,)


def test_each_option_that_is_always_allowed_has_a_scheme():
    sizes = {"costs": EXAMPLE, "num_slots": 5, "episodes": 1}
    agents = rows(compare(["all-cloud", "all-edge-lfu", "local"], **sizes), "edge_or_cloud")
    instance = mec_gym.generate(seed=10**6, costs=EXAMPLE, num_slots=5)
    plan = mec_gym.SlottedPlan(np.full((5, 4), 2))
    assert agents["all-cloud"]["tec"] == pytest.approx(evaluate(instance, plan).tec)
    assert 0 < agents["all-edge-lfu"]["offload_share"] < 1
    with pytest.raises(mec_gym.InputError, match="no option 'moon' is always allowed"):
        compare(["all-moon"], **sizes)


def test_the_two_parts_of_a_gap_add_up():
    names = ["optimal", "recent-savings", "random"]
    agents = rows(compare(names, scenario="deadlines", num_slots=15, episodes=2), "deadlines")
    for row in map(agents.get, names[1:]):
        split = row["gap_split"]
        assert split["options"] + split["caches"] == pytest.approx(row["gap"])
    strong, random = (agents[name]["gap_split"] for name in names[1:])
    assert strong["options"] < 1e-9 < 0.01 < min(strong["caches"], random["options"])
