"""A Markov chain over programs, fitted to the recent tasks.

Each row mixes the transitions that were seen with a prior: repeat the program, or draw by
popularity. The popularity averages several models, weighted by their log-likelihood (`evidence`).
"""

import math
from typing import NamedTuple

import numpy as np

from mec_gym.core.arrays import Floats, Ints
from mec_gym.core.compiling import compiled, in_any_order, inlined, without_allocation

# These were chosen on training seeds of the suite's scenarios.
# Each model of popularity has a half-life and a prior count, both in tasks.
_HALF_LIVES, _PRIORS = (10.0, 30.0, 400.0, 400.0), (5.0, 4.0, 8.0, 150.0)
_PRIOR_LOG_ODDS = 1.5  # Each model starts with these log odds over the one before.
_EVIDENCE_DECAY = 0.97  # It applies at each change of program.
_ROW_PRIOR = 10.0  # A row's prior weighs as much as this many transitions.
_NEAR_STEPS, _NEAR_DISCOUNT = 4, 0.7  # The chain predicts this many tasks, with this discount.


class FittedChain(NamedTuple):
    """The chain, stored as the T remembered transitions and a prior."""

    programs: Ints  # (T + 1,)
    weights: Floats  # (T,) Each transition has this share of its row.
    prior: Floats  # (N,) The prior has the remaining share of each row.
    popularity: Floats  # (N,)
    repeat: float
    half_life: float


@in_any_order
def total(values: Floats) -> float:
    """Return the sum. It may add in any order, so that it can use vector instructions."""
    result = 0.0
    for at in range(len(values)):
        result += values[at]
    return result


@in_any_order
def dot(one: Floats, other: Floats) -> float:
    """Return the dot product, added in any order."""
    result = 0.0
    for at in range(len(one)):
        result += one[at] * other[at]
    return result


def no_counts(num_programs: int) -> tuple[Floats, Floats]:
    """Return each model's counts (4, N) and evidence (4,) before the first task."""
    models = len(_HALF_LIVES)
    return np.zeros((models, num_programs)), _PRIOR_LOG_ODDS * np.arange(models, dtype=np.float64)


@without_allocation
def count_task(counts: Floats, evidence: Floats, last: int, program: int) -> None:
    """Update each model's evidence if the program changed, then add the task to its counts."""
    for model in range(len(counts)):
        row, prior = counts[model], _PRIORS[model]
        if program != last:
            even = prior / len(row)
            probability = (row[program] + even) / (total(row) + prior - row[last] - even)
            evidence[model] = _EVIDENCE_DECAY * evidence[model] + math.log(probability)
        decay = 0.5 ** (1 / _HALF_LIVES[model])
        for j in range(len(row)):
            row[j] *= decay
        row[program] += 1


def fit_chain(programs: Ints, counts: Floats, evidence: Floats) -> FittedChain:
    """Fit the chain to these tasks, with the models weighted by their evidence."""
    count = counts.shape[1]
    arrays = programs, np.empty(len(programs) - 1), np.zeros(count), np.zeros(count)
    return FittedChain(*arrays, *_fit(arrays, counts, evidence))


@without_allocation
def _fit(
    arrays: tuple[Ints, Floats, Floats, Floats], counts: Floats, evidence: Floats
) -> tuple[float, float]:
    programs, weights, prior, popularity = arrays
    half_life = _mix_models(counts, evidence, popularity)
    _weigh_transitions(programs, half_life, weights, prior)
    return _repeat_probability(programs, popularity), half_life


@inlined
def _mix_models(counts: Floats, evidence: Floats, popularity: Floats) -> float:
    """Write the mean popularity over the models, and return their mean half-life."""
    best, odds, forgetting = -math.inf, 0.0, 0.0
    for each in evidence:
        best = max(best, each)
    for each in evidence:
        odds += math.exp(each - best)
    for model in range(len(counts)):
        row, belief = counts[model], math.exp(evidence[model] - best) / odds
        even, per_task = _PRIORS[model] / len(row), belief / (total(row) + _PRIORS[model])
        for j in range(len(row)):
            popularity[j] += per_task * (row[j] + even)
        forgetting += belief / _HALF_LIVES[model]
    return 1 / forgetting


@inlined
def _weigh_transitions(programs: Ints, half_life: float, weights: Floats, prior: Floats) -> None:
    weight, decay, totals = 1.0, 0.5 ** (1 / half_life), prior  # `prior` is scratch space.
    for task in range(len(weights) - 1, -1, -1):
        weights[task] = weight
        totals[programs[task]] += weight
        weight *= decay
    for task in range(len(weights)):
        weights[task] /= totals[programs[task]] + _ROW_PRIOR
    for j in range(len(prior)):
        prior[j] = _ROW_PRIOR / (totals[j] + _ROW_PRIOR)


@inlined
def _repeat_probability(programs: Ints, popularity: Floats) -> float:
    """Estimate the probability of a repeat, apart from fresh draws of the same program."""
    repeats = 0
    for task in range(len(programs) - 1):
        repeats += programs[task] == programs[task + 1]
    by_draw = min(dot(popularity, popularity), 0.99)
    return max(((repeats + 0.5) / len(programs) - by_draw) / (1 - by_draw), 0.0)


@compiled
def expected_uses(chain: FittedChain, last_program: int, horizon: float, tasks_left: int) -> Floats:
    """Predict each program's uses: by the chain in the first tasks, and then by popularity."""
    count, popularity = len(chain.popularity), chain.popularity
    uses, current, following = np.zeros(count), np.zeros(count), np.zeros(count)
    current[last_program], discount = 1.0, 1.0
    for _ in range(min(_NEAR_STEPS, tasks_left)):
        _forward(chain, current, following)
        for j in range(count):
            uses[j] += discount * (following[j] - popularity[j])
        current, following, discount = following, current, discount * _NEAR_DISCOUNT
    for j in range(count):
        uses[j] = max(uses[j] + popularity[j] * min(horizon, tasks_left), 0.0)
    return uses


@inlined
def _forward(chain: FittedChain, current: Floats, following: Floats) -> None:
    """Write the distribution of the next program, given that of this one."""
    programs, weights, prior, popularity, repeat, _ = chain
    drawn = (1 - repeat) * dot(current, prior)
    for j in range(len(current)):
        following[j] = repeat * current[j] * prior[j] + drawn * popularity[j]
    for task in range(len(weights)):
        following[programs[task + 1]] += weights[task] * current[programs[task]]


@inlined
def backward(chain: FittedChain, value: Floats, expected: Floats) -> None:
    """Write the expectation of the next program's value, for each present program."""
    programs, weights, prior, popularity, repeat, _ = chain
    drawn = (1 - repeat) * dot(popularity, value)
    for j in range(len(value)):
        expected[j] = prior[j] * (repeat * value[j] + drawn)
    for task in range(len(weights)):
        expected[programs[task]] += weights[task] * value[programs[task + 1]]
