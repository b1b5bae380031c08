"""The first decision of the best plan for the tasks in sight, given what follows them."""

from typing import Any, NamedTuple

import numpy as np

from baselines.single.forecast import OBSERVED_LIMIT
from baselines.single.planner import first_decision, shortlist
from mec_gym.base.arrays import Floats, Ints
from mec_gym.envs.observation import View
from oracle.online.choices import Choices, cache_choices
from oracle.online.window import ALWAYS_HITS, ALWAYS_MISSES, Window, roundings, value_before


class Ending(NamedTuple):
    """The cost to come after the last task in sight."""

    planned: Ints  # the programs that may enter or leave the cache
    choices: Choices  # their caches
    value: Floats  # [cache, at_edge]


def in_sight(view: View) -> tuple[Ints, Floats]:
    """The programs and (W, 5) costs of this task and the later ones that are shown."""
    return np.append(view.program, view.next_programs), np.vstack([view.costs, view.next_costs])


def summed_ending(view: View, programs: Ints, empty: Floats, worth: Floats) -> Ending:
    """Over a shortlist, from each side's cost with nothing held and each program's (N, 2) worth."""
    planned = shortlist(view, programs, worth[:, 1])
    pinned = view.size[view.cached].sum() - view.size[planned] @ view.cached[planned]
    choices = cache_choices(tuple(view.size[planned].tolist()), round(OBSERVED_LIMIT - pinned, 12))
    assert choices is not None
    others = view.cached @ worth - view.cached[planned] @ worth[planned]
    return Ending(planned, choices, empty - others - choices.members @ worth[planned])


def best_action(view: View, ending: Ending, usual: Floats) -> Any:
    """A placement action. `usual` holds the (5, K) costs of tasks to expect."""
    planned, choices, value = ending
    position = np.where(view.cached, ALWAYS_HITS, ALWAYS_MISSES)
    position[planned] = np.arange(len(planned))
    if view.result_download is not None:
        value = np.tile([0, view.result_download], (len(value), 1))
    if count := len(view.next_programs):
        rounding = roundings(usual, view.miss.mean(), count) * (view.result_download is None)
        window = Window(position[view.next_programs], view.next_costs[..., None].copy(), rounding)
        value = value_before(window, choices[:3], value[..., None].copy())[..., 0].copy()

    cache, now = choices.number[view.cached[planned].tobytes()], position[[view.program]]
    offload, target = first_decision(
        view.costs[None].copy(), now, *choices[:3], value, cache, int(view.at_edge)
    )
    wanted = view.cached.copy()
    if offload:
        wanted[planned] = choices.members[target]
    return np.append(offload, wanted).astype(np.int8)
