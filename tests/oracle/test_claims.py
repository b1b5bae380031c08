"""No method claims more than is true, whatever the size of the costs."""

import dataclasses
import itertools

import numpy as np
import pytest
from extremes import extreme, faded
from support import brute_force, random_plan

import oracle
from mec_gym import Plan, evaluate
from oracle.core.clock import Deadline
from oracle.single.bounded.dual import LagrangianDual

# The share of the TEC within which a method may call a plan optimal, and a little for rounding.
SLACK = dict.fromkeys(oracle.methods.SOLVERS["single"].methods, 1.1e-9) | {
    "ilp": 1e-7,
    "ilp-paper": 1e-7,
}
SEEDS = range(80)


def check(found, optimum, slack, proves=True):
    assert found.lower_bound <= optimum * (1 + slack)
    assert optimum <= found.tec * (1 + 1e-12)
    assert found.optimal or not proves


def test_the_costs_span_20_orders_and_the_dynamic_program_equals_brute_force():
    wide = 0
    for instance in map(extreme, SEEDS):
        costs = instance.costs.table[instance.costs.table > 0]
        wide += costs.max() > 1e20 * costs.min()
        assert oracle.solve(instance, "dp").tec / brute_force(instance) == pytest.approx(1, 1e-12)
    assert wide > len(SEEDS) / 3


@pytest.mark.parametrize("method", sorted(SLACK.keys() - {"dp"}))
def test_every_claim_holds_against_the_dynamic_program(method):
    for instance in map(extreme, SEEDS):
        found, optimum = oracle.solve(instance, method), oracle.solve(instance, "dp").tec
        check(found, optimum, SLACK[method], proves="altmin" not in method)


@pytest.mark.parametrize("method", ["auto", "knapsack"])
def test_caching_is_proven_against_brute_force(method):
    for seed in SEEDS:
        instance = extreme(seed)
        offload = random_plan(instance, seed).offload
        check(oracle.solve_caching(instance, offload, method), brute_force(instance, offload), 1e-7)


@pytest.mark.parametrize("method", ["auto", "segments"])
def test_offloading_is_proven_against_brute_force(method):
    for seed in SEEDS:
        instance = extreme(seed, max_tasks=6)
        placement = random_plan(instance, seed)
        optimum = min(
            evaluate(instance, Plan.from_stays(np.array(offload), placement.stays)).tec
            for offload in itertools.product([False, True], repeat=instance.num_tasks)
            if all(offload[start - 1] for start in placement.stays[:, 1])
        )
        check(oracle.solve_offloading(instance, placement, method), optimum, 1e-7)


@pytest.mark.parametrize("method", ["ilp", "ilp-paper", "beam"])
@pytest.mark.parametrize(("seed", "factor"), [(8, 1e-18), (4, 1e-12)])
def test_one_deep_fade_hides_no_optimum(method, seed, factor):
    instance = faded(seed, factor)
    check(oracle.solve(instance, method), brute_force(instance), 1e-9)


@pytest.mark.parametrize("seed", [764, 1673])
def test_huge_costs_do_not_cancel_in_the_beams_bound(seed):
    instance = extreme(seed, max_tasks=20, max_programs=5)
    check(oracle.solve(instance, "beam"), brute_force(instance), SLACK["beam"])


@pytest.mark.parametrize("seed", [311, 562, 984])
def test_the_dual_bound_allows_for_its_rounding_even_without_a_cap(seed):
    instance = extreme(seed)
    limit = instance.system.cache_limit
    dual = LagrangianDual(instance.costs.table, instance.program, instance.sizes, limit)
    dual.improve(50, Deadline())
    assert dual.certify()[0] <= brute_force(instance) * (1 + 1e-12)


def test_a_forced_huge_cost_hides_no_saving_from_the_knapsack():
    """The fade falls on a program's only upload, so it cannot change the best caching."""
    program, offload = [1, 0, 1, 0, 0, 1, 2, 1, 1, 0, 0, 0, 1, 0], np.ones(14, bool)
    system = dataclasses.replace(faded(8, 1).system, cache_capacity=1)
    for seed in range(10):
        plain, deep = (faded(seed, f).replace(program=program, system=system) for f in (1, 1e-18))
        plan = oracle.solve_caching(deep, offload, "knapsack").plan
        assert evaluate(plain, plan).tec == pytest.approx(brute_force(plain, offload))
