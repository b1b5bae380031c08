import numpy as np
import pytest
from support import random_plan

import baselines
import oracle
from mec_gym import InputError, Plan, Scenario, evaluate, generate

SMALL = Scenario(
    num_tasks=25,
    num_programs=3,
    cache_capacity=2,
    program_size=(1, 1, 2),
    generation_s=1,
    line_of_sight=0.9,
)


@pytest.mark.parametrize("agent", [baselines.local, baselines.lru, baselines.Random()])
def test_regrets_sum_to_the_excess_over_the_optimum(agent):
    best, excess, regrets = oracle.OnlineOptimum(SMALL), [], []
    for seed in range(100):
        instance = generate(SMALL, seed)
        plan = baselines.play(agent, instance, seed=seed)
        offloading, caching, expected = best.regret(instance, plan)
        excess.append(evaluate(instance, plan).tec - expected)
        regrets.append(offloading.sum() + caching.sum())
    luck = np.subtract(excess, regrets)
    assert abs(luck.mean()) < 3 * luck.std() / 10 < 0.3 * np.mean(regrets)


@pytest.mark.parametrize("seed", range(5))
def test_with_nothing_random_they_sum_to_it_in_every_episode(seed):
    scenario = SMALL.replace(
        min_input_bits=5e6,
        min_cycles=2e8,
        line_of_sight=1,
        workload="pipeline",
        pipeline_probability=1,
        program_size=1,
    )
    instance = generate(scenario, seed)
    plan = random_plan(instance, seed)
    offloading, caching, _ = oracle.OnlineOptimum(scenario).regret(instance, plan)
    excess = evaluate(instance, plan).tec - oracle.solve(instance).tec
    assert offloading.sum() + caching.sum() == pytest.approx(excess)
    assert min(offloading.min(), caching.min()) >= 0


def test_the_optimum_has_none_and_an_empty_cache_is_a_caching_mistake():
    best, instance = oracle.OnlineOptimum(SMALL), generate(SMALL)
    plan = baselines.play(best, instance)
    assert np.max(best.regret(instance, plan)[:2]) < 1e-6
    caching = best.regret(instance, Plan(plan.offload)).caching
    assert caching[plan.offload][:-1].min() > 0
    assert not caching[~plan.offload].any()


@pytest.mark.parametrize(
    ("instance", "plan", "message"),
    [
        (generate(SMALL, num_tasks=9), Plan([0] * 9), "number of tasks"),
        (generate(SMALL, beta=0.5), Plan([0] * 25), "system"),
        (generate(SMALL, program_size=1), Plan([0] * 25), "sizes"),
        (generate(SMALL, generation_s=2), Plan([0] * 25), "generation"),
        (generate(SMALL), Plan([0] * 25, [[0]] * 25), "causality"),
        (generate(SMALL), [0] * 25, "needs a Plan"),
        ("paper", Plan([0] * 25), "needs an Instance"),
    ],
)
def test_bad_input_is_refused(instance, plan, message):
    with pytest.raises(InputError, match=message):
        oracle.OnlineOptimum(SMALL).regret(instance, plan)
