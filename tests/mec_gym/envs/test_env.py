import multiprocessing
import subprocess
import sys

import gymnasium
import numpy as np
import pytest
from gymnasium.error import ResetNeeded
from hypothesis import given
from support import chain, instances, make, random_plan, replay

import mec_gym
import oracle
from mec_gym import InputError, evaluate, generate, plan_to_actions


@given(instances())
def test_placement_replays_any_feasible_plan(instance):
    plan, env = random_plan(instance, 1), make(instance=instance, action_mode="placement")
    steps = replay(env, plan_to_actions(instance, plan, "placement"))
    assert env.plan == plan
    np.testing.assert_allclose([-step[1] for step in steps], evaluate(instance, plan).task_tec)


@given(instances(max_tasks=30, equal_sizes=True))
def test_discrete_actions_reach_the_optimum_with_equal_sizes(instance):
    best = oracle.solve(instance)
    steps = replay(make(instance=instance), plan_to_actions(instance, best.plan))
    assert -sum(step[1] for step in steps) == pytest.approx(best.tec)


def test_a_plan_out_of_discrete_reach_says_so():
    instance = chain([0, 1, 2, 3, 0, 3], program_size=[1, 1, 1, 2])
    plan = mec_gym.Plan([1] * 6, [[], [0], [0], [0], [0, 3], [3]])
    with pytest.raises(InputError, match="placement"):
        plan_to_actions(instance, plan)


def test_discrete_actions_follow_the_documented_rules():
    env = make(instance=chain([0, 1, 2, 0, 3, 3, 4, 1, 1], program_size=[1, 1, 1, 2, 9]))
    steps = replay(env, [1, 1, 1, 0, 2 + 2, 2 + 0, 2 + 0, 1, 0])
    assert env.plan.cache[3:] == ((0, 1, 2), (0, 1, 2), *[(0, 3)] * 4)
    assert [step[4]["invalid_action"] for step in steps] == [False] * 5 + [True] * 2 + [False] * 2
    miss, local, hit = steps[0][4], steps[3][4], steps[5][4]
    assert (miss["miss"], miss["hit"], miss["cpu_hz"]) == (True, False, 0)
    assert 0 < miss["transmit_power_w"] <= 0.1
    assert (hit["hit"], hit["transmit_power_w"]) == (True, 0)
    assert local["cpu_hz"] == pytest.approx((0.1 / (1e-26 * 0.9 * 2)) ** (1 / 3))


def test_infeasible_placements_are_repaired_and_flagged():
    env = make(instance=chain([0, 1, 2, 0], cache_capacity=2), action_mode="placement")
    steps = replay(env, [[1, 1, 1, 0], [1, 1, 1, 0], [1, 1, 1, 1], [0, 0, 0, 0]])
    assert env.plan.cache == ((), (0,), (0, 1), (1, 2))
    assert [step[4]["invalid_action"] for step in steps] == [True, False, True, False]


def test_the_observation_holds_what_its_names_say():
    instance = chain([0, 1, 2, 0, 2], program_size=[1, 2, 9], cache_capacity=4)
    env = make(instance=instance, lookahead=3)
    observation = replay(env, [1, 0, 1])[-1][0]
    named, costs = dict(zip(env.layout.names, observation, strict=True)), instance.costs
    stay, leave = costs.local[3] + costs.download[3], costs.edge[3]
    expected = {
        "miss_cost": np.log1p(costs.miss[3] / env.cost_unit),
        "saving": (stay - leave) / (stay + leave),
        "generation[1]": np.log1p(0.3 / env.cost_unit),
        **{"at_edge": 1, "is_cached": 1, "free_space": 0.75, "progress": 0.6, "ending": 0.5},
        **{"is_current[0]": 1, "cached[0]": 1, "cached[2]": 0, "size[1]": 0.5, "size[2]": 2},
        **{"recency[0]": 1 / 3, "frequency[1]": 0.02 * 0.98, "followed[1]": 1, "followed[2]": 0},
        **{"ahead1.exists": 1, "ahead1.program[2]": 1, "ahead2.exists": 0},
    }
    assert {name: named[name] for name in expected} == pytest.approx(expected, rel=1e-5)
    view = env.layout.read(observation)
    assert (view.program, view.tasks_left, list(view.next_programs)) == (0, 2, [2])
    np.testing.assert_allclose(view.next_costs * env.cost_unit, costs.table[4:5], rtol=1e-5)
    assert view.result_download * env.cost_unit == pytest.approx(costs.download[5], rel=1e-5)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "parameters",
    [
        {"beta": 1},
        {"beta": 1e-12},
        {"cache_capacity": 0},
        {"cache_capacity": 0, "program_size": 0},
        {"cache_capacity": 1e300, "program_size": 1e-300},
        {"program_size": 1e300},
        {"num_tasks": 1, "num_programs": 1},
        {"path_loss_exponent": 25},
        {"distance_m": 1e-9},
        {"generation_s": 1e60, "max_cycles": 1e90},
        {"alpha": 90, "kappa": 1e-300},
        {"generation_s": 0, "line_of_sight": 1}
        | {
            f"{end}_{name}": 0
            for end in ("min", "max")
            for name in ("cycles", "input_bits", "upload_bits")
        },
    ],
)
def test_extreme_parameters_stay_inside_the_space(parameters):
    env = make(**{"num_tasks": 30, "lookahead": 2} | parameters)
    env.action_space.seed(0)
    observation, _ = env.reset(seed=0)
    total = 0
    for _ in range(env.instance.num_tasks):
        assert observation in env.observation_space
        observation, reward, *_ = env.step(env.action_space.sample())
        total -= reward
    assert observation in env.observation_space
    assert oracle.solve(env.instance).tec <= total * (1 + 1e-9) < np.inf


def test_a_seed_names_one_instance_and_later_episodes_avoid_evaluation_seeds():
    env = make(num_tasks=20)
    env.reset(seed=7)
    assert env.instance == generate(seed=7, num_tasks=20)
    seeds = [int(env.reset()[1]["seed"]) for _ in range(5)]
    assert len(set(seeds)) == 5
    assert min(seeds) >= 2**63
    assert env.instance == generate(seed=seeds[-1], num_tasks=20)


def test_given_instances_take_turns_and_accept_system_parameters():
    given_ones = [generate(seed=seed, num_tasks=5 + seed) for seed in range(3)]
    env = make(instance=given_ones, beta=0.2, generation_s=1)
    env.reset(seed=4)
    assert env.instance == generate(seed=1, num_tasks=6, beta=0.2, generation_s=1)
    with pytest.raises(InputError, match="only shapes generated"):
        make(instance=given_ones, num_tasks=3)
    with pytest.raises(InputError, match="same number of programs"):
        make(instance=[generate(), generate(num_programs=2)])


def test_the_long_id_works_without_an_import_in_a_spawned_process():
    code = "__import__('gymnasium').make('mec_gym:MecCache-v0').reset(seed=3)[0]"
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        np.testing.assert_array_equal(pool.apply(eval, (code,)), make().reset(seed=3)[0])


def test_the_main_job_imports_no_torch():
    code = (
        "import sys, mec_bench.cli; mec_bench.compare(episodes=1); sys.exit('torch' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


@pytest.mark.parametrize("action", [-1, 8, 1.0, "1", None, [1], 2**70])
def test_actions_outside_the_space_are_refused(action):
    env = make()
    env.reset(seed=0)
    with pytest.raises(InputError, match="outside the action space"):
        env.step(action)
    assert len(env.plan.offload) == 0


def test_steps_out_of_order_are_refused():
    env = make(num_tasks=1)
    with pytest.raises(ResetNeeded, match="not started"):
        env.step(0)
    replay(env, [0])
    with pytest.raises(ResetNeeded, match="has ended"):
        env.step(0)


def test_sizes_past_the_limits_are_refused():
    with pytest.raises(InputError, match="limit"):
        make(lookahead=10**6)
    with pytest.raises(InputError, match="limit"):
        gymnasium.make_vec("MecCache-v0", 10**6)
