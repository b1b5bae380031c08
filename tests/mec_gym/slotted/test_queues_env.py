"""The environment with queues, against the tests' own simulator."""

import subprocess
import sys
from dataclasses import replace

import gymnasium
import numpy as np
import pytest
import queues
from hypothesis import given
from hypothesis import strategies as st
from kits import two_cost_models
from slotted import instance_of, random_plan

import mec_gym
from mec_gym import CostModel, InputError, Load, MecSlottedEnv, Option, evaluate, plan_to_actions
from mec_gym.slotted.drawing import slotted_timeline

MODELS = queues.models(slots=5, extra=st.booleans())


def steps(model, seed):
    """Each slot of a random plan, with the earlier slots' options, the layout and what it reads."""
    instance = instance_of(model)
    plan, env = random_plan(instance, seed), MecSlottedEnv(instance=instance)
    options = np.where(instance.active, plan.option, -1)
    observation, _ = env.reset(seed=0)
    for slot, action in enumerate(plan_to_actions(instance, plan)):
        yield slot, options[:slot].tolist(), env.layout, env.layout.read(observation, tec=True)
        observation = env.step(action)[0]


def one_cpu(seconds, sharing="fifo", **settings):
    """An instance with one option, whose (slots, users) loads are on one resource. 0 is no task."""
    seconds = np.array(seconds)
    options, program = [Option("edge", price=5, loads=[Load("cpu", seconds)])], (seconds > 0) - 1
    model = CostModel(options, {"cpu": sharing}, program=program, slot_s=1, **settings)
    sizes = dict(zip(("num_slots", "num_users"), seconds.shape, strict=True))
    return mec_gym.generate(costs=lambda _: model, beta=1, **sizes)


def test_delay_is_paid_as_it_passes_and_the_last_step_pays_for_the_rest():
    env = MecSlottedEnv(instance=one_cpu([[2.5, 0], [0.25, 0], [0, 0], [0, 4]]))
    env.reset(seed=0)
    _, rewards, _, _, infos = zip(*(env.step([0, 0]) for _ in range(4)), strict=True)
    assert rewards == pytest.approx([-1, -2, -(0.5 + 5) - (0.75 + 5), -(4 + 5)])
    ended = [[(task["slot"], task["user"], task["tec"]) for task in i["ended"]] for i in infos]
    assert ended == [[], [], [(0, 0, 7.5), (1, 0, 6.75)], [(3, 1, 9)]]


@given(MODELS, st.integers(0, 99))
def test_each_task_is_reported_once_in_the_slot_in_which_it_ends(model, seed):
    instance = instance_of(model)
    plan, env = random_plan(instance, seed), MecSlottedEnv(instance=instance)
    tasks = queues.simulate(model, np.where(instance.active, plan.option, -1))
    cost, _ = evaluate(instance, plan), env.reset(seed=0)
    for slot, action in enumerate(plan_to_actions(instance, plan)):
        info = env.step(action)[-1]
        for each in info["ended"]:
            task = tasks.pop(at := (each["slot"], each["user"]))
            end = np.ceil(each["slot"] + task.delay_s / model.slot_s - 1e-9)
            assert slot == np.clip(end - 1, each["slot"], instance.num_slots - 1)
            assert (each["option"], each["late"]) == (plan.option[at], task.late)
            assert [each["tec"], each["delay_s"]] == pytest.approx(
                [cost.task_tec[at], task.delay_s]
            )
        assert {*np.flatnonzero(info["late"])} == {x["user"] for x in info["ended"] if x["late"]}
    assert not tasks


@given(MODELS, st.integers(0, 99), st.booleans())
def test_the_forecast_is_what_playing_the_option_gives(model, seed, is_simple):
    """Only the first stage is shared here, so that two tasks cannot meet twice.

    The added cost is exact only in a simple model, with one stage and no cost of energy.
    """
    users = np.broadcast_to(np.arange(model.program.shape[1]), model.program.shape)

    def own(option):
        later = [replace(x, resource=f"{option.name} {x.resource}", at=users) for x in option.loads]
        return replace(option, loads=[*option.loads[:1], *later[1:] * (not is_simple)])

    options = [*map(own, model.options)]
    sharing = {load.resource: "fifo" for each in options for load in each.loads} | model.sharing
    weight = model.energy_weight * (not is_simple)
    model = replace(model, options=options, sharing=sharing, energy_weight=weight)
    for slot, earlier, _, view in steps(model, seed):
        before = sum(task.tec for task in queues.simulate(model, earlier).values())
        for user, option in np.argwhere(view.allowed):
            tasks = queues.simulate(model, [*earlier, np.where(users[0] == user, option, -1)])
            task, at = tasks.pop((slot, user)), (user, option)
            added = sum(each.tec for each in tasks.values()) - before
            seen = np.expm1(view.finish[at]) * model.slot_s, view.own_cost[at]
            assert seen == pytest.approx((task.delay_s, task.tec), abs=1e-5)
            assert not is_simple or view.added_cost[at] == pytest.approx(added, abs=1e-5)
            assert view.would_be_late[at] == task.late


@given(MODELS, st.integers(0, 99))
def test_a_score_is_what_the_slots_choices_would_add(model, seed):
    rng = np.random.default_rng(seed)
    for slot, earlier, layout, view in steps(model, seed):
        rows = (view.allowed * (1 + rng.random((2, *view.allowed.shape)))).argmax(axis=2)
        played = np.where(model.program[slot] >= 0, rows, -1)
        totals = np.array([queues.tasks_tec(model, [*earlier, row]) for row in played])
        assert layout.score(rows) == pytest.approx(totals - queues.tasks_tec(model, earlier))


@pytest.mark.parametrize(
    ("sharing", "deadline_s", "work", "users"),
    [("fifo", [9, 9, 9], 2 + 2, 2), ("fair", [9, 9, 9], 2.5 + 1.5, 2), ("fifo", [9, 0.5, 9], 2, 1)],
)
def test_an_observation_shows_the_work_and_the_users_at_a_queue(sharing, deadline_s, work, users):
    instance = one_cpu([[3, 2, 0], [0, 0, 1]], sharing, deadline_s=deadline_s, drop_late=True)
    env = MecSlottedEnv(instance=instance)
    env.reset(seed=0)
    view = env.layout.read(env.step([0, 0, 0])[0])
    seen = [
        view.queue_work[0],
        view.queue_users[0],
        *view.stage_work[2, 0],
        *view.stage_users[2, 0],
    ]
    assert np.expm1(seen) == pytest.approx([work, users] * 2)


def test_a_users_observation_does_not_grow_with_the_users():
    few, many = (MecSlottedEnv("tang-wong", num_users=count).layout for count in (5, 500))
    assert few.of_user.size == many.of_user.size < 100


def test_each_agent_sees_its_own_blocks_and_hears_of_its_own_tasks():
    pytest.importorskip("pettingzoo")
    env = mec_gym.parallel_env("cached-queues", num_slots=8, caching="agent")
    shaped, paid, ended = mec_gym.ShapedReward(env), np.zeros(12), np.zeros(12)
    shaped.reset(seed=0)
    while env.agents:
        actions = {name: env.action_space(name).sample() for name in env.agents}
        seen, _, _, _, infos = shaped.step(actions)
        whole = env.state_layout.read(env.state())
        for user in range(12):
            view, info = env.layout.read(seen[f"user_{user}"]), infos[f"user_{user}"]
            assert all(
                np.array_equal(getattr(view, name), getattr(whole, name)[user])
                for name in ("load", "finish", "stage_users")
            )
            paid[user] -= info["unshaped_reward"]
            ended[user] += sum(task["tec"] for task in info["ended"])
    assert paid == pytest.approx(evaluate(env.instance, env.plan).user_tec)
    assert ended == pytest.approx(paid)


def test_shaping_charges_a_choice_at_once_for_what_it_adds():
    env = mec_gym.ShapedReward(MecSlottedEnv(instance=one_cpu([[3], [1], [0], [2]])), gamma=1)
    env.reset(seed=0)
    shaped = np.array([env.step([0])[1] for _ in range(4)])
    assert shaped / shaped[1] == pytest.approx(
        [0, 1, 0, 1 / 2]
    )  # They wait for 2 slots, and for 1.
    assert shaped[1] < 0


def test_shaped_rewards_do_not_depend_on_later_slots():
    def rewards(instance):
        env = mec_gym.ShapedReward(MecSlottedEnv(instance=instance, caching="lru"))
        env.reset(seed=0)
        return [env.step([0, 0, 0])[1] / env._shaper.scale for _ in range(6)]

    def crowded(later):
        return one_cpu([[3, 3, 0]] * 6 + [[0, 0, later]] * 2, "fair")

    for first, second in (two_cost_models(6, queues.random_model), (crowded(0), crowded(9))):
        assert rewards(first) == pytest.approx(rewards(second))


def test_instances_with_and_without_queues_do_not_mix():
    def costs(_, slot_s):
        return CostModel(
            [Option("edge", loads=[Load("cpu", 1)])], {"cpu": "fifo" if slot_s else "equal"}
        )

    plain, queued = (mec_gym.generate(costs=costs, slot_s=each) for each in (None, 1))
    with pytest.raises(InputError, match="same number of stages of queues"):
        MecSlottedEnv(instance=[plain, queued])
    with pytest.raises(InputError, match="has 1 stages of queues"):
        MecSlottedEnv(instance=plain).reset(options={"instance": queued})


def test_a_timeline_counts_the_tasks_in_the_queues_and_the_delay_from_later_slots():
    instance = one_cpu([[2, 0], [0, 0.25], [0, 1], [0, 0]], "fair")
    line = slotted_timeline(instance, mec_gym.SlottedPlan(np.zeros((4, 2))), 0, 2)
    assert line["queues"] == {"cpu": [1, 1.5]}
    assert line["tec"] == pytest.approx([2.5 + 5, 0.5 + 5])


def test_rendering_names_the_queues():
    env = gymnasium.make("MecSlotted-v0", scenario="qeco", render_mode="ansi")
    env.reset(seed=0)
    assert "queues" not in env.render()
    env.step(np.zeros(20, int))
    assert f"queues: phone {env.unwrapped.instance.active[0].sum()}.0, uplink 0.0" in env.render()


@pytest.mark.slow
def test_a_model_without_queues_loads_no_kernel_of_theirs():
    code = """
import gc, mec_gym
from mec_gym.core.compiling import Kernel
env = mec_gym.MecSlottedEnv()
env.reset(seed=0), env.step(env.action_space.sample())
used = [each for each in gc.get_objects() if type(each) is Kernel and "dispatcher" in vars(each)]
print(*(each.py_func.__module__ for each in used))
"""
    used = subprocess.check_output([sys.executable, "-c", code], text=True)
    assert "slotted.envs.dynamics" in used
    assert "queues" not in used
