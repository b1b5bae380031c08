"""Information relaxation for a network. docs/theory.md proves that it is a bound.

A plan sees the whole episode, but before each task it pays a penalty that depends on the place of
the task's input and on the caches:

    penalty = E[the user's least cost with a drawn task] - its least cost with the real task

The users' paths, rankings and idle rounds are revealed. So is whatever has no distribution.
A drawn gain below the deepest fade is raised to it, which can only lower a penalty.
"""

import numpy as np

from mec_gym import Network, NetworkScenario
from mec_gym.core.arrays import Floats, Seeds
from mec_gym.core.streams import Stream, user_seeds
from mec_gym.multiuser.scenarios import draw_cells
from mec_gym.network.model.tables import GAIN, PROGRAM
from mec_gym.scenarios.channels import gain_distribution, rician_gains
from mec_gym.scenarios.workloads import program_distribution, relabelled
from oracle.core.clock import Deadline
from oracle.network.bounded import MAX_SWEEP_WORK, penalized_bound
from oracle.network.bounded.copies import lay_out
from oracle.network.dp import Recursion
from oracle.network.methods import solve_network
from oracle.network.state_space import NetworkStates, every_cache, state_space
from oracle.online.distributions import tasks
from oracle.online.distributions.fading import next_gains
from oracle.online.distributions.programs import program_chain
from oracle.online.distributions.tasks import Forecast, even_points, sample_tasks
from oracle.online.user_values import UserValues

SAMPLES, DRAWS = 32, 96  # tasks in each mean of the value function, and of a penalty
MAX_WORK = 20_000_000_000  # It limits tasks * places ** 2 * programs * caches * those two.
MAX_EXACT_WORK = 4_000_000_000  # Past this, the copy bound is quicker and nearly as high.
MAX_TASKS = 100_000  # It limits rounds * users. Each takes 12 kB.
_WORK_PER_ROUTE = 100  # Costing a route takes as long as this many caches.


def episode_bound(
    scenario: NetworkScenario, network: Network, seed: int, offline: float | None
) -> float:
    """Return the episode's term of the online bound.

    The method depends on the scenario alone, since a choice by the episode would give no bound.
    """
    cells, places = network.active.size, 1 + network.num_servers
    work = cells * places**2 * network.num_programs * (SAMPLES + DRAWS)
    most_caches = MAX_WORK // work - _WORK_PER_ROUTE
    if not scenario.lookahead and cells <= MAX_TASKS and most_caches > 0:
        space = state_space(network, MAX_EXACT_WORK, sees_future=False)
        if space and space.num_caches <= most_caches:
            return least_penalized_cost(network, space, penalties(scenario, network, seed, space))
        layout = scenario.num_servers == 1 and lay_out(network, MAX_SWEEP_WORK, sees_future=False)
        if layout and layout.first_cache[1] <= most_caches:
            penalty = penalties(scenario, network, seed, every_cache(network))
            return penalized_bound(network, layout, for_copies(penalty))
    if offline is None:
        return solve_network(network, "auto", Deadline(), "", None).lower_bound
    return offline


def for_copies(penalty: Floats) -> Floats:
    """Give the penalty of one edge server, and perhaps a cloud, as [round, cache, lane].

    The server pays all users' penalties on their phones, and a user on a server pays the rest of
    its own. A user on the cloud does not see the caches, so it pays the mean over them.
    """
    rest = (penalty[:, :, 1:] - penalty[:, :, :1]).transpose(0, 2, 3, 1)
    on_edge = np.dstack([rest[:, 0], penalty[:, :, 0].sum(axis=1)])
    return np.hstack([on_edge, np.pad(rest[:, 1:].mean(axis=2), ((0, 0), (0, 0), (0, 1)))])


def least_penalized_cost(network: Network, space: NetworkStates, penalty: Floats) -> float:
    """Run the exact program, with `penalty[round, user, place, caches]` paid before each round."""
    recursion = Recursion(network.costs, space, network.num_rounds)
    values = recursion.final_values()
    for at in reversed(range(network.num_rounds + 1)):
        if at < network.num_rounds:
            values = recursion.before_round(at, recursion.before_changes(at, values))
        by_user = zip(penalty[at], recursion.places.T, strict=True)
        values = values + sum(own[place] for own, place in by_user)
    return float(values[0, 0])


def penalties(
    scenario: NetworkScenario, network: Network, seed: int, space: NetworkStates
) -> Floats:
    """Return the penalties by [round, user, place, caches]. The last round is the results'."""
    seeds = user_seeds(np.array([seed], np.uint64), network.num_users).ravel()
    samples, draws = _possible_tasks(scenario, network, seeds)
    forecast, chances = _programs(scenario, network, seeds)
    forecast, real_tasks = forecast._replace(tasks=samples), network.costs.tasks
    values = UserValues(network.costs, space, forecast)
    penalty = np.zeros((len(real_tasks), *values.values[:, :, 0].shape))
    for user, result in enumerate(real_tasks[-1]):
        expected = values.result_costs(-1, user, draws[-1, user])
        real = values.result_costs(-1, user, result[None])
        penalty[-1, user] = (expected - real)[:, None]
    values.end_with_results()
    for at in reversed(range(network.num_rounds)):
        afters = values.step(at)
        for user in np.flatnonzero(network.active[at]).tolist():
            task = real_tasks[at, user]
            by_program = values.least_costs(at, user, draws[at, user], afters[user])
            expected = chances[at, user] @ by_program
            real = values.least_costs(at, user, task[None], afters[user])[:, int(task[PROGRAM])]
            penalty[at, user] = expected - real
    return penalty


def _possible_tasks(scenario: NetworkScenario, network: Network, seeds: Seeds) -> list[Floats]:
    """Fixed tasks for the value function, and unbiased draws given the past, by [round, user]."""
    cell, nearness = draw_cells(scenario, seeds)
    shifts = tasks.independent_generator(int(seeds[0])).random((4, *cell.shape, 1))
    fixed = even_points(SAMPLES, 4).T
    drawn = 1 - (even_points(DRAWS, 4).T[:, None, None] + shifts) % 1
    if (channel := gain_distribution(scenario)) is None:
        real = network.costs.tasks[..., [GAIN]]
        gains = [np.where(real > 0, real, 1)] * 2
    else:
        by_user = [next_gains(channel, int(own), *drawn[2:, :, u]) for u, own in enumerate(seeds)]
        varying = np.stack(by_user, axis=1).clip(tasks.deepest_fade(channel))
        steady = rician_gains(channel._replace(fading_correlation=0), *fixed[2:])
        gains = [np.asarray(nearness)[..., None] * each for each in (steady, varying)]
    pairs = zip(gains, (fixed, drawn), strict=True)
    return [sample_tasks(scenario, cell[..., None], gain, points) for gain, points in pairs]


def _programs(scenario: NetworkScenario, network: Network, seeds: Seeds) -> tuple[Forecast, Floats]:
    """The forecast without its tasks, and each program's chance given the real one before it."""
    count, users = network.num_programs, np.arange(network.num_users)
    active = np.vstack([network.active, np.ones(len(users))])
    labels = np.tile(np.arange(count)[:, None], len(users))
    if (declared := program_distribution(scenario)) is None:
        real = np.eye(count)[network.program]
        return Forecast(np.zeros(0), active, real, labels.T, 0.0), real
    if scenario.tastes == "differing":
        labels = relabelled(labels, seeds, Stream.TASTE, count)
    ranked = declared.popularity[declared.first_ranks(int(seeds[0]))]
    chain, ranks = program_chain(declared, network.num_rounds, ranked), np.argsort(labels.T, axis=1)
    earlier = network.active.cumsum(axis=0) - network.active  # A workload pauses while idle.
    popularity = np.take_along_axis(chain.popularity[chain.phase[earlier]], ranks[None], axis=2)
    successor = np.take_along_axis(labels.T, (ranks + chain.shift) % count, axis=1)
    fresh = (1 - chain.follow) * popularity
    latest = np.maximum.accumulate(network.active * np.arange(network.num_rounds)[:, None])
    before = np.take_along_axis(network.program, np.roll(latest, 1, axis=0), axis=0)
    following = chain.follow * np.eye(count)[successor[users, before]] + fresh
    chances = np.where(earlier[..., None] > 0, following, popularity)
    return Forecast(np.zeros(0), active, fresh, successor, chain.follow), chances
