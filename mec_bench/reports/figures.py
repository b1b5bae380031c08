"""The report's figures, each as wide as one column of a two-column page."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from mec_bench.reports.labels import CAUSES, NETWORK_CAUSES, PARAMETERS
from mec_gym.base.text import plot_text
from mec_gym.drawing.palette import COLOURS, MARKERS
from mec_gym.drawing.style import COLUMN_IN, new_figure

Rows = Mapping[str, Mapping[str, Any]]  # by agent, those that see the future first
Names = Callable[[str], str]

MEAN_TEC = "Mean total cost (TEC)"
_FONT, _ROW_IN = 8, 0.155
_BESIDE = {"textcoords": "offset points", "va": "center_baseline", "fontsize": _FONT - 2}
_OTHERS, _OWN = COLOURS[:2]
_CAUSE_COLOURS = (*COLOURS[:6], "#F0E442", "#882255", "#999999", "#000000", "#332288")
_AXES = {"tec": MEAN_TEC, "cache_changes": "Cache changes per episode"}


def ranking(rows: Rows, field: str, short: Names, online_bound: float | None = None) -> Figure:
    """Each scheme's `tec` or `gap`, with its interval."""
    figure, axes, places = _by_scheme(rows, short)
    scale = 100 if field == "gap" else 1
    for agent, row in rows.items():
        value, colour = scale * row[field], _OWN if row["own"] else _OTHERS
        low, high = np.multiply(scale, row[f"{field}_interval"] or [row[field]] * 2)
        axes.plot([low, high], [places[agent]] * 2, "|-", color=colour, linewidth=1, markersize=4)
        axes.plot(value, places[agent], "D" if row["own"] else "o", color=colour, markersize=3.5)
        text = f"{value:z.1f}%" if field == "gap" else f"{value:#.4g}".rstrip(".")
        axes.annotate(text, (max(high, value), places[agent]), (4, 0), **_BESIDE)
    online = [places[agent] for agent, row in rows.items() if not row["sees_future"]]
    if online and online_bound is not None:
        axes.vlines(online_bound, online[0] - 1.3, online[-1] + 0.5, "#555555", ":", linewidth=0.9)
        label = f"bound {online_bound:#.4g}"
        axes.annotate(label, (online_bound, online[0] - 1), (3, 0), color="#555555", **_BESIDE)
    left, right = axes.get_xlim()
    axes.set_xlim(left, right + 0.16 * (right - left))
    axes.xaxis.set_major_locator(MaxNLocator("auto", steps=[1, 2, 5, 10]))
    axes.set_xlabel("Gap to the offline optimum (%)" if field == "gap" else MEAN_TEC)
    return figure


def causes(rows: Rows, short: Names) -> Figure:
    """Each scheme's mean TEC as a stack of its causes."""
    by_cause = {
        cause: [(row["tec_by_cause"] or {}).get(cause, 0) for row in rows.values()]
        for cause in CAUSES | NETWORK_CAUSES
    }
    shown = [cause for cause, widths in by_cause.items() if cause in CAUSES or any(widths)]
    figure, axes, places = _by_scheme(rows, short, legend_in=0.175 * -(-len(shown) // 3))
    left = np.zeros(len(rows))
    for colour, (cause, label) in zip(
        _CAUSE_COLOURS, (CAUSES | NETWORK_CAUSES).items(), strict=True
    ):
        if cause in shown:
            axes.barh(list(places.values()), by_cause[cause], 0.7, left, color=colour, label=label)
            left += by_cause[cause]
    if unknown := {places[a]: row["tec"] for a, row in rows.items() if not row["tec_by_cause"]}:
        axes.barh(list(unknown), list(unknown.values()), 0.7, color="#CCCCCC", label="Not recorded")
    axes.set_xlabel(MEAN_TEC)
    axes.set_xlim(0, 1.03 * max(row["tec"] for row in rows.values()) or 1)
    figure.legend(loc="outside upper center", ncols=3, columnspacing=1, handlelength=1)
    return figure


def sweep(
    parameter: str, points: Sequence[tuple[Any, Rows]], short: Names, field: str = "tec"
) -> Figure:
    """Mean `tec` or `cache_changes` against a parameter, with a band for each interval."""
    is_numeric = all(isinstance(value, int | float) for value, _ in points)
    points = sorted(points, key=lambda point: point[0]) if is_numeric else points
    kinds = {agent: row for _, rows in points for agent, row in rows.items()}
    agents = sorted(kinds, key=lambda agent: kinds[agent]["own"])
    first_own = next((agent for agent in agents if kinds[agent]["own"]), None)
    columns = 3 if max(len(short(agent)) for agent in agents) <= 15 else 2
    figure = new_figure(COLUMN_IN, 2.4 + 0.14 * -(-len(agents) // columns), _FONT)
    axes = figure.subplots()
    for index, agent in enumerate(agents):
        xs = [x if is_numeric else plot_text(str(x)) for x, rows in points if agent in rows]
        scored = [rows[agent] for _, rows in points if agent in rows]
        style = _line_style(index, kinds[agent], agent == first_own)
        axes.plot(xs, [row[field] for row in scored], label=f" {plot_text(short(agent))}", **style)
        low, high = zip(
            *(row.get(f"{field}_interval") or [row[field]] * 2 for row in scored), strict=True
        )
        axes.fill_between(xs, low, high, color=style["color"], alpha=0.15, linewidth=0)
    if all(isinstance(value, int) for value, _ in points):
        axes.xaxis.set_major_locator(MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10]))
    axes.set(xlabel=PARAMETERS[parameter], ylabel=_AXES[field])
    if len({row["sees_future"] for row in kinds.values()}) > 1:
        axes.set_title("Dashed schemes see the future", loc="right", fontsize=_FONT - 2, pad=2)
    figure.legend(loc="outside upper center", ncols=columns, columnspacing=0.6, handletextpad=0.1)
    return figure


def _line_style(index: int, row: Mapping[str, Any], is_first_own: bool) -> dict[str, Any]:
    """The user's schemes are thicker, and the first of them has a colour to itself."""
    others = [colour for colour in COLOURS if colour != _OWN]
    return {
        "color": _OWN if is_first_own else others[index % len(others)],
        "linestyle": "--" if row["sees_future"] else "-",
        "linewidth": 2 if row["own"] else 0.9,
        "marker": MARKERS[index % len(MARKERS)],
        "markersize": 4.5 if row["own"] else 3,
    }


def _by_scheme(
    rows: Rows, short: Names, legend_in: float = 0
) -> tuple[Figure, Any, dict[str, int]]:
    """Axes with a row per scheme under a heading per kind, and each scheme's place on them."""
    labels: list[tuple[str, dict[str, Any]]] = []
    places = {}
    for heading, sees_future in (("Sees the future", True), ("Online", False)):
        agents = [agent for agent, row in rows.items() if row["sees_future"] == sees_future]
        labels += [(heading, {"style": "italic", "color": "#555555"})] * bool(agents)
        for agent in agents:
            places[agent] = len(labels)
            style = {"weight": "bold", "color": _OWN} if rows[agent]["own"] else {}
            labels.append((plot_text(short(agent)), style))
    figure = new_figure(COLUMN_IN, 0.55 + legend_in + _ROW_IN * len(labels), _FONT)
    axes = figure.subplots()
    axes.set_yticks(range(len(labels)), [text for text, _ in labels])
    for label, (_, style) in zip(axes.get_yticklabels(), labels, strict=True):
        label.set(**style)
    for agent in (agent for agent in places if rows[agent]["own"]):
        axes.axhspan(places[agent] - 0.5, places[agent] + 0.5, color=_OWN, alpha=0.1, linewidth=0)
    axes.set_ylim(len(labels) - 0.4, -0.5)
    axes.tick_params(axis="y", length=0)
    axes.grid(False, axis="y")
    axes.set_axisbelow(True)
    return figure, axes, places
