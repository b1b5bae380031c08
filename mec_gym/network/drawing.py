"""Pictures of a network's episode."""

from typing import Any

import numpy as np

from mec_gym.multiuser.rendering import SPAN, render_timeline
from mec_gym.multiuser.timeline import MultiuserTimeline, timeline_of
from mec_gym.network.model.evaluation import evaluate_network
from mec_gym.network.model.instance import Network
from mec_gym.network.model.plan import NetworkPlan, check_plan


def network_timeline(
    network: Network, plan: NetworkPlan, start: int, stop: int
) -> MultiuserTimeline:
    """Rounds start to stop - 1 of a plan, which may cover only the beginning of the network."""
    shown = slice(start, min(stop, len(plan.place)))
    # The rounds that are missing run locally, with empty caches.
    more = [(0, network.num_rounds - len(plan.place)), (0, 0), (0, 0)]
    plan = NetworkPlan(np.pad(plan.place, more[:2]), np.pad(plan.held, more))
    cost, checked = evaluate_network(network, plan), check_plan(network, plan)
    place, held = np.where(network.active, plan.place, -1), checked.held.astype(np.int8)
    before, server, program = checked.entries[checked.prefetched].T
    held[before + 1, server, program] = 2
    missed, tec = (place > 0) & ~cost.hit, cost.round_tec
    return timeline_of(network.names, shown, place=place, marked=missed, held=held, tec=tec)


def render(network: Network, plan: NetworkPlan, as_text: bool) -> Any:
    """The latest rounds of a running episode."""
    done = len(plan.place)
    line = network_timeline(network, plan, max(done - SPAN, 0), done)
    return render_timeline(line, network.num_rounds, as_text)
