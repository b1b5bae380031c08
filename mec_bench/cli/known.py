"""The names and defaults that the help shows.

They are copies, since the modules that define them take most of a second to load. A test keeps
each equal to its original.
"""

BUILT_IN = (
    "optimal, altmin, cache-oblivious, popular-cache, online-optimal, planner, ppo, trained, "
    "adaptive, informed, learning, threshold, greedy, local, random, lru, lfu, greedy-dual"
)
FOR_NETWORKS = (
    "optimal, cache-oblivious, popular-cache, foresight, trained, best-response, most-popular, "
    "local, random, lru, lfu"
)
SCENARIOS = (
    "paper, pipeline, zipf, drift, weak-channel, mixed-sizes, lookahead, many-programs, shuffled, "
    "shared-cell, switching-cost, prefetching, cloud, mobility, crowd"
)
METHODS = "auto, dp, beam, ilp, ilp-paper, altmin, altmin-paper"
NETWORK_METHODS = "auto, dp, bounded, ilp"
ALGORITHMS = "maskable-ppo, ppo, dqn"
RULES = "lru, lfu, popular, none"

DEFAULT_SOLVER = "HiGHS"
FIRST_EVALUATION_SEED = 1_000_000
QUICK_EPISODES = 4
PAPER_RUNS = 50
ILP_BUDGET_S = 300.0
