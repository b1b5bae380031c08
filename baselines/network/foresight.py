"""The strong online policy for networks."""

from typing import Any

import numpy as np

from baselines.errors import NotApplicable
from baselines.network.demand import Demand
from baselines.network.joint_choice import Offer, choose
from baselines.network.prospects import Outlook, expect
from baselines.network.rounds import Game, game_of, tables_of
from baselines.network.rules import Controller
from mec_gym import NetworkLayout, NetworkScenario
from mec_gym.base.arrays import Bools, Floats, Ints
from mec_gym.network.model.costs import CPU, DOWNLINK, UPLINK
from mec_gym.network.model.tables import (
    BITS,
    CELL,
    DOWNLINK_S_PER_BIT,
    NUM_TASK_COLUMNS,
    Tables,
)
from mec_gym.network.scenarios.lookup import either_scenario
from mec_gym.scenarios.lookup import ScenarioLike
from mec_gym.scenarios.workloads import markov_chain

MAX_WORK = 20_000_000  # per round: users times programs times (places squared, or programs)
SAMPLE_WORK = 400_000  # likewise, times samples; a larger network gets fewer

# These were chosen on training seeds of the network suite.
MOST_SAMPLES, FEWEST_SAMPLES = 24, 4
DISCOUNT = 0.93  # the chance that a cached program stays another round
HORIZON = 25  # rounds
MEMORY = 0.93  # per round, of the loads and the whereabouts
FIRST_SWEEPS = 6
SWEEPS = 1


class Foresight(Controller):
    """Weighs each round's total cost against what it leaves behind. It sees no later round.

    It learns the users' programs, tasks and loads as it goes. Value iteration on each user alone,
    paying for the delay that it causes others, says what the place of its data is worth. Expected
    hits say what each cached program is worth. A local search then chooses all places and caches.

    Args:
        scenario: If all its users' programs follow one known Markov chain, that is not learned.
    """

    observation_mode = "physical"

    def __init__(self, scenario: ScenarioLike | None = None) -> None:
        self._scenario = None if scenario is None else NetworkScenario.of(either_scenario(scenario))

    def reset(self, layout: NetworkLayout, rng: np.random.Generator) -> None:
        """Begin an episode."""
        super().reset(layout, rng)
        (users, places), programs = layout.shapes["cost"], layout.num_programs
        if users * programs * max(places**2, programs) > MAX_WORK:
            raise NotApplicable("there are too many users, servers and programs to look ahead for")
        count = int(
            np.clip(SAMPLE_WORK // (users * programs * places**2), FEWEST_SAMPLES, MOST_SAMPLES)
        )
        self._demand, self._seen = (
            Demand(users, programs, self._chain(programs)),
            np.zeros(users, np.int64),
        )
        self._samples = np.zeros((users, count, NUM_TASK_COLUMNS))
        self._loads, self._whereabouts = np.zeros((users, 3, places - 1)), np.zeros((users, places))
        self._values, self._worth = (
            np.zeros((users, places, programs)),
            np.zeros((places - 1, programs)),
        )

    def act(self, observation: Floats, action_mask: Bools) -> Ints:
        """Learn from the round's tasks, and then choose."""
        view = self._layout.read(observation)
        tables = tables_of(view)
        game, left = game_of(view, tables, view.cached > 0), round(1 / view.ending) - 1
        is_first = not self._seen.any()
        self._remember(tables, game, view)
        for sweep in range(FIRST_SWEEPS if is_first else SWEEPS):
            self._look_ahead(tables, view, left, hopeful=is_first and sweep < FIRST_SWEEPS - 1)
        game.cost[:] += self._to_come(view, left)
        alone = (game.cost + (game.roots**2).sum(axis=2)).argmin(axis=1) * game.active
        starts = [alone, view.data_at.argmax(axis=1) * game.active]
        places, caches = choose(tables, game, self._offer(view), starts)
        self._record(game, places)
        return np.append(places, caches)

    def _chain(self, programs: int) -> Floats | None:
        scenario = self._scenario
        if scenario is None or scenario.tastes != "common":
            return None
        if scenario.num_programs != programs:
            raise NotApplicable(
                f"its scenario has {scenario.num_programs} programs, not {programs}"
            )
        return None if (chain := markov_chain(scenario)) is None else chain[1]

    def _remember(self, tables: Tables, game: Game, view: Any) -> None:
        """Until a user has enough tasks of its own, this round's others stand in for them."""
        users, count = np.flatnonzero(game.active), self._samples.shape[1]
        tasks = tables.tasks[0, users]
        self._demand.observe(users, view.program[users].astype(np.int64))
        for user in users[self._seen[users] == 0]:
            self._samples[user] = tasks[self._rng.integers(len(users), size=count)]
            self._whereabouts[user, [0, 1 + game.cell[user]]] = 0.5
        self._samples[users, self._seen[users] % count] = tasks
        self._samples[users, :, CELL] = tasks[:, [CELL]]
        self._seen[users] += 1

    def _look_ahead(self, tables: Tables, view: Any, left: int, hopeful: bool) -> None:
        """One sweep of value iteration. At first it hopes for hits, or no miss would ever pay."""
        others = self._loads.sum(axis=0) - self._loads
        held = (view.cached > 0) | hopeful
        outlook = Outlook(
            self._samples, others, self._whereabouts, held, self._refund(view), self._values
        )
        sums = expect(tables, outlook)
        values = self._demand.backward(sums.costs)
        if view.public.any():  # the user's server may prefetch its likeliest next program
            program, chance = self._demand.likeliest()
            net = chance[:, None] * np.take_along_axis(sums.savings[:, 1:], program[:, None], 2)
            net -= _prefetch_prices(view)[:, program].swapaxes(0, 1)
            values[:, 1:] -= np.maximum(net, 0)
        self._values = values - values.mean(axis=(1, 2), keepdims=True)
        self._worth = self._cache_worth(sums.gains, view, left)

    def _cache_worth(self, gains: Floats, view: Any, left: int) -> Floats:
        """(S, N) of holding each program next. Keeping it longer saves at most a prefetch."""
        rate, chance = self._demand.rate[:, None], np.eye(gains.shape[2])[self._demand.last]
        uses = []
        for _ in range(min(left, HORIZON)):
            uses.append(rate * self._demand.forward(chance))
            chance = (1 - rate) * chance + uses[-1]
        worth, most = np.zeros(gains.shape[1:]), _prefetch_prices(view)
        for saved in np.einsum("tun,usn->tsn", uses[::-1], gains) if uses else ():
            worth = saved + DISCOUNT * np.minimum(worth, most)
        return worth * (view.installed == 0) * (view.size <= 1)

    def _refund(self, view: Any) -> Floats:
        """(S, N) a program's worth over its entry and the least dense program that must go."""
        density = np.where(view.cached > 0, self._worth / np.maximum(view.size, 1e-9), np.inf)
        displaced = np.minimum(density.min(axis=1, keepdims=True), 1e200) * view.size
        displaced *= view.size > view.free_space[:, None] + 1e-6
        return np.maximum(self._worth - displaced - view.switching_tec, 0)

    def _to_come(self, view: Any, left: int) -> Floats:
        """(U, P) by the place of each user's data."""
        if left:
            return self._values[np.arange(len(self._values)), :, self._demand.last]
        download_s = (self._samples[..., BITS] * self._samples[..., DOWNLINK_S_PER_BIT]).mean(
            axis=1
        )
        return view.beta * np.outer(download_s, np.arange(self._values.shape[1]) > 0)

    def _offer(self, view: Any) -> Offer:
        entering = view.cached == 0
        prices = np.where(entering, _prefetch_prices(view), 0)
        return Offer(self._worth - entering * view.switching_tec, self._worth - prices)

    def _record(self, game: Game, places: Ints) -> None:
        users = np.arange(len(places))
        roots, now = game.roots[users, places], np.zeros_like(self._loads)
        now[users, UPLINK, game.cell], now[users, DOWNLINK, game.cell] = roots[:, :CPU].T
        now[users, CPU, places - 1] = roots[:, CPU]
        self._loads += (1 - MEMORY) * (now - self._loads)
        there = np.eye(game.cost.shape[1])[places]
        self._whereabouts += (1 - MEMORY) * (there - self._whereabouts) * game.active[:, None]


def _prefetch_prices(view: Any) -> Floats:
    """(S, N) of entering without a miss; infinite for a private program."""
    miss_s = view.upload_bits / view.backhaul_bps[:, None] + view.generation_s
    return np.where(
        view.public > 0, view.switching_tec + view.prefetch_weight * view.beta * miss_s, np.inf
    )
