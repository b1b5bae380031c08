"""A picture of a network's episode: who ran where, what each server held, and what it cost."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple, NotRequired, TypedDict

import numpy as np

from mec_gym.core.arrays import Bools, Floats, Ints
from mec_gym.core.drawing.palette import COLOURS, Fill, Mark
from mec_gym.core.text import plot_text
from mec_gym.model.timeline import CACHED, IN_CACHE, MAX_ROWS, draw_totals, short_name
from mec_gym.network.model.evaluation import evaluate_network
from mec_gym.network.model.instance import Network
from mec_gym.network.model.plan import NetworkPlan

MAX_USER_ROWS = 12
MISS = Mark("miss", "X", 22, "black", "white", 0.3)
PREFETCH = Mark("prefetched", ">", 14, "black", "black", 0)
NOTHING_CACHED = "Nothing is cached"
_PHONE = "#E4E4E4"
_SERVER_COLOURS = COLOURS[:6]  # which repeat


class NetworkTimeline(TypedDict):
    """A stretch of an episode, for the first users and the most held programs, as JSON data."""

    first_round: int
    users: list[str]
    place: list[list[int]]  # per user and round; -1 where it is idle
    missed: list[str]  # per user, a character per round: M for a miss, and else a space
    servers: list[str]
    holders: list[int]  # per row of the caches, its server
    programs: list[str]  # and its program
    held: list[str]  # and a character per round: - if it is held, + if it was just prefetched
    tec: list[float]  # per round, of all users and servers
    unseen: list[int]  # how many users, and rows of the caches, are left out
    # In the slotted model, a place is one of these options, a round is a slot, and M means late.
    options: NotRequired[list[str]]


class Run(NamedTuple):
    """An episode of several users, by step. Its last three fields are names."""

    place: Ints  # (steps, U), with -1 for a user without a task
    marked: Bools  # (steps, U)
    held: Bools  # (steps, S, N)
    prefetched: Callable[[int, int], Bools]  # of a server and a program, in which steps it just was
    tec: Floats  # (steps,)
    users: Sequence[str]
    servers: Sequence[str]
    programs: Sequence[str]


def network_timeline(network: Network, plan: NetworkPlan, start: int, stop: int) -> NetworkTimeline:
    """Rounds start to stop - 1 of a plan, which may cover only the beginning of the network."""
    stop, plan = min(stop, len(plan.place)), _completed(network, plan)
    cost, place = evaluate_network(network, plan), np.where(network.active, plan.place, -1)

    def prefetched(server: int, program: int) -> Bools:
        has = plan.held[:, server, program]
        ran = ((place == 1 + server) & (network.program == program)).any(axis=1)
        return has & ~np.roll(has | ran, 1)

    parts: Any = network.users, network.servers, network.programs
    names = ([each.name for each in part] for part in parts)
    run = Run(place, (place > 0) > cost.hit, plan.held, prefetched, cost.round_tec, *names)
    return timeline_of(run, start, stop)


def timeline_of(run: Run, start: int, stop: int) -> NetworkTimeline:
    """Steps start to stop - 1."""
    shown, stays = np.s_[start:stop, :MAX_USER_ROWS], run.held[start:stop].sum(axis=0)
    ranked = np.argsort(-stays, axis=None, kind="stable")[: min(np.count_nonzero(stays), MAX_ROWS)]
    rows = [divmod(index, stays.shape[1]) for index in sorted(ranked.tolist())]
    kinds = (run.held[:, s, j].astype(int) + run.prefetched(s, j) for s, j in rows)
    return NetworkTimeline(
        first_round=start,
        users=list(run.users[:MAX_USER_ROWS]),
        place=run.place[shown].T.tolist(),
        missed=["".join(" M"[mark] for mark in row) for row in run.marked[shown].T.tolist()],
        servers=list(run.servers),
        holders=[server for server, _ in rows],
        programs=[run.programs[program] for _, program in rows],
        held=["".join(" -+"[kind] for kind in row[start:stop]) for row in kinds],
        tec=run.tec[start:stop].tolist(),
        unseen=[max(len(run.users) - MAX_USER_ROWS, 0), int(np.count_nonzero(stays)) - len(rows)],
    )


def step_name(line: NetworkTimeline) -> str:
    """What its model calls a step."""
    return "slot" if "options" in line else "round"


def cache_labels(line: NetworkTimeline) -> list[str]:
    """A name per row of the caches."""
    return [
        f"{short_name(line['servers'][server])}: {short_name(program)}"
        for server, program in zip(line["holders"], line["programs"], strict=True)
    ]


def place_colour(place: int) -> str:
    """White where a user is idle."""
    if place <= 0:
        return _PHONE if place == 0 else "white"
    return _SERVER_COLOURS[(place - 1) % len(_SERVER_COLOURS)]


def marked(line: NetworkTimeline, rows: list[str], sign: str) -> list[tuple[int, int]]:
    """The round and the row of each cell that holds this character."""
    return [
        (line["first_round"] + at, row)
        for row, text in enumerate(rows)
        for at, each in enumerate(text)
        if each == sign
    ]


def left_out(line: NetworkTimeline) -> str:
    """A note on what has no row, if anything."""
    counts = zip(line["unseen"], ("users", "cached programs"), strict=True)
    parts = [f"{count} {what}" for count, what in counts if count]
    return f"Not shown: {' and '.join(parts)}" if parts else ""


def legend_entries(*lines: NetworkTimeline) -> list[Fill | Mark]:
    """The colours and marks of a picture of these timelines, which are of one instance."""
    line, count = lines[0], len(_SERVER_COLOURS)
    places = line.get("options") or ["the phone", *line["servers"]]
    prefix = "" if "options" in line else "on "
    entries: list[Fill | Mark] = []
    for place, name in enumerate(places[: 1 + count]):
        others = ", \u2026" if place and place + count < len(places) else ""
        entries.append(Fill(f"{prefix}{short_name(name)}{others}", place_colour(place)))
    if "options" in line:
        has_late = any("M" in marks for each in lines for marks in each["missed"])
        return [
            *entries,
            *[MISS._replace(label="late")] * has_late,
            *[IN_CACHE] * bool(line["servers"]),
        ]
    prefetches = any("+" in marks for each in lines for marks in each["held"])
    return [*entries, MISS, IN_CACHE, *[PREFETCH] * prefetches]


def draw_network_timelines(timelines: Mapping[str, NetworkTimeline], width_in: float = 9.0) -> Any:
    """A Matplotlib figure with two panels per plan, above their cumulative costs."""
    from mec_gym.core.drawing.style import new_figure

    scale = 1.0 if width_in > 5 else 0.75  # of the heights, marks and text
    parts = ["users", "held"][: 1 + any(each["servers"] for each in timelines.values())]
    rows = [len(each[part]) for each in timelines.values() for part in parts]  # type: ignore[literal-required]
    panel_heights = [0.15 + 0.13 * max(count, 1) for count in rows]
    heights = scale * np.array([*panel_heights, 1.7])
    figure = new_figure(width_in, heights.sum() + 0.7 + 0.2 * len(timelines), 5 + 4 * scale)
    *panels, total = figure.subplots(len(heights), sharex=True, height_ratios=heights)
    for index, (name, line) in enumerate(timelines.items()):
        _draw_places(panels[len(parts) * index], name, line, scale)
        if line["servers"]:
            _draw_caches(panels[2 * index + 1], line, scale)
    totals = {name: (_rounds(each), each["tec"]) for name, each in timelines.items()}
    draw_totals(total, totals, step_name(line).title())
    total.set_xlim(line["first_round"] - 0.5, line["first_round"] + len(line["tec"]) - 0.5)
    spacing = {"columnspacing": 2 * scale**4, "handletextpad": 0.8 * scale**4, "handlelength": 1.2}
    figure.legend(
        handles=[_handle(entry) for entry in legend_entries(*timelines.values())],
        loc="outside upper center",
        ncols=round(width_in + 1),
        **spacing,
    )
    return figure


def draw_start(timelines: Mapping[str, NetworkTimeline], width_in: float) -> tuple[Any, str]:
    """A report's picture, and its caption."""
    caption = (
        "The start of the first episode: where each user's tasks ran, and what each server held."
    )
    return draw_network_timelines(timelines, width_in), caption


def _completed(network: Network, plan: NetworkPlan) -> NetworkPlan:
    """The rounds that are missing run locally, with empty caches."""
    shape = (network.num_rounds, network.num_servers, network.num_programs)
    more = [
        (0, whole - part)
        for whole, part in zip(shape, plan.held[..., : shape[2]].shape, strict=True)
    ]
    return NetworkPlan(
        np.pad(plan.place, (more[0], (0, 0))), np.pad(plan.held[..., : shape[2]], more)
    )


def _rounds(line: NetworkTimeline) -> Any:
    return line["first_round"] + np.arange(len(line["tec"]))


def _draw_places(panel: Any, name: str, line: NetworkTimeline, scale: float) -> None:
    colours = [[place_colour(place) for place in places] for places in line["place"]]
    _draw_cells(panel, line, colours, [short_name(user) for user in line["users"]], scale)
    _mark(panel, marked(line, line["missed"], "M"), MISS, scale)
    title = f"{plot_text(name)}: TEC {sum(line['tec']):.4g} over these {step_name(line)}s"
    panel.set_title(f"{title}\n{left_out(line)}".strip("\n"), loc="left", fontsize=1 + 8 * scale)


def _draw_caches(panel: Any, line: NetworkTimeline, scale: float) -> None:
    colours = [["white" if mark == " " else CACHED for mark in marks] for marks in line["held"]]
    _draw_cells(panel, line, colours, cache_labels(line), scale)
    _mark(panel, marked(line, line["held"], "+"), PREFETCH, scale)
    if not line["held"]:
        centred = {"transform": panel.transAxes, "ha": "center", "va": "center"}
        panel.text(0.5, 0.5, NOTHING_CACHED, fontsize=3 + 4 * scale, **centred)


def _draw_cells(
    panel: Any, line: NetworkTimeline, colours: list[list[str]], names: list[str], scale: float
) -> None:
    from matplotlib.colors import to_rgb

    if names and line["tec"]:
        edges = np.append(_rounds(line), _rounds(line)[-1] + 1) - 0.5
        pixels = [[to_rgb(colour) for colour in row] for row in colours]
        panel.pcolormesh(edges, np.arange(len(names) + 1) - 0.5, np.array(pixels))
        panel.hlines(
            np.arange(len(names) + 1) - 0.5, edges[0], edges[-1], "white", linewidths=1.2 * scale
        )
    panel.set_yticks(range(len(names)), [plot_text(name) for name in names], fontsize=3 + 4 * scale)
    panel.set_ylim(max(len(names), 1) - 0.5, -0.5)
    panel.grid(False)


def _mark(panel: Any, cells: list[tuple[int, int]], mark: Mark, scale: float) -> None:
    rounds, rows = np.reshape(cells, (-1, 2)).T
    mark._replace(area=mark.area * scale**3).scatter(panel, rounds, rows, zorder=3)


def _handle(entry: Fill | Mark) -> Any:
    from matplotlib.lines import Line2D
    from matplotlib.patches import Patch

    if isinstance(entry, Fill):
        return Patch(color=entry.colour, label=plot_text(entry.label))
    look: dict[str, Any] = {"linestyle": "", "markersize": 4, "color": entry.face}
    return Line2D([], [], marker=entry.shape, label=entry.label, **look)
