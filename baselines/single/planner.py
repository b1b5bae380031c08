"""A receding-horizon planner over the tasks in sight."""

import contextlib
from typing import Any

import numpy as np

from baselines.agent import Named
from baselines.single.forecast import OBSERVED_LIMIT, Forecast
from mec_gym import InputError, ObservationLayout, Scenario
from mec_gym.base.arrays import Bools, Floats, Ints, Singles
from mec_gym.base.compiling import compiled
from mec_gym.envs.observation import View
from mec_gym.model.costs import DOWNLOAD, EDGE, LOCAL, MISS, UPLOAD
from mec_gym.scenarios.lookup import get_scenario
from oracle import OnlineOptimum
from oracle.online.choices import Choices, best_target, cache_choices
from oracle.online.optimum import full_choices

MAX_CACHES = 5_000
MAX_PROGRAMS = 64
SHORTLIST = 8  # programs planned over when all of them would make too many caches


class Planner(Named):
    """Solves the visible tasks exactly, takes the first decision, and plans again.

    What lies beyond the lookahead is valued by the online optimum's expected cost, if a
    `scenario` is given that has one of at most 25,000,000 states; the planner is then never worse
    than that optimum on average. Otherwise it uses the value that `Adaptive` learns. With too many
    possible caches it plans over a shortlist.
    """

    action_mode = "placement"

    def __init__(self, scenario: Scenario | None = None) -> None:
        self._optimum = None
        if scenario is not None:
            with contextlib.suppress(InputError):
                if full_choices(get_scenario(scenario)) is not None:
                    self._optimum = OnlineOptimum(scenario, lookahead=0)

    def reset(self, layout: ObservationLayout, rng: np.random.Generator) -> None:
        """Begin an episode."""
        self._layout, self._forecast = layout, Forecast(layout.num_programs)
        self._started = False
        if self._optimum is not None:
            self._optimum.reset(layout, rng)

    def act(self, observation: Singles, action_mask: Bools) -> Any:
        """The first action of the best plan for the window."""
        view = self._layout.read(observation)
        programs = np.append(view.program, view.next_programs)
        costs = np.vstack([view.costs, view.next_costs])
        beyond = view.tasks_left - len(programs)
        if self._optimum is not None:
            planned, choices = np.arange(len(view.size)), self._optimum._choices
            value = self._optimum._cost_to_go(observation, beyond, programs[-1])
        else:
            planned, choices, value = self._learned_ending(view, programs, costs, beyond)
        if view.result_download is not None:
            value[:] = 0, view.result_download

        position = np.where(view.cached, -1, -2)
        position[planned] = np.arange(len(planned))
        cache = choices.number[view.cached[planned].tobytes()]
        offload, target = first_decision(
            costs, position[programs], *choices[:3], value, cache, int(view.at_edge)
        )
        wanted = view.cached.copy()
        if offload:
            wanted[planned] = choices.members[target]
        return np.append(offload, wanted).astype(np.int8)

    def _learned_ending(
        self, view: View, programs: Ints, costs: Floats, beyond: int
    ) -> tuple[Ints, Choices, Floats]:
        """The programs to plan over, their caches, and the learned value of each final state."""
        unseen = self._layout.lookahead if self._started else 0
        for program, row in zip(programs[unseen:], costs[unseen:], strict=True):
            self._forecast.observe(program, row, view.miss)
        self._started = True
        edge_worth, worth = self._forecast.worth(view, programs[-1], beyond)

        planned, choices = np.arange(len(view.size)), None
        if len(planned) <= MAX_PROGRAMS:
            choices = cache_choices(tuple(view.size.tolist()), OBSERVED_LIMIT, MAX_CACHES)
        if choices is None:
            planned = shortlist(view, programs, worth)
            pinned = view.size[view.cached].sum() - view.size[planned] @ view.cached[planned]
            room = round(OBSERVED_LIMIT - pinned, 12)
            choices = cache_choices(tuple(view.size[planned].tolist()), room)
            assert choices is not None
        held_worth = choices.members @ worth[planned]
        return planned, choices, -np.column_stack([held_worth, held_worth + edge_worth])


def shortlist(view: View, programs: Ints, worth: Floats) -> Ints:
    """The missing programs that are needed soonest, and the least worthy cached ones."""
    missing = [j for j in dict.fromkeys(programs.tolist()) if not view.cached[j]]
    missing = missing[: SHORTLIST // 2]
    cached = np.flatnonzero(view.cached)
    in_sight = np.bincount(programs, minlength=len(worth)) * view.miss
    density = (worth + in_sight)[cached] / np.maximum(view.size[cached], 1e-12)
    spare = cached[np.argsort(density, kind="stable")][: SHORTLIST - len(missing)]
    return np.array([*missing, *spare], np.int64)


@compiled
def first_decision(
    costs: Floats,
    position: Ints,
    members: Bools,
    first: Ints,
    targets: Ints,
    value: Floats,
    start_cache: int,
    at_edge: int,
) -> tuple[bool, int]:
    """Whether to offload the first task, and the cache to hold if so.

    `position` is each task's program among those planned over; -1 always hits, -2 always misses.
    """
    earlier = np.empty_like(value)
    for task in range(len(costs) - 1, -1, -1):
        program = position[task]
        for cache in range(len(value)):
            target, hit = cache, program == -1
            if program >= 0:
                target = best_target(first, targets, program * len(value) + cache, value)
                hit = members[cache, program]
            stay = costs[task, LOCAL] + value[cache, 0]
            leave = costs[task, EDGE] + (not hit) * costs[task, MISS] + value[target, 1]
            if task == 0 and cache == start_cache:
                moving = -costs[task, DOWNLOAD] if at_edge else costs[task, UPLOAD]
                return leave + moving < stay, target
            earlier[cache, 0] = min(stay, costs[task, UPLOAD] + leave)
            earlier[cache, 1] = min(costs[task, DOWNLOAD] + stay, leave)
        value, earlier = earlier, value
    return False, start_cache
