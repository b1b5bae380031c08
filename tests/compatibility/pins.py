"""The observations, scores and bounds that a release gave. To record them, run this on it:

python pins.py > RELEASE/pins.json

Each case returns numbers by name. A solver gives the pair [lower bound, TEC] in place of a number.
Only public names are used here, and no recorded value depends on the clock.
"""

import json
from functools import partial

import gymnasium
import numpy as np

import mec_bench
import mec_gym
import oracle

SEED = 1_000_000
OFFLINE = ["optimal", "cache-oblivious", "popular-cache"]
ONLINE = ["trained", "local", "random", "lru", "lfu"]
SINGLE_ONLY = ["altmin", "online-optimal", "planner", "ppo", "adaptive", "informed", "learning"]
SINGLE_ONLY += ["threshold", "greedy", "greedy-dual"]
NETWORK_ONLY = ["foresight", "best-response", "most-popular"]
SLOTTED_ONLY = ["recent-savings", "most-popular", "all-edge", "all-cloud"]
for policy in ("best-response", "cheapest", "random"):
    SLOTTED_ONLY += [policy, f"{policy}-lfu", f"{policy}-popular"]
GRAPH_ONLY = ["job-planner", "earliest-finish"]


def episode(env_id, scenario, **arguments):
    """Checksums of each block of the observations, of the masks and of the rewards.

    The actions go through those that the mask allows, in a fixed order.
    """
    env = mec_gym.ShapedReward(gymnasium.make(env_id, scenario=scenario, **arguments))
    space, steps, done = env.action_space, [], False
    choices = getattr(space, "nvec", None) if space.shape else [space.n]
    observation, info = env.reset(seed=SEED)
    while not done:
        mask = info["action_mask"]
        allowed = map(np.flatnonzero, np.split(mask, np.cumsum(choices)[:-1]))
        action = [each[(len(steps) // 3 + part) % len(each)] for part, each in enumerate(allowed)]
        following, shaped, done, _, info = env.step(np.reshape(action, space.shape))
        steps.append((observation, mask, info["unshaped_reward"], shaped))
        observation = following
    observations, masks, rewards, shaped = map(np.array, zip(*steps, strict=True))
    blocks = np.array([name.split("[")[0] for name in env.unwrapped.layout.names])
    values = {name: observations[:, blocks == name] for name in dict.fromkeys(blocks.tolist())}
    values |= {"masks": masks, "rewards": rewards, "shaped rewards": shaped}
    return {name: checksum(each) for name, each in values.items()}


def checksum(array):
    """A sum with unequal weights, so that the order of the entries counts too."""
    return float(array.ravel() @ (2 + np.sin(np.arange(array.size))))


def scores(schemes, scenario, seed=SEED, **parameters):
    """The TEC of each scheme that applies to the scenario, on one episode."""
    optimum = "optimal" in schemes
    results = mec_bench.compare(
        schemes, scenario=scenario, episodes=1, seed=seed, optimum=optimum, **parameters
    )
    return {
        row.agent: [row.lower_bound, row.tec] if row.agent == "optimal" else row.tec
        for row in results.records
        if row.agent in schemes and row.error is None
    }


def solutions(methods, scenario, **parameters):
    """The lower bound and the TEC that each method of `oracle.solve` gives."""
    instance = mec_gym.generate(scenario, SEED, **parameters)
    found = {method: oracle.solve(instance, method) for method in methods}
    return {method: [each.lower_bound, each.tec] for method, each in found.items()}


def online_bound(scenario, **parameters):
    """One episode's term of the online bound, and the online optimum's mean if there is one."""
    bound = oracle.OnlineBound(scenario, **parameters)
    values = {"bound": bound.episode(mec_gym.generate(scenario, SEED, **parameters))}
    if bound.exact:
        values["optimum"] = oracle.OnlineOptimum(scenario, **parameters).expected_tec
    return values


# Episodes are shortened where a whole one would take seconds.
CASES = {}
for name in mec_gym.SCENARIOS:
    CASES[f"schemes-{name}"] = partial(scores, OFFLINE + ONLINE + SINGLE_ONLY, name)
    CASES[f"solvers-{name}"] = partial(solutions, ["beam", "altmin"], name, num_tasks=200)
    CASES[f"online-bound-{name}"] = partial(online_bound, name, num_tasks=120)
for name in mec_gym.NETWORK_SCENARIOS:
    CASES[f"schemes-{name}"] = partial(scores, ONLINE + NETWORK_ONLY, name)
    CASES[f"offline-schemes-{name}"] = partial(scores, OFFLINE, name, num_rounds=12)
    if name != "crowd":  # There, `optimal` is already the method `bounded`.
        CASES[f"solvers-{name}"] = partial(solutions, ["dp", "bounded"], name, num_rounds=12)
for name in mec_gym.SLOTTED_SCENARIOS:
    schemes = [*dict.fromkeys(ONLINE + SLOTTED_ONLY)]
    CASES[f"slotted-schemes-{name}"] = partial(scores, schemes, name, num_slots=30)
    offline = partial(scores, ["optimal", "fixed-caches"], name, num_slots=6, num_users=4)
    CASES[f"slotted-offline-schemes-{name}"] = offline
for name in mec_gym.GRAPH_SCENARIOS:
    CASES[f"graph-schemes-{name}"] = partial(scores, ONLINE + GRAPH_ONLY, name, num_tasks=48)
    CASES[f"graph-offline-schemes-{name}"] = partial(scores, OFFLINE, name, num_tasks=12)

# Each scenario's whole episode, and a short one for each other form of an environment.
for env_id, suite in {
    "MecCache-v0": mec_gym.SCENARIOS,
    "MecNetwork-v0": mec_gym.NETWORK_SCENARIOS,
    "MecSlotted-v0": mec_gym.SLOTTED_SCENARIOS,
    "MecGraph-v0": mec_gym.GRAPH_SCENARIOS,
}.items():
    CASES |= {f"episode-{name}": partial(episode, env_id, name) for name in suite}
single = partial(episode, "MecCache-v0", "mixed-sizes", num_tasks=40, lookahead=2)
network = partial(episode, "MecNetwork-v0", "mobility", num_rounds=20, lookahead=2)
slotted = partial(episode, "MecSlotted-v0", "deadlines", num_slots=20, lookahead=2)
CASES["episode-single-physical"] = partial(single, observation_mode="physical")
CASES["episode-network-physical"] = partial(network, observation_mode="physical")
for rule in ("lru", "lfu", "popular"):
    CASES[f"episode-network-{rule}"] = partial(network, caching=rule)
    CASES[f"episode-slotted-{rule}"] = partial(slotted, caching=rule)
CASES["episode-graph-ahead"] = partial(episode, "MecGraph-v0", "meshes", num_tasks=40, lookahead=2)

# These cases reach the bounds that the suites' scenarios do not.
beam, bounded = partial(solutions, ["beam"]), partial(solutions, ["bounded"])
CASES |= {
    "unproven-beam": partial(beam, "paper", num_tasks=200, num_programs=30, cache_capacity=20),
    "long-trace-in-windows": partial(
        beam, "zipf", num_tasks=4_100, num_programs=2_000, zipf_exponent=2, cache_capacity=2
    ),
    "network-with-large-caches": partial(
        bounded, "mobility", num_rounds=20, num_programs=60, cache_capacity=12, zipf_exponent=1
    ),
    "online-bound-by-offline-optimum": partial(
        online_bound, "many-programs", num_tasks=60, lookahead=1
    ),
    "online-bound-by-offline-bound": partial(online_bound, "many-programs", lookahead=1),
}


def pin(policy, subject, scenario, episode=0, **parameters):
    """Add a case in which the policy's score depends on the constants named by `subject`."""
    CASES[f"{policy}-{subject}"] = partial(scores, [policy], scenario, SEED + episode, **parameters)


# Some tuning constants change no decision in the episodes above. Halving one, or raising it by
# half, changes a score below. Many of these parameters and seeds were found by trial.
foresight = partial(pin, "foresight")
foresight("size-limit", "shared-cell", num_users=20, num_programs=1_000, num_rounds=2)
foresight("sample-budget", "crowd", num_programs=60, num_rounds=20)
foresight("fewest-samples", "crowd", num_programs=300, num_rounds=15)
foresight("free-room", "switching-cost", switching_cost=2, num_rounds=60)
differing = partial(foresight, tastes="differing")
differing("priors", "crowd", num_rounds=20, generation_s=1, cache_capacity=2)
differing(
    "memory", "switching-cost", num_users=12, generation_s=0.5, switching_cost=0.02, public_share=1
)
cheap_moves = {"num_programs": 2, "generation_s": 0.1, "backhaul_bps": 1e9}
foresight("turns", "crowd", num_users=300, num_servers=9, num_rounds=8, **cheap_moves)

learning = partial(pin, "learning")
learning("within-program-limit", "zipf", num_programs=16, cache_capacity=1)
learning("past-program-limit", "zipf", num_programs=17, cache_capacity=1, generation_s=1)
learning("within-state-limit", "zipf", num_programs=12, cache_capacity=2)
learning("past-state-limit", "zipf", num_programs=13, cache_capacity=2)
learning("fewest-samples", "many-programs", num_programs=400)
for subject, episode in {"first-odds": 0, "priors": 3, "largest-odds": 18}.items():
    learning(subject, "pipeline", episode, pipeline_probability=0.4, generation_s=1)
large_inputs = {"min_input_bits": 2e7, "max_input_bits": 4e7}
for subject, episode in {"first-sweeps": 2, "lower-first-edge-share": 15}.items():
    learning(subject, "zipf", episode, repeat_probability=0.9, generation_s=1, **large_inputs)
learning("higher-first-edge-share", "zipf", 10)

informed = partial(pin, "informed")
informed("within-program-limit", "zipf", num_programs=64, cache_capacity=1, zipf_exponent=1.5)
informed("past-program-limit", "zipf", num_programs=65, cache_capacity=1, zipf_exponent=1.5)
informed("within-table-limits", "zipf", cache_capacity=3, num_tasks=100)
informed("past-state-limit", "zipf", cache_capacity=3, num_tasks=200)
informed("past-cache-limit", "zipf", num_programs=16, num_tasks=90)
informed("channel-levels", "weak-channel", 1, generation_s=1)
informed("shortlist", "many-programs", lookahead=12, generation_s=1, num_tasks=200)
informed("new-table", "shuffled", 4, num_programs=8, cache_capacity=2, generation_s=1)
for subject, episode in {"balancing-steps": 3, "fewer-rank-bands": 15}.items():
    informed(subject, "shuffled", episode, num_programs=50, cache_capacity=10, generation_s=1)
informed("more-rank-bands", "shuffled", num_programs=50, cache_capacity=20, generation_s=0.3)


if __name__ == "__main__":
    print(json.dumps({name: run() for name, run in CASES.items()}, indent=1))
