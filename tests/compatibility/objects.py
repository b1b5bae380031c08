"""Objects of every kind that users pickle. To record a release, run this file on that release:

python objects.py VERSION
"""

import pickle
import sys
from pathlib import Path

import gymnasium

import baselines
import mec_bench
import mec_gym
import oracle

PARAMETERS = {"num_tasks": 12, "num_programs": 4, "cache_capacity": 2, "generation_s": 0.3}


def under_way(env, action):
    env.reset(seed=3)
    for _ in range(4):
        env.step(action)
    return env


def make_objects():
    instance = mec_gym.generate(seed=3, **PARAMETERS)
    solution = oracle.solve(instance)
    agents = [baselines.Adaptive(), baselines.LFU(), baselines.Planner(), baselines.lru]
    agents += [oracle.OnlineOptimum(**PARAMETERS), baselines.load_agent()]
    shaped = mec_gym.ShapedReward(gymnasium.make("MecCache-v0", **PARAMETERS), gamma=0.9)
    vector = mec_gym.ShapedVectorReward(gymnasium.make_vec("MecCache-v0", 2, **PARAMETERS))
    results = mec_bench.compare(["lru"], episodes=2, **PARAMETERS)
    results.show()  # which leaves its summary in the pickle
    return {
        "scenario": mec_gym.Scenario(**PARAMETERS),
        "instance": instance,
        "trace": mec_gym.Trace(instance),
        "solution": solution,
        "evaluation": mec_gym.evaluate(instance, solution.plan),
        "error": mec_gym.InputError("why"),
        "agents": [(agent, baselines.play(agent, instance)) for agent in agents],
        "env": under_way(shaped, 1),
        "vector": under_way(vector, [1, 0]),
        "results": results,
    }


if __name__ == "__main__":
    folder, objects = Path(sys.argv[1]), make_objects()
    (folder / "objects.pickle").write_bytes(pickle.dumps(objects))
    (folder / "spec.json").write_text(objects["env"].spec.to_json() + "\n")
