"""`render()`: the latest rounds of a running network."""

import string

import numpy as np
from numpy.typing import NDArray

from mec_gym.base.text import printable
from mec_gym.drawing.rendering import SPAN, pixels_of
from mec_gym.drawing.timeline import short_name
from mec_gym.network.drawing.timeline import (
    NetworkTimeline,
    cache_labels,
    draw_network_timelines,
    network_timeline,
)
from mec_gym.network.model.instance import Network
from mec_gym.network.model.plan import NetworkPlan


def as_text(network: Network, plan: NetworkPlan) -> str:
    """One line per user and per cached program, and one character per round."""
    line = _latest(network, plan)
    users = [
        "".join(map(_mark, places, missed))
        for places, missed in zip(line["place"], line["missed"], strict=True)
    ]
    names = [printable(name) for name in (*map(short_name, line["users"]), *cache_labels(line))]
    lettered = zip(string.ascii_lowercase, line["servers"], strict=False)
    servers = ", ".join(f"[{letter}] {printable(short_name(name))}" for letter, name in lettered)
    width = max(map(len, names))
    rows = zip(names, [*users, *line["held"]], strict=True)
    return "\n".join(
        [
            f"{len(plan.place)} of {network.num_rounds} rounds done; "
            f"TEC {sum(line['tec']):.4g} over the last {len(line['tec'])}",
            *(f"{name:>{width}} |{marks}|" for name, marks in rows),
            f"[.] phone, {servers}; a capital is a miss; [-] in the cache, [+] prefetched",
        ]
    )


def as_pixels(network: Network, plan: NetworkPlan) -> NDArray[np.uint8]:
    """(480, 864, 3) uint8."""
    return pixels_of(
        draw_network_timelines({"agent": _latest(network, plan)}, min(SPAN, network.num_rounds))
    )


def _mark(place: int, missed: str) -> str:
    if place <= 0:
        return "." if place == 0 else " "
    return (string.ascii_uppercase if missed == "M" else string.ascii_lowercase)[(place - 1) % 26]


def _latest(network: Network, plan: NetworkPlan) -> NetworkTimeline:
    done = len(plan.place)
    return network_timeline(network, plan, max(done - SPAN, 0), done)
