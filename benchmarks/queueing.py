"""The proven gaps with queues, and the simulator's speed beside the tests' plain Python one."""

import sys
import time
from dataclasses import replace
from pathlib import Path
from typing import Any

from networks import SEED, taking_turns
from processes import peak_gb

import mec_bench
import mec_gym
import oracle

ROOT = Path(__file__).parents[1]


def solved(instance: mec_gym.SlottedInstance) -> dict[str, float]:
    """There is no time limit, and compiling is not counted."""
    oracle.solve(mec_gym.generate("cached-queues", num_slots=5), "bounded")
    start = time.process_time()
    found = oracle.solve(instance)
    seconds = time.process_time() - start
    return {"tec": found.tec, "gap": found.gap, "seconds": seconds, "gb": peak_gb()}


def proven_gap(scenario: str, **changes: Any) -> dict[str, float]:
    return solved(mec_gym.generate(scenario, SEED, **changes))


def dedgeai() -> dict[str, float]:
    """With the share by which the plan is below earliest finish."""
    instance = mec_gym.generate(seed=SEED, costs=f"{ROOT / 'examples' / 'dedgeai.py'}:dedgeai")
    found = solved(instance)
    rule = mec_bench.compare(["earliest-finish"], instance=instance, optimum=False).records[0]
    return found | {"saving": 1 - found["tec"] / rule.tec}


def evaluating() -> dict[str, float]:
    """The solver's plan for an episode of `tang-wong`."""
    scenario = mec_gym.SLOTTED_SCENARIOS["tang-wong"]
    sys.path.append(str(ROOT / "tests"))
    import queues as plain

    models = []

    def costs(tasks: mec_gym.Tasks) -> mec_gym.CostModel:
        models.append(scenario.costs(tasks))
        return models[-1]

    instance = mec_gym.generate(scenario, SEED, costs=costs)
    names = ("slot_s", "whole_slots", "drop_late", "deadline_s", "late_cost")
    model = replace(models[-1], delay_weight=1, **{name: getattr(scenario, name) for name in names})
    model, plan = plain.as_tables(model, instance.active.shape), oracle.solve(instance).plan
    option = plan.option.tolist()
    assert abs(plain.tasks_tec(model, option) - mec_gym.evaluate(instance, plan).tec) < 1e-6
    slow, one, many = taking_turns(
        lambda: plain.tasks_tec(model, option),
        lambda: mec_gym.evaluate(instance, plan),
        lambda: mec_gym.evaluate_many(instance, plan.option[None]),
    )
    return {"ms": one * 1e3, "times": slow / one, "times_many": slow / many}
