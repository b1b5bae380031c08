"""A whole model in one file. The shared code must serve it with no edit.

Each task has two known costs, one on the phone and one at the edge, and the tasks are independent.
"""

from dataclasses import dataclass, field, replace
from types import SimpleNamespace

import gymnasium
import numpy as np
import pytest

import mec_bench
import mec_gym
import oracle
from baselines.schemes import SCHEMES, Scheme, solver
from mec_gym.core import models
from mec_gym.core.problem import Problem
from oracle.core.solution import scored
from oracle.methods import SOLVERS, Solvers


@dataclass(frozen=True)
class ToyScenario:
    num_tasks: int = 10
    num_programs: int = 1
    lookahead: int = 0
    edge_price: float = 1.0

    replace = replace


@dataclass(frozen=True)
class ToyInstance:
    costs: tuple  # per task, on the phone and at the edge
    source: dict = field(default_factory=dict, compare=False)
    num_programs = 1

    @property
    def num_tasks(self):
        return len(self.costs)

    def fingerprint(self):
        return str(hash(self.costs))


class ToyPlan(tuple):
    """Per task, 0 for the phone and 1 for the edge."""


def generate(scenario, seed):
    costs = np.random.default_rng(seed).random((scenario.num_tasks, 2)) * [1, scenario.edge_price]
    return ToyInstance(tuple(map(tuple, costs.tolist())))


def evaluate(instance, plan):
    paid = [pair[place] for pair, place in zip(instance.costs, plan, strict=True)]
    usual = {"tec": sum(paid), "delay_s": sum(paid), "energy_j": 0.0, "hit_rate": 0.0}
    by_cause = {"delay_by_cause_s": {"work": sum(paid)}, "energy_by_cause_j": {}}
    return SimpleNamespace(**usual, **by_cause, offload_share=np.mean(plan), worst=max(paid))


def solve(instance, method, *_):
    plan = ToyPlan(np.argmin(instance.costs, axis=1).tolist())
    return scored(instance, plan, sum(map(min, instance.costs)), method)


class ToyEnv(gymnasium.Env):
    layout = None

    def __init__(self, instance, lookahead):
        self.instance = instance

    def reset(self, seed):
        self.plan = ToyPlan()
        return self.instance.costs[0], {"action_mask": np.ones(2, bool)}

    def step(self, action):
        costs, self.plan = self.instance.costs, ToyPlan([*self.plan, int(action)])
        info = {"action_mask": np.ones(2, bool), "invalid_action": False, "repaired": False}
        done, reward = len(self.plan) == len(costs), -costs[len(self.plan) - 1][action]
        return costs[len(self.plan) % len(costs)], reward, done, False, info


TOY = models.Model(
    name="toy",
    title="toys",
    instance=ToyInstance,
    plan=ToyPlan,
    evaluate=evaluate,
    causes={"work": "Work"},
    tec_by_cause=lambda _, cost: {"work": cost.tec},
    scores={"worst": models.Score("Worst task", ".2f", "The worst task is the costliest one.")},
    scenario=ToyScenario,
    problem=Problem,
    generate=generate,
    suite={"toy": ToyScenario(), "costly-toy": ToyScenario(edge_price=3)},
    format=models.Format(
        "toy",
        {"costs": [[float]]},
        read=lambda document: ToyInstance(tuple(map(tuple, document.costs))),
        write=lambda instance: {"costs": instance.costs},
    ),
    plan_data=lambda _, plan: {"place": plan},
    env_id="Toy-v0",
    env=ToyEnv,
    plan_to_actions=lambda _, plan, __: list(plan),
)


@pytest.fixture(autouse=True)
def registered():
    models.register(TOY)
    SOLVERS["toy"] = Solvers(("auto",), solve)
    SCHEMES["toy"] = {"optimal": solver("auto"), "local": Scheme(agent=lambda _: lambda *_: 0)}
    yield
    del models.MODELS["toy"], models._BY_TYPE[ToyInstance], models._BY_TYPE[ToyScenario]
    del SOLVERS["toy"], SCHEMES["toy"], gymnasium.registry["Toy-v0"]


def cheaper(observation, action_mask):
    return int(np.argmin(observation))


def test_it_is_generated_and_solved(cli):
    instance = mec_gym.generate("toy", 3, edge_price=2)
    cli("generate", "--scenario", "toy", "--seed", 3, "--set", "edge_price=2", "--out", "a.json")
    assert mec_gym.load_instance("a.json") == instance
    found, best = cli("solve", "a.json", "--json"), oracle.solve(instance)
    assert (found["tec"], found["optimal"], tuple(found["place"])) == (best.tec, True, best.plan)
    assert "proven optimal" in cli("solve", "a.json")


def test_it_is_compared(cli):
    rows = mec_bench.compare([cheaper, "local", "lru"], scenario="toy", episodes=5).summary
    assert list(rows["scenarios"]["toy"]["skipped"]) == ["lru"]
    gaps = {name: row["gap"] for name, row in rows["scenarios"]["toy"]["agents"].items()}
    assert gaps["cheaper"] == 0 < gaps["local"]
    assert "The worst task is" in cli("compare", "--scenario", "toy", "--episodes", 2)


@pytest.mark.slow
def test_it_is_benchmarked_with_a_report_that_grows(tmp_path):
    options = {"suite": "toy", "sweep": {"num_tasks": [5, 9]}, "out": tmp_path}
    first = mec_bench.bench([cheaper], episodes=2, **options)
    grown = mec_bench.bench([cheaper], episodes=3, **options)
    assert grown.reused == len(first.records) == 24
    assert mec_bench.load_results(tmp_path).summary == grown.summary
    assert "Worst task" in (tmp_path / "report.html").read_text()
    assert (tmp_path / "figures" / "sweep-costly-toy-num_tasks.pdf").exists()
    assert {"worst", "tec_work"} <= set(grown.to_dataframe())
