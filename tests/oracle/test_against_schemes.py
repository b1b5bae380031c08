"""The plan of `oracle.solve` loses to no built-in scheme, also where it is not proven optimal."""

import pytest

import baselines
import oracle
from baselines.schemes import SCHEMES
from mec_gym import GRAPH_SCENARIOS, evaluate, generate
from mec_gym.core.models import MODELS, model_of
from oracle.graph import search


def assert_loses_to_no_scheme(scenario, method, time_limit):
    instance = generate(scenario, 1)
    found = [oracle.solve(instance, method), oracle.solve(instance, time_limit=time_limit)]
    for name, scheme in SCHEMES[model_of(scenario).name].items():
        if name == "optimal":
            continue
        try:
            agent = scheme.agent and scheme.agent(scenario)
        except baselines.NotApplicable:
            continue
        answer = baselines.play(agent, instance) if agent else scheme.plan(instance, None)
        tec = evaluate(instance, getattr(answer, "plan", answer)).tec
        assert max(each.tec for each in found) <= tec * (1 + 1e-9), name


@pytest.mark.parametrize("name", ["meshes", "fork-join", "applications"])
def test_task_graphs_with_no_time_at_all(name):
    assert_loses_to_no_scheme(GRAPH_SCENARIOS[name].replace(num_tasks=48), "bounded", 1e-6)


def test_task_graphs_that_are_too_wide_for_a_proof(monkeypatch):
    monkeypatch.setattr(search, "MAX_CELLS", 10_000)
    scenario = GRAPH_SCENARIOS["meshes"].replace(num_tasks=75, job_tasks=25, width=20)
    assert not oracle.solve(generate(scenario, 1)).optimal
    assert_loses_to_no_scheme(scenario, "bounded", 1e-6)


@pytest.mark.slow
def test_a_network():
    scenario = MODELS["network"].suite["prefetching"].replace(num_rounds=10)
    assert_loses_to_no_scheme(scenario, "bounded", 0.5)


@pytest.mark.slow
def test_one_user():
    scenario = MODELS["single"].suite["pipeline"].replace(num_tasks=100)
    assert_loses_to_no_scheme(scenario, "beam", 0.5)


def test_one_user_with_no_time_at_all_loses_not_to_all_local():
    instance = generate("pipeline", 1, num_tasks=100)
    local = MODELS["single"].evaluate(instance, MODELS["single"].all_local(instance))
    assert oracle.solve(instance, time_limit=1e-6).tec <= local.tec
