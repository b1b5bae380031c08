import graphs
import numpy as np
import pytest
import support
from hypothesis import given, settings
from hypothesis import strategies as st

import oracle
from mec_gym import GraphInstance, InputError, Plan, Program, System, TaskGraph, evaluate, generate
from oracle.core.clock import Deadline
from oracle.graph import ilp, methods, search
from oracle.graph.outlook import Rules, least_cost


@pytest.mark.parametrize("name", graphs.EXPECTED)
def test_known_optima(name):
    best = oracle.solve(graphs.case(name))
    assert best.optimal
    assert best.tec == pytest.approx(graphs.EXPECTED[name]["optimum"], rel=1e-8)


@pytest.mark.parametrize("name", support.EXPECTED)
def test_chains_have_the_single_users_optima(name):
    chain = support.case(name)
    best = oracle.solve(GraphInstance.from_instance(chain))
    assert best.optimal
    assert best.tec == pytest.approx(support.EXPECTED[name]["optimal_tec"], rel=1e-6)


@settings(max_examples=150)
@given(graphs.instances())
def test_the_search_equals_brute_force_and_no_bound_exceeds_it(instance):
    least, best = graphs.brute_force(instance), oracle.solve(instance, "dp")
    assert (best.optimal, best.tec) == (True, pytest.approx(least, rel=1e-9))
    free = search.Search(instance, Rules(always_hits=True)).exact(Deadline()).cost
    relaxed = ilp.relaxed_bound(instance, 1.5 * least, Deadline())
    assert max(least_cost(instance), free, relaxed) <= least * (1 + 1e-9)


@settings(max_examples=40)
@given(graphs.instances())
def test_the_ilp_agrees(instance):
    found = oracle.solve(instance, "ilp")
    assert (found.optimal, found.tec) == (True, pytest.approx(oracle.solve(instance).tec, rel=1e-5))


@settings(max_examples=40)
@given(graphs.instances([(11,), (4, 7)]))
def test_pruning_by_a_first_plan_loses_nothing(monkeypatch, instance):
    """With one program that is free, scoring every offloading is exact."""
    monkeypatch.setattr(search, "FIRST_WIDTH", 1)
    free = generate("per-task", num_tasks=1).programs
    jobs = [job.replace(program=0 * job.program) for job in instance.jobs]
    instance = instance.replace(programs=free, jobs=jobs)
    offloads = np.arange(2**11)[:, None] >> np.arange(11) & 1
    least = oracle.score_offloadings(instance, offloads).min()
    assert oracle.solve(instance, "dp").tec <= least * (1 + 1e-9)


@settings(max_examples=30)
@given(graphs.instances([(4, 2), (3, 2, 1)]), st.integers(1, 6))
def test_ceilings_for_each_cache_keep_the_optimum(monkeypatch, instance, width):
    monkeypatch.setattr(search, "FIRST_WIDTH", width)
    monkeypatch.setattr(search, "GROWTH", 2)
    monkeypatch.setattr(methods, "MAX_WORK", 20_000)
    found = oracle.solve(instance)
    assert (found.optimal, found.tec) == (True, pytest.approx(graphs.brute_force(instance)))


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize(("tasks", "width", "first_width"), [(4, 3, 12), (10, 5, 128)])
def test_ceilings_drop_labels_but_not_the_optimum(monkeypatch, seed, tasks, width, first_width):
    sizes = {"program_size": [1, 1, 2, 0.5, 1, 1.5]} if seed % 2 else {}
    instance = generate("meshes", seed, num_tasks=60, job_tasks=tasks, width=width, **sizes)
    monkeypatch.setattr(search, "FIRST_WIDTH", first_width)
    pruned = oracle.solve(instance, "dp")
    monkeypatch.setattr(search, "FIRST_WIDTH", 10**6)
    whole = oracle.solve(instance, "dp")
    assert pruned.tec == pytest.approx(whole.tec, rel=1e-9)
    assert pruned.statistics["labels"] < whole.statistics["labels"]


def test_jobs_that_are_proven_alone_are_proven_together(monkeypatch):
    """The work and the memory are what a few of the hundred jobs need."""
    instance = generate("meshes", num_tasks=500, job_tasks=5)
    best = oracle.solve(instance, "dp")
    monkeypatch.setattr(methods, "MAX_WORK", 50_000)
    monkeypatch.setattr(search, "MAX_HISTORY", 15_000)
    found = oracle.solve(instance)
    assert (found.optimal, found.tec) == (True, pytest.approx(best.tec, rel=1e-9))


def test_a_cache_may_save_more_than_the_time_of_its_miss(monkeypatch):
    """A miss in the second job would wait for a long parent, and hold up the last task's input."""

    def job(program, cycles, inputs, outputs, parents):
        columns = {"cycles": cycles, "input_bits": inputs, "output_bits": outputs}
        gains = {"channel_gain": [1e-9] * len(program), "result_channel_gain": 1e-9}
        return TaskGraph(program=program, parents=parents, **columns, **gains)

    first = job([0, 0, 1], [1e8, 2e8, 1e6], [2e5, 1e5, 0], [1e4, 1e4, 1.2e7], [[], [], [0, 1]])
    second = job([0, 1, 0], [1e11, 2e10, 2e10], [0, 0, 1e7], [1e4] * 3, [[], [0], []])
    programs = [Program("free", 0, 1, 0), Program("small", 1e4, 1, 0.1)]
    instance = GraphInstance(system=System(beta=1), programs=programs, jobs=[first, second])
    monkeypatch.setattr(search, "FIRST_WIDTH", 1)
    assert oracle.solve(instance, "dp").tec == pytest.approx(graphs.brute_force(instance))


@settings(max_examples=25)
@given(graphs.instances([(14,), (7, 7), (1, 9, 4)]))
def test_past_the_limit_the_optimum_is_between_the_bound_and_the_plan(monkeypatch, instance):
    best = oracle.solve(instance, "dp")
    monkeypatch.setattr(methods, "MAX_WORK", 1)
    found = oracle.solve(instance)
    assert 0 < found.lower_bound <= best.tec * (1 + 1e-9) <= found.tec * (1 + 2e-9)
    assert found.tec <= evaluate(instance, Plan(np.zeros(14))).tec


@pytest.mark.slow
def test_a_wide_graph_gets_a_plan_and_a_bound_but_no_exact_answer(monkeypatch):
    monkeypatch.setattr(search, "MAX_CELLS", 20_000)
    instance = generate("meshes", num_tasks=80, job_tasks=80, width=20)
    with pytest.raises(InputError, match="too many labels"):
        oracle.solve(instance, "dp")
    found = oracle.solve(instance)
    assert (found.optimal, found.method) == (False, "bounded")
    assert 0 < found.gap < 1


@pytest.mark.slow
def test_more_programs_than_bits_give_no_false_proof():
    chain = support.chain([*range(70)] * 2, cache_capacity=70, min_cycles=5e8, max_cycles=6e8)
    found = oracle.solve(GraphInstance.from_instance(chain), time_limit=1)
    least = evaluate(chain, oracle.complete_plan(chain, np.ones(140))).tec
    assert found.lower_bound <= least * (1 + 1e-9)


@given(graphs.instances(), st.integers(0, 63))
def test_an_offloading_is_completed_with_its_best_caches(instance, bits):
    offload = tuple(bits >> task & 1 for task in range(instance.num_tasks))
    least = graphs.brute_force(instance, [offload])
    assert evaluate(instance, oracle.complete_plan(instance, offload)).tec == pytest.approx(least)
    assert oracle.score_offloadings(instance, [offload])[0] >= least * (1 - 1e-9)


def test_highs_proves_the_right_optimum_and_prints_nothing(capfd):
    """highspy 1.11 to 1.15 prove a wrong optimum here, and 1.16.0 prints a banner."""
    instance = generate("per-task", 322, num_tasks=7)
    found = oracle.solve(instance, "ilp")
    assert (found.optimal, found.tec) == (True, pytest.approx(graphs.brute_force(instance)))
    assert capfd.readouterr().out == ""


def test_the_ilp_is_written_for_other_solvers(tmp_path):
    import highspy

    oracle.write_ilp(graphs.case("tiny"), tmp_path / "tiny.mps")
    solver = highspy.Highs()
    solver.silent()
    solver.readModel(str(tmp_path / "tiny.mps"))
    solver.run()
    assert solver.getObjectiveValue() == pytest.approx(graphs.EXPECTED["tiny"]["optimum"], rel=1e-4)
