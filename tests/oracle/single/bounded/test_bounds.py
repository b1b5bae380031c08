import numpy as np
import pytest
from hypothesis import given, settings
from support import EXPECTED, case, instances

import oracle
from mec_gym import evaluate, generate
from oracle.core.clock import Deadline
from oracle.single.bounded import beam, dual

SLACK = 1 + 1e-9
LARGER = instances(max_tasks=60, max_programs=9)


def improved_dual(instance, steps):
    found = dual.LagrangianDual(
        instance.costs.table, instance.program, instance.sizes, instance.system.cache_limit
    )
    found.improve(steps, Deadline())
    return found


@given(LARGER)
def test_bound_optimum_beam_and_altmin_are_in_order(instance):
    exact, found = oracle.solve(instance, "dp").tec, oracle.solve(instance, "beam")
    assert found.lower_bound <= exact * SLACK
    assert exact <= found.tec * SLACK
    assert found.tec <= oracle.solve(instance, "altmin").tec * SLACK


@settings(max_examples=100)
@given(LARGER)
def test_a_narrow_beam_never_overstates_its_bound(instance):
    exact = oracle.solve(instance, "dp").tec
    bound, to_go = improved_dual(instance, 100).certify()
    assert bound <= exact * SLACK
    for width, branching in [(1, 1), (3, 1), (4, 3)]:
        found = beam.search(instance, width, Deadline(), to_go, branching=branching)
        assert found.bound <= exact * SLACK <= evaluate(instance, found.plan).tec * SLACK**2


@given(LARGER)
def test_any_multipliers_at_all_give_a_valid_bound(instance):
    arbitrary, rng = improved_dual(instance, 0), np.random.default_rng(0)
    agreement, capacity = arbitrary._multipliers
    agreement[:] = rng.normal(0.05, 0.02, agreement.shape)
    capacity[:] = rng.exponential(0.02, capacity.shape)
    assert arbitrary.certify()[0] <= oracle.solve(instance, "dp").tec * SLACK


@given(LARGER)
def test_a_beam_that_drops_nothing_is_exact(instance):
    exact = oracle.solve(instance, "dp").tec
    for steps in (0, 100):
        _, to_go = improved_dual(instance, steps).certify()
        found = beam.search(instance, 2000, Deadline(), to_go, exact * 1.001 + 1e-9, branching=99)
        assert evaluate(instance, found.plan).tec == pytest.approx(exact, rel=1e-9)
        assert found.bound == pytest.approx(exact, rel=1e-9)


@pytest.mark.parametrize("name", ["paper-400", "mixed-sizes", "twelve-programs"])
def test_the_dual_is_tight_and_pruning_proves_the_known_optima(name):
    optimum = EXPECTED[name]["optimal_tec"]
    assert 0.96 * optimum < improved_dual(case(name), 2000).certify()[0] < optimum
    found = oracle.solve(case(name), "beam")
    assert found.optimal
    assert found.tec == pytest.approx(optimum, rel=1e-6)


def test_auto_handles_many_programs_of_unequal_size():
    sizes = np.random.default_rng(0).choice([1, 2, 3], 100)
    instance = generate(
        num_tasks=500, num_programs=100, program_size=sizes, cache_capacity=30, workload="zipf"
    )
    found = oracle.solve(instance)
    assert found.method == "beam"
    assert found.gap < 0.05


def test_a_cache_of_more_than_64_programs():
    instance = generate(num_tasks=1500, num_programs=120, cache_capacity=70, generation_s=0.5)
    found = beam.search(instance, 30, Deadline(), improved_dual(instance, 300).certify()[1])
    assert max(map(len, found.plan.cache)) > 64
    assert evaluate(instance, found.plan).tec < 1.02 * found.bound


def test_an_interrupt_carries_the_best_solution_so_far(monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr(beam, "search", interrupt)
    with pytest.raises(oracle.Interrupted) as caught:
        oracle.solve(case("paper-400"), "beam")
    solution = caught.value.solution
    assert solution.tec == oracle.solve(case("paper-400"), "altmin").tec
    assert solution.lower_bound > 0.98 * EXPECTED["paper-400"]["optimal_tec"]
