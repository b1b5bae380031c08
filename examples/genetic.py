"""A genetic algorithm over offloading vectors. It sees the whole instance, as the optimum does.

Rank it with: mec-gym bench --agents examples/genetic.py:genetic --scenario paper --quick
"""

import numpy as np

import oracle


def genetic(instance, size=40, generations=100):
    rng, tasks = np.random.default_rng(0), instance.num_tasks
    population = rng.random((size, tasks)) < np.linspace(0, 1, size)[:, None]
    costs = oracle.score_offloadings(instance, population)
    for _ in range(generations):
        children = population[rng.integers(size, size=size)]
        mates = population[rng.integers(size, size=size)]
        children = np.where(np.arange(tasks) < rng.integers(tasks, size=(size, 1)), children, mates)
        for child in children:  # a mutation moves a short run of tasks to one side
            start = rng.integers(tasks)
            child[start : start + rng.integers(1, 6)] = not child[start]
        population = np.vstack([population, children])
        costs = np.append(costs, oracle.score_offloadings(instance, children))
        fittest = np.argsort(costs)[:size]
        population, costs = population[fittest], costs[fittest]
    return oracle.complete_plan(instance, population[0])
