import signal

import highspy
import numpy as np
import pulp
import pytest
from hypothesis import given, settings
from support import EXPECTED, case, instances, random_plan

import baselines
import oracle
from mec_gym import InputError, evaluate, generate
from oracle.core import ilp
from oracle.core.clock import Deadline
from oracle.ilp import knapsack


@pytest.mark.parametrize("method", ["ilp", "ilp-paper"])
@settings(max_examples=40)
@given(instances(max_tasks=14))
def test_both_forms_equal_the_dynamic_program(method, instance):
    found = oracle.solve(instance, method)
    assert found.optimal
    assert found.tec == pytest.approx(oracle.solve(instance, "dp").tec, rel=1e-6)


@given(instances(max_tasks=25, max_programs=5))
def test_each_subproblem_equals_its_fast_counterpart(instance):
    plan = random_plan(instance, 4)
    for solve, fixed, method in [
        (oracle.solve_caching, plan.offload, "knapsack"),
        (oracle.solve_offloading, plan, "segments"),
    ]:
        found = solve(instance, fixed, method)
        assert (found.optimal, found.method) == (True, method)
        assert found.tec == pytest.approx(solve(instance, fixed).tec, rel=1e-6)


@pytest.mark.parametrize("name", ["paper-100", "mixed-sizes", "weak-channel"])
def test_the_published_alternation_equals_the_fast_one(name):
    fast, published = (oracle.solve(case(name), method) for method in ("altmin", "altmin-paper"))
    assert published.tec == pytest.approx(fast.tec, rel=1e-6)
    assert published.statistics == fast.statistics


def test_the_papers_example_has_7_variables_and_5_constraints():
    types = np.array([2, 1, 3, 2, 3, 1, 1, 2, 2, 1, 2, 3]) - 1
    instance = generate(num_tasks=12, num_programs=3, cache_capacity=1).replace(program=types)
    built = knapsack.knapsack_model(instance, ~np.isin(np.arange(1, 13), [2, 7]), Deadline())
    tasks = [int(name[2:]) + 1 for name in built.names]
    assert tasks == [4, 5, 8, 9, 10, 11, 12]
    rows = [{tasks[index] for index, _ in terms} for terms, _, _ in built.rows]
    assert rows == [{4, 5}, {8, 5}, {10, 8, 12}, {10, 9, 12}, {10, 11, 12}]


def test_running_loads_equal_explicit_rows(monkeypatch):
    instance, offload = case("mixed-sizes"), [1] * 200
    monkeypatch.setattr(knapsack, "MAX_EXPLICIT_TERMS", 0)
    found = oracle.solve_caching(instance, offload, "knapsack")
    assert found.tec == pytest.approx(oracle.solve_caching(instance, offload).tec, rel=1e-6)


def test_hundreds_of_programs_go_through_the_knapsack():
    instance = generate(num_tasks=1200, num_programs=300, cache_capacity=30, workload="zipf")
    all_offloaded = oracle.solve_caching(instance, [1] * 1200)
    assert (all_offloaded.method, all_offloaded.optimal) == ("knapsack", True)
    assert oracle.solve(instance, "altmin").tec < all_offloaded.tec
    assert evaluate(instance, baselines.cache_oblivious(instance)).tec <= all_offloaded.tec


@pytest.mark.parametrize("method", ["ilp", "ilp-paper"])
def test_a_run_that_is_cut_off_is_not_optimal(method):
    found = oracle.solve(case("paper-600"), method, time_limit=1)
    assert not found.optimal
    assert found.lower_bound <= EXPECTED["paper-600"]["optimal_tec"] <= found.tec + 1e-6


@pytest.mark.parametrize("method", ["ilp", "ilp-paper"])
def test_a_solvers_looser_tolerance_cannot_overfill_the_cache(method):
    instance = generate(num_tasks=12, num_programs=2, program_size=0.50000002, cache_capacity=1)
    instance = instance.replace(program=[0, 1] * 6, cycles=[1e9] * 12)
    found, best = oracle.solve(instance, method), oracle.solve(instance)
    assert found.lower_bound <= best.tec * (1 + 1e-6) <= found.tec * (1 + 2e-6)


def test_missing_and_failing_solvers_are_errors(monkeypatch):
    with pytest.raises(oracle.SolverError, match=r"'GUROBI_TYPO' is not available.*HiGHS"):
        oracle.solve(case("tiny"), "ilp", solver="GUROBI_TYPO")

    def crash(*_, **__):
        raise pulp.PulpSolverError("licence expired")

    monkeypatch.setattr(pulp.HiGHS, "callSolver", crash)
    with pytest.raises(oracle.SolverError, match="failed: licence expired"):
        oracle.solve(case("tiny"), "ilp")


@pytest.mark.parametrize("solver", ["HiGHS", "PULP_CBC_CMD"])
@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_other_solvers_prove_only_what_they_finish(solver, monkeypatch):
    if solver not in pulp.listSolvers(onlyAvailable=True):
        pytest.skip("PuLP 4 bundles no CBC")
    monkeypatch.setattr(ilp, "DEFAULT_SOLVER", "none")  # so HiGHS too is read through PuLP alone
    finished = oracle.solve(case("tiny"), "ilp", solver=solver)
    assert finished.optimal
    assert finished.tec == pytest.approx(EXPECTED["tiny"]["optimal_tec"], rel=1e-6)
    assert not oracle.solve(case("paper-400"), "ilp-paper", solver=solver, time_limit=1).optimal


@pytest.mark.parametrize("method", ["ilp", "ilp-paper"])
@pytest.mark.parametrize("suffix", ["lp", "mps"])
def test_an_exported_model_has_the_optimum_as_its_objective(tmp_path, method, suffix):
    oracle.write_ilp(case("tiny"), tmp_path / f"model.{suffix}", method)
    highs = highspy.Highs()
    highs.silent()
    highs.readModel(str(tmp_path / f"model.{suffix}"))
    highs.run()
    assert highs.getObjectiveValue() == pytest.approx(EXPECTED["tiny"]["optimal_tec"], rel=1e-6)


def test_ctrl_c_stops_highs(monkeypatch):
    run, statuses = pulp.HiGHS.callSolver, []

    def press_and_run(solver, problem, **options):
        signal.raise_signal(signal.SIGINT)
        run(solver, problem, **options)
        statuses.append(problem.solverModel.getModelStatus())

    monkeypatch.setattr(pulp.HiGHS, "callSolver", press_and_run)
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            oracle.solve(case("paper-400"), "ilp", time_limit=60)
    finally:
        signal.signal(signal.SIGINT, previous)
    assert statuses == [highspy.HighsModelStatus.kInterrupt]


def test_an_oversized_model_is_refused():
    with pytest.raises(InputError, match="limit is 1,000,000"):
        oracle.solve(generate(num_tasks=10_000, num_programs=500), "ilp-paper")
