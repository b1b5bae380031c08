"""Objects of every kind that users pickle. To record a release, run this file on that release:

python objects.py RELEASE
"""

import copy
import lzma
import pickle
import sys
from dataclasses import dataclass
from pathlib import Path

import gymnasium
import numpy as np

import baselines
import mec_bench
import mec_gym
import oracle

SHARED = {"num_programs": 4, "cache_capacity": 2, "generation_s": 0.3}


@dataclass(eq=False)
class Model:
    """A small problem of one model, and the files of a release that hold its objects."""

    env_id: str
    scenario: str
    parameters: dict
    actions: dict  # Each form of the environment takes its action at every step.
    observation_size: int
    objects_file: str
    spec_file: str


MODELS = {
    "single": Model(
        env_id="MecCache-v0",
        scenario="paper",
        parameters={"num_tasks": 12, **SHARED},
        actions={"env": 1, "vector": [1, 0]},
        observation_size=43,
        objects_file="objects.pickle",
        spec_file="spec.json",
    ),
    "network": Model(
        env_id="MecNetwork-v0",
        scenario="shared-cell",
        parameters={"num_rounds": 12, "num_users": 2, **SHARED},
        actions={
            "env": [1, 0, 1, 1, 0, 0],
            "vector": [[1, 0, 1, 1, 0, 0], [1, 1, 0, 0, 1, 1]],
            "parallel": {"user_0": 1, "user_1": 0},
        },
        observation_size=75,
        objects_file="network-objects.pickle",
        spec_file="network-spec.json",
    ),
}


def under_way(env, action):
    env.reset(seed=3)
    for _ in range(4):
        env.step(action)
    return env


def make_objects(model):
    parameters = model.parameters
    scenario = {**mec_gym.SCENARIOS, **mec_gym.NETWORK_SCENARIOS}[model.scenario].replace(
        **parameters
    )
    instance = mec_gym.generate(scenario, seed=3)
    solution = oracle.solve(instance)
    results = mec_bench.compare(["lru"], scenario=model.scenario, episodes=2, **parameters)
    results.show()  # which leaves its summary in the pickle
    objects = {
        "scenario": scenario,
        "instance": instance,
        "trace": mec_gym.Trace(instance),
        "solution": solution,
        "evaluation": mec_gym.evaluate(instance, solution.plan),
        "error": mec_gym.InputError("why"),
        "env": mec_gym.ShapedReward(gymnasium.make(model.env_id, **parameters), gamma=0.9),
        "vector": mec_gym.ShapedVectorReward(gymnasium.make_vec(model.env_id, 2, **parameters)),
        "results": results,
    }
    if isinstance(instance, mec_gym.Network):
        objects["parallel"] = mec_gym.parallel_env(**parameters)
    else:
        agents = [baselines.Adaptive(), baselines.LFU(), baselines.Planner(), baselines.lru]
        agents += [oracle.OnlineOptimum(scenario), baselines.load_agent()]
        objects["agents"] = [(agent, baselines.play(agent, instance)) for agent in agents]
        objects["online_bound"] = oracle.OnlineBound(scenario)
    return objects | {name: under_way(objects[name], each) for name, each in model.actions.items()}


def make_agents():
    """Every public agent with a scenario to play, once for each kind of state that it can keep."""
    # With these costs, the policies run some tasks on the phone and others at the edge.
    contested = SHARED | {"generation_s": 1, "min_input_bits": 0.5e6, "max_input_bits": 2e6}
    small = mec_gym.Scenario(num_tasks=30, lookahead=1, **contested)
    blind, drift = small.replace(lookahead=0), small.replace(workload="drift", drift_tasks=10)
    large = small.replace(workload="zipf", num_programs=20, cache_capacity=4, generation_s=2)
    shuffled = large.replace(workload="shuffled")
    network = mec_gym.NetworkScenario(num_rounds=30, num_users=2, num_servers=2, **contested)
    single_names = ["Adaptive", "GreedyDual", "LFU", "Learning", "Planner", "Random", "Threshold"]
    network_names = ["AllLocal", "BestResponse", "Foresight", "MostPopular", "Nearest"]
    return {
        **{name: (getattr(baselines, name)(), small) for name in single_names},
        **{name: (getattr(baselines, name), small) for name in ["greedy", "local", "lru"]},
        "Informed-drift": (baselines.Informed(drift), drift),
        "Informed-zipf": (baselines.Informed(large), large),
        "Informed-shuffled": (baselines.Informed(shuffled), shuffled),
        "Learning-zipf": (baselines.Learning(), large),
        "Planner-with-scenario": (baselines.Planner(small), small),
        "OnlineOptimum": (oracle.OnlineOptimum(blind), blind),
        "TrainedAgent": (baselines.load_agent("paper"), small),
        **{name: (getattr(baselines, name)(), network) for name in network_names},
        "RandomPlaces": (baselines.RandomPlaces(), network),
        "Foresight-with-scenario": (baselines.Foresight(network), network),
        "TrainedAgent-network": (baselines.load_agent("mobility"), network),
    }


class Recorder:
    """Plays as an agent does. It copies the agent midway, and keeps all the steps after that."""

    def __init__(self, agent):
        self.agent, self.steps, self.observations, self.actions = agent, 0, [], []
        for name in ("action_mode", "observation_mode", "caching", "reads_ahead", "per_user"):
            if hasattr(agent, name):
                setattr(self, name, getattr(agent, name))

    def __deepcopy__(self, _):
        """All users of a network share one recorder, which suits a policy without memory."""
        return self

    def reset(self, layout, rng):
        if hasattr(self.agent, "reset"):
            self.agent.reset(layout, rng)

    def act(self, observation, action_mask):
        self.steps += 1
        if self.steps == 15:
            self.midway = copy.deepcopy(self.agent)
        action = getattr(self.agent, "act", self.agent)(observation, action_mask)
        if self.steps >= 15:
            self.observations.append((observation.copy(), action_mask.copy()))
            self.actions.append(np.array(action))
        return action


def pickled_play(agent, scenario):
    """The agent before an episode and midway through it, with what it then did."""
    instance, new, recorder = mec_gym.generate(scenario, 3), copy.deepcopy(agent), Recorder(agent)
    plan = baselines.play(recorder, instance, lookahead=scenario.lookahead)
    episode = {"instance": instance, "lookahead": scenario.lookahead, "plan": plan}
    later = {"later_observations": recorder.observations, "later_actions": recorder.actions}
    return pickle.dumps({"new": new, "midway": recorder.midway, **episode, **later})


if __name__ == "__main__":
    folder = Path(sys.argv[1])
    for model in MODELS.values():
        objects = make_objects(model)
        (folder / model.objects_file).write_bytes(pickle.dumps(objects))
        (folder / model.spec_file).write_text(objects["env"].spec.to_json() + "\n")
    agents = {name: pickled_play(*each) for name, each in make_agents().items()}
    (folder / "agents.pickle.xz").write_bytes(lzma.compress(pickle.dumps(agents)))
