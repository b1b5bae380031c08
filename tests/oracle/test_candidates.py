import numpy as np
import pytest
from hypothesis import given
from support import brute_force, instances, random_plan

import oracle
from mec_gym import InputError, Plan, evaluate, evaluate_many, generate


@given(instances())
def test_many_plans_score_as_the_evaluator_does_one_by_one(instance):
    rng, plans = np.random.default_rng(0), [random_plan(instance, seed) for seed in range(8)]
    offload = np.array([plan.offload for plan in plans])
    cache = np.array([[np.isin(range(instance.num_programs), c) for c in p.cache] for p in plans])
    cache[4:] ^= rng.random(cache[4:].shape) < 0.05

    def cost(plan):
        try:
            return evaluate(instance, plan).tec
        except InputError:
            return np.inf

    expected = [cost(Plan(*pair)) for pair in zip(offload, cache, strict=True)]
    assert list(evaluate_many(instance, offload, cache)) == pytest.approx(expected)
    assert list(evaluate_many(instance, offload)) == pytest.approx([cost(Plan(o)) for o in offload])


@given(instances(max_tasks=12, max_programs=5))
def test_an_offloading_gets_the_caching_that_brute_force_finds(instance):
    offloads = np.random.default_rng(0).random((3, instance.num_tasks)) < 0.7
    expected = [brute_force(instance, row) for row in offloads]
    assert list(oracle.score_offloadings(instance, offloads)) == pytest.approx(expected)
    plan = oracle.complete_plan(instance, offloads[0])
    assert evaluate(instance, plan).tec == pytest.approx(expected[0])
    np.testing.assert_array_equal(plan.offload, offloads[0])


def test_with_too_many_caches_the_score_is_close_and_never_too_low():
    instance, everything = generate("many-programs"), np.ones((1, 400))
    best = evaluate(instance, oracle.complete_plan(instance, everything[0])).tec
    assert best * (1 - 1e-9) <= oracle.score_offloadings(instance, everything)[0] < 1.05 * best


@pytest.mark.parametrize(
    ("offloads", "cause"),
    [([1, 0], r"shape \(candidates, 2\)"), ([[1], [0, 1]], "shape"), ([[0.5, 1]], "only 0 and 1")],
)
def test_bad_candidates_are_refused(offloads, cause):
    for score in (evaluate_many, oracle.score_offloadings):
        with pytest.raises(InputError, match=cause):
            score(generate(num_tasks=2), offloads)
