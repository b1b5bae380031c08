"""Which programs come next: a Markov chain fitted to the recent tasks."""

import math
from typing import NamedTuple

import numpy as np

from baselines.single.forecast.sums import dot, total
from mec_gym.base.arrays import Floats, Ints
from mec_gym.base.compiling import compiled, inlined, without_allocation

# These were chosen on training seeds of the suite's scenarios.
# Rival models of popularity, from quick to drift to nearly even: half-life and prior, in tasks.
_HALF_LIVES, _PRIORS = (10.0, 30.0, 400.0, 400.0), (5.0, 4.0, 8.0, 150.0)
_PRIOR_LOG_ODDS = 1.5  # of each model over the one before
_EVIDENCE_DECAY = 0.97  # per change of program
_ROW_PRIOR = 10.0  # tasks that a program's own successors must outweigh
_NEAR_STEPS, _NEAR_DISCOUNT = 4, 0.7  # uses that the chain foresees beyond popularity


class Chain(NamedTuple):
    """Each row mixes its own counts with "repeat, or draw by popularity"."""

    programs: Ints  # (T + 1,) of the remembered tasks
    weights: Floats  # (T,) each transition's part of its row
    prior: Floats  # (N,) the rest of each row
    popularity: Floats  # (N,)
    repeat: float
    half_life: float


def no_demand(num_programs: int) -> tuple[Floats, Floats]:
    """Each model's tallies (4, N) and evidence (4,) before the first task."""
    models = len(_HALF_LIVES)
    return np.zeros((models, num_programs)), _PRIOR_LOG_ODDS * np.arange(models, dtype=np.float64)


@without_allocation
def count_task(tallies: Floats, evidence: Floats, last: int, program: int) -> None:
    """Credit each model for foreseeing a change of program, then add the task to its tallies."""
    for model in range(len(tallies)):
        tally, prior = tallies[model], _PRIORS[model]
        if program != last:
            even = prior / len(tally)
            chance = (tally[program] + even) / (total(tally) + prior - tally[last] - even)
            evidence[model] = _EVIDENCE_DECAY * evidence[model] + math.log(chance)
        decay = 0.5 ** (1 / _HALF_LIVES[model])
        for j in range(len(tally)):
            tally[j] *= decay
        tally[program] += 1


def fit_chain(programs: Ints, tallies: Floats, evidence: Floats) -> Chain:
    """The chain of these tasks, with the models weighted by their evidence."""
    count = tallies.shape[1]
    arrays = programs, np.empty(len(programs) - 1), np.zeros(count), np.zeros(count)
    return Chain(*arrays, *_fit(*arrays, tallies, evidence))


@without_allocation
def _fit(
    programs: Ints,
    weights: Floats,
    prior: Floats,
    popularity: Floats,
    tallies: Floats,
    evidence: Floats,
) -> tuple[float, float]:
    half_life = _mix_models(tallies, evidence, popularity)
    _weigh_transitions(programs, half_life, weights, prior)
    return _repeat_chance(programs, popularity), half_life


@inlined
def _mix_models(tallies: Floats, evidence: Floats, popularity: Floats) -> float:
    """Add up the popularity, and return the half-life."""
    best, odds, forgetting = -math.inf, 0.0, 0.0
    for each in evidence:
        best = max(best, each)
    for each in evidence:
        odds += math.exp(each - best)
    for model in range(len(tallies)):
        tally, belief = tallies[model], math.exp(evidence[model] - best) / odds
        even, per_task = _PRIORS[model] / len(tally), belief / (total(tally) + _PRIORS[model])
        for j in range(len(tally)):
            popularity[j] += per_task * (tally[j] + even)
        forgetting += belief / _HALF_LIVES[model]
    return 1 / forgetting


@inlined
def _weigh_transitions(programs: Ints, half_life: float, weights: Floats, prior: Floats) -> None:
    weight, decay, totals = 1.0, 0.5 ** (1 / half_life), prior  # which holds them until the end
    for task in range(len(weights) - 1, -1, -1):
        weights[task] = weight
        totals[programs[task]] += weight
        weight *= decay
    for task in range(len(weights)):
        weights[task] /= totals[programs[task]] + _ROW_PRIOR
    for j in range(len(prior)):
        prior[j] = _ROW_PRIOR / (totals[j] + _ROW_PRIOR)


@inlined
def _repeat_chance(programs: Ints, popularity: Floats) -> float:
    """Of repeating the last program, beyond drawing it again by luck."""
    repeats = 0
    for task in range(len(programs) - 1):
        repeats += programs[task] == programs[task + 1]
    by_luck = min(dot(popularity, popularity), 0.99)
    return max(((repeats + 0.5) / len(programs) - by_luck) / (1 - by_luck), 0.0)


@compiled
def expected_uses(chain: Chain, last_program: int, horizon: float, tasks_left: int) -> Floats:
    """(N,) of each program: by popularity over the horizon, and by the chain in the first tasks."""
    count, popularity = len(chain.popularity), chain.popularity
    uses, chance, following = np.zeros(count), np.zeros(count), np.zeros(count)
    chance[last_program], discount = 1.0, 1.0
    for _ in range(min(_NEAR_STEPS, tasks_left)):
        _forward(chain, chance, following)
        for j in range(count):
            uses[j] += discount * (following[j] - popularity[j])
        chance, following, discount = following, chance, discount * _NEAR_DISCOUNT
    for j in range(count):
        uses[j] = max(uses[j] + popularity[j] * min(horizon, tasks_left), 0.0)
    return uses


@inlined
def _forward(chain: Chain, chance: Floats, following: Floats) -> None:
    """Write the distribution of the next program, given that of this one."""
    programs, weights, prior, popularity, repeat, _ = chain
    drawn = (1 - repeat) * dot(chance, prior)
    for j in range(len(chance)):
        following[j] = repeat * chance[j] * prior[j] + drawn * popularity[j]
    for task in range(len(weights)):
        following[programs[task + 1]] += weights[task] * chance[programs[task]]


@inlined
def backward(chain: Chain, value: Floats, expected: Floats) -> None:
    """Write the expectation of the next program's value, for each present program."""
    programs, weights, prior, popularity, repeat, _ = chain
    drawn = (1 - repeat) * dot(popularity, value)
    for j in range(len(value)):
        expected[j] = prior[j] * (repeat * value[j] + drawn)
    for task in range(len(weights)):
        expected[programs[task]] += weights[task] * value[programs[task + 1]]
