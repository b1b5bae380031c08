import json

import graphs
import numpy as np
import pytest
import support
from hypothesis import given
from hypothesis import strategies as st

import mec_gym
from mec_gym import GRAPH_SCENARIOS, GraphInstance, InputError, Plan, evaluate, generate
from mec_gym.graph.model.instance import ordered_by_rank


@pytest.mark.parametrize("name", graphs.EXPECTED)
def test_fixed_plans_cost_what_is_known(name):
    instance, known = graphs.case(name), graphs.EXPECTED[name]
    costs = [evaluate(instance, Plan(np.full(instance.num_tasks, side))).tec for side in (0, 1)]
    assert costs == pytest.approx([known["all_local"], known["all_edge_without_cache"]], rel=1e-8)


@given(graphs.instances([(12,), (5, 7)]), st.integers(0, 99))
def test_any_plan_costs_what_the_reference_says(instance, seed):
    plan = support.random_plan(instance, seed)
    cost = evaluate(instance, plan)
    assert cost.tec == pytest.approx(graphs.reference_tec(instance, plan.offload, cost.hit))
    held = [[j in cache for j in range(instance.num_programs)] for cache in plan.cache]
    assert mec_gym.evaluate_many(instance, [plan.offload], [held]) == pytest.approx([cost.tec])
    assert sum(cost.energy_by_cause_j.values()) == pytest.approx(cost.energy_j)
    assert max(cost.busy_s.values()) <= cost.delay_s * (1 + 1e-12)


@given(support.instances(), st.integers(0, 99))
def test_a_chain_costs_the_same_as_a_graph(chain, seed):
    plan = support.random_plan(chain, seed)
    ours, theirs = evaluate(GraphInstance.from_instance(chain), plan), evaluate(chain, plan)
    assert (ours.delay_s, ours.energy_j) == pytest.approx((theirs.delay_s, theirs.energy_j))


@given(graphs.instances([(12,), (5, 7)]))
def test_ordering_by_rank_keeps_the_graph(instance):
    def edges(each):
        names = [zip(job.cycles, job.channel_gain, strict=True) for job in each.jobs]
        return {
            (own[parent], own[child])
            for job, own in zip(each.jobs, map(list, names), strict=True)
            for child, parents in enumerate(job.parents)
            for parent in parents
        }

    assert edges(ordered_by_rank(instance)) == edges(instance)


def test_the_task_with_the_longer_path_ahead_comes_first():
    instance = generate("per-task", num_tasks=3, server_cpu_hz=1)
    job = instance.jobs[0].replace(cycles=[5, 3, 4], parents=[[], [], [1]])
    ordered = ordered_by_rank(instance.replace(jobs=[job])).jobs[0]
    assert (ordered.cycles.tolist(), ordered.parents) == ([3, 5, 4], ((), (), (0,)))


@pytest.mark.parametrize(
    ("parents", "message"),
    [
        ([[], [2], [0]], r"jobs\[0\]: task 1 has the parent 2, which is not listed before it"),
        ([[], [7], [0]], "task 1 has the parent 7, which is no task"),
        ([[0], [], []], "task 0 has the parent 0"),
        ([[], [0, 0], []], "task 1 lists a parent twice"),
        ([[], [0.5], []], "a parent of task 1 must be a whole number"),
        ([[], []], "parents has 2"),
    ],
)
def test_wrong_parents_are_named(tmp_path, parents, message):
    mec_gym.save_instance(generate("meshes", num_tasks=3), path := tmp_path / "a.json")
    document = json.loads(path.read_text())
    document["jobs"][0]["tasks"]["parents"] = parents
    path.write_text(json.dumps(document))
    with pytest.raises(InputError, match=message):
        mec_gym.load_instance(path)


def test_a_mesh_has_its_width_and_density():
    def parents(**parameters):
        return generate("meshes", num_tasks=300, job_tasks=300, **parameters).jobs[0].parents

    assert {len(each) for each in parents(width=5, density=0)} == {0, 1}
    assert {len(each) for each in parents(width=5, density=1)} == {0, 1, 2, 3, 4, 5}
    assert parents(width=1) == ((), *((task,) for task in range(299)))


def test_a_fork_join_graph_has_one_start_and_one_end():
    for job in generate("fork-join").jobs:
        with_children = {parent for each in job.parents for parent in each}
        assert [not each for each in job.parents] == [True] + [False] * (len(job) - 1)
        assert with_children == set(range(len(job) - 1))


def test_applications_recur_with_their_programs():
    jobs = generate("applications", num_tasks=400).jobs
    assert len({(job.parents, job.program.tobytes()) for job in jobs}) == 3
    assert len({job.cycles.tobytes() for job in jobs}) == 50


def test_the_per_task_scenario_has_the_published_rates():
    instance = generate("per-task", num_tasks=1)
    [job], megabyte = instance.jobs, 8 * 2**20
    local, edge = (evaluate(instance, Plan([side])).tec for side in (0, 1))
    assert local == pytest.approx(job.input_bits[0] / megabyte) == instance.usage.local_s[0]
    assert instance.usage.up_s_per_bit == pytest.approx([1 / (7 * 2**20)])
    assert edge == pytest.approx(local / 10 + (job.input_bits + job.output_bits)[0] / (7 * 2**20))


def test_released_scenarios_never_change():
    assert {name: generate(name, 1_000_000).fingerprint() for name in GRAPH_SCENARIOS} == {
        "meshes": "36037219ef8b8c0a",
        "fork-join": "fab0b2865f67edf7",
        "applications": "8b5b36b689ee5f62",
        "per-task": "b66db8759acac6c1",
    }
