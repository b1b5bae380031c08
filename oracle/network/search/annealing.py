"""A search whose steps plan a server anew in a window of rounds, and let the users follow.

With several servers, entries at first cost extra and windows are long. That makes them divide
the programs among them before short gains lock a poor division in.
"""

import numpy as np

from mec_gym.base.arrays import Bools
from mec_gym.network.model.costs import CPU
from mec_gym.network.model.tables import SWITCHING_COST
from oracle.network.effort import Effort
from oracle.network.search.draft import Draft
from oracle.network.search.freedom import CACHE_WORK, STEP_WORK, free_programs
from oracle.network.search.servers import replan
from oracle.network.search.users import QUOTE_WORK, SWEEPS, settle

SHORTEST, LONGEST = 6, 50  # rounds of a window
MOST_CACHES, MOST_WHEN_TRADING = 300, 32  # a step frees as many programs as give these
RELUCTANCE = 6.0  # the first extra price of an entry, in a server's mean costs of a round
EARLY = 0.6  # the share of the effort over which that fades
HEAT = 3.0  # the first mean loss that a step may keep, in mean costs of a task
TRADING = 0.5  # the share of steps in which one server gives up a program for another to take


class Annealing:
    """The steps of one search, which changes the draft in place and holds only `allowed` (S, N)."""

    def __init__(self, draft: Draft, allowed: Bools, effort: Effort) -> None:
        self._draft, self._allowed, self._effort = draft, allowed, effort
        self._rng, servers = np.random.default_rng(0), len(allowed)
        sample = draft.window(0, draft.longest_window)
        round_tec = sample.measure()[0] / len(sample.held)
        self._reluctance = RELUCTANCE * round_tec / servers if servers > 1 else 0.0
        self._heat = HEAT * round_tec / draft.place.shape[1]

    def step(self) -> None:
        """Try one change, and keep it unless it loses more than the heat allows."""
        rng, window = self._rng, self._draw_window()
        trial, servers = window.copy(), rng.permutation(len(self._allowed))[:2].tolist()
        trading = len(servers) > 1 and rng.random() < TRADING
        most = MOST_WHEN_TRADING if trading else MOST_CACHES
        tec = self._replan(trial, servers[0], most, giving_up=trading)
        for server in servers[::-1] if trading else ():
            tec = self._replan(trial, server, most, giving_up=False)
        tolerated = self._heat * (1 - self._effort.progress) * rng.exponential()
        if tec < window.measure()[0] + tolerated:
            window.adopt(trial)

    def _draw_window(self) -> Draft:
        """A random window, with the present price of an entry."""
        rng, draft = self._rng, self._draft
        early = max(1 - self._effort.progress / EARLY, 0.0)
        length = min(int(SHORTEST * (LONGEST / SHORTEST) ** rng.random()), draft.longest_window)
        if rng.random() < early**2:
            length = draft.longest_window
        whole = length == len(draft.held)
        start = 0 if whole else int(rng.integers(2 - length, len(draft.held) - 1))
        window = draft.window(max(start, 0), start + length)
        constants = window.tables.constants.copy()
        constants[SWITCHING_COST] += self._reluctance * early**2
        return window._replace(tables=window.tables._replace(constants=constants))

    def _replan(self, trial: Draft, server: int, most: int, *, giving_up: bool) -> float:
        """Return the new TEC."""
        rng, (tec, loads) = self._rng, trial.measure()
        self._effort.spend(STEP_WORK + trial.held.size + 2 * QUOTE_WORK * trial.place.size)
        freedom = free_programs(trial, server, self._allowed[server], most, rng)
        if freedom is None or self._effort.spent:
            return tec
        if giving_up and (held := np.nonzero(trial.held[:, server, freedom.programs])[1]).size:
            freedom.fits[2:-2, freedom.holds[rng.choice(held)]] = False
        loads[:, :CPU] *= rng.random()  # the links' present jobs may well move
        replan(trial, freedom, loads)
        quotes, caches = len(trial.held) * trial.choices, freedom.holds.shape[1]
        self._effort.spend(quotes * (caches + 2 * QUOTE_WORK) + CACHE_WORK * freedom.fits.size)
        return settle(trial, rng.permutation(trial.place.shape[1]), SWEEPS, self._effort)
