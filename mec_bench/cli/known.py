"""The defaults that the help shows.

They are copies, since the modules that define them take most of a second to load. A test keeps
each equal to its original.
"""

DEFAULT_SOLVER = "HiGHS"
FIRST_EVALUATION_SEED = 1_000_000
QUICK_EPISODES = 4
PAPER_RUNS = 50
ILP_BUDGET_S = 300.0
