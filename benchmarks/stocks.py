"""The proven gaps and processor times of the solver with stocks.

Run it as `python benchmarks/stocks.py [instance files]`. Compiling is not counted.
"""

import sys
import time
from dataclasses import replace
from pathlib import Path

from networks import SEED
from processes import peak_gb

import mec_gym
import oracle
from mec_gym import CostModel, Limit, SlottedInstance, SlottedScenario, Spend, Tasks

EXAMPLE = f"{Path(__file__).parents[1] / 'examples' / 'own_costs.py'}:edge_or_cloud"


def three_channels(tasks: Tasks) -> CostModel:
    """The example of docs/own-model.md, in which only three users may send in a slot."""
    model = SlottedScenario(EXAMPLE)._function(tasks, {})
    local, *others = model.options
    sending = (replace(each, spends=[Spend("channels", 1)]) for each in others)
    return replace(model, options=[local, *sending], stocks={"channels": Limit(3)})


def proven_gap(instance: SlottedInstance) -> dict[str, float]:
    """Without a time limit."""
    start = time.process_time()
    found = oracle.solve(instance)
    cost = {"seconds": time.process_time() - start, "gb": peak_gb()}
    return {"tec": found.tec, "bound": found.lower_bound, "gap": found.gap} | cost


def main(paths: list[str]) -> None:
    """Print a line for each file, each scenario with stocks, and the larger cases."""
    names = "lodco", "backlogs", "energy-budget"
    for name in names:
        oracle.solve(mec_gym.generate(name, num_slots=6), "bounded")
    cases = {Path(path).stem: mec_gym.load_instance(path) for path in paths}
    cases |= {name: mec_gym.generate(name, SEED) for name in names}
    for users in (20, 50, 100):
        instance = mec_gym.generate(None, SEED, costs=three_channels, num_users=users)
        cases[f"3 channels, {users} users"] = instance
    cases["lodco, 50,000 slots"] = mec_gym.generate("lodco", SEED, num_slots=50_000)
    for name, instance in cases.items():
        figures = (f"{key} {value:.6g}" for key, value in proven_gap(instance).items())
        print(f"{name}: {', '.join(figures)}", flush=True)


if __name__ == "__main__":
    main(sys.argv[1:])
