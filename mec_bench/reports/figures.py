"""The report's figures, each as wide as one column of a two-column page."""

import math
import textwrap
from collections.abc import Callable, Iterable, Mapping, Sequence
from itertools import cycle
from typing import Any, NamedTuple

import numpy as np
from matplotlib.figure import Figure
from matplotlib.text import Text
from matplotlib.ticker import MaxNLocator

from baselines.schemes import OFFLINE_OPTIMUM
from mec_bench.reports.cells import LONGEST_NAME, Row, as_amount, as_gap
from mec_gym.core.drawing.palette import COLOURS, SCHEME_STYLES
from mec_gym.core.drawing.style import COLUMN_IN, new_figure
from mec_gym.core.models import parameter_labels
from mec_gym.core.text import plot_text, printable
from mec_gym.model.evaluation import CAUSES

Rows = Mapping[str, Row]  # by agent, those that see the future first
Names = Callable[[str], str]
Styles = Mapping[str, Mapping[str, Any]]  # by agent, its colour and marker

MEAN_TEC = "Mean total cost (TEC)"
_FONT, _ROW_IN, _TITLE_CHARS = 8, 0.155, 50
_BESIDE = {"textcoords": "offset points", "va": "center_baseline", "fontsize": _FONT - 2}
_OWN, _GREY = COLOURS[1], "#555555"
_CAUSE_COLOURS = (*COLOURS[:6], "#F0E442", "#882255", "#999999", "#000000", "#332288")
_BOUND: dict[str, Any] = {"color": _GREY, "linestyle": "-.", "linewidth": 0.8}
_HATCHED = {"facecolor": "#EEEEEE", "edgecolor": "#BBBBBB", "hatch": "/////", "linewidth": 0}
_RANGE: dict[str, Any] = {"label": " Range of the optimum", "zorder": 0, **_HATCHED}


class Point(NamedTuple):
    """One value of a swept parameter, with its scored rows and its offline optimum."""

    value: Any
    rows: Rows
    optimum: Row | None


def scheme_styles(agents: Iterable[str], own: Sequence[str]) -> Styles:
    """A style per scheme for a whole report. The user's first scheme has a colour to itself."""
    ordered = dict.fromkeys([OFFLINE_OPTIMUM, *sorted(agents, key=own.__contains__)])
    others = cycle(style for style in SCHEME_STYLES if style["color"] != _OWN)
    return {agent: SCHEME_STYLES[1] if agent in own[:1] else next(others) for agent in ordered}


def tec_ranking(rows: Rows, short: Names, styles: Styles, scenario: Row) -> Figure:
    """Each scheme's mean TEC with its interval, and the scenario's bounds."""
    optimum = scenario["optimum"]
    is_unproven = optimum and not optimum["proven"] and optimum["lower_bound"] is not None
    figure, axes, places = _by_scheme(rows, short, legend_in=0.2 if is_unproven else 0)
    for agent, row in rows.items():
        text = f"{row['tec']:#.4g}".rstrip(".")
        _draw_score(axes, places[agent], [row["tec"]], row["tec_interval"], text, styles[agent])
    if is_unproven:
        bound = optimum["lower_bound"]
        axes.use_sticky_edges = False
        axes.axvline(bound, label=f" Lower bound {as_amount(bound)}", **_BOUND)
        axes.axvspan(bound, optimum["tec"], **_RANGE)
        figure.legend(loc="outside upper center", ncols=2, handletextpad=0.1)
    online = [places[agent] for agent, row in rows.items() if not row["sees_future"]]
    if online and scenario["online_bound"]:
        bound = scenario["online_bound"]["tec"]
        axes.vlines(bound, online[0] - 1.3, online[-1] + 0.5, _GREY, ":", linewidth=0.9)
        label = f"online bound {bound:#.4g}"
        axes.annotate(label, (bound, online[0] - 1), (3, 0), color=_GREY, **_BESIDE)
    _finish_ranking(axes, MEAN_TEC, room=0.16)
    return figure


def gap_ranking(rows: Rows, short: Names, styles: Styles, proven: bool) -> Figure:
    """Each scheme's gap with its interval. The gap is a range if an optimum is not proven."""
    figure, axes, places = _by_scheme(rows, short, legend_in=0 if proven else 0.25)
    for agent, row in rows.items():
        ends = [100 * row[end] for end in ("gap", "gap_at_most") if row[end] is not None]
        interval = row["gap_interval"] and [100 * end for end in row["gap_interval"]]
        _draw_score(axes, places[agent], ends, interval, as_gap(row, proven), styles[agent])
    if not proven:
        title = "The optimum is not proven. A bar's ends are the gap to the\n"
        title += "best plan found, and the gap to the lower bound."
        axes.set_title(title, loc="right", fontsize=_FONT - 2)
    _finish_ranking(axes, "Gap to the offline optimum (%)", room=0.16 if proven else 0.5)
    return figure


def _draw_score(
    axes: Any, place: int, ends: list[float], interval: list[float] | None, text: str, style: Row
) -> None:
    """One value, or a bar between the two ends of a range, on the thin line of its interval."""
    low, high = interval or (ends[0], ends[-1])
    axes.plot([low, high], [place] * 2, "|-", color=style["color"], linewidth=0.7, markersize=4)
    axes.plot(ends, [place] * len(ends), linewidth=2.2, markersize=4, **style)
    axes.annotate(text, (max(high, *ends), place), (4, 0), **_BESIDE)


def _finish_ranking(axes: Any, label: str, room: float) -> None:
    """Label the axis, and lengthen it by the share `room` for the numbers beside the marks."""
    left, right = axes.get_xlim()
    axes.set_xlim(left, right + room * (right - left))
    axes.xaxis.set_major_locator(MaxNLocator("auto", steps=[1, 2, 5, 10]))
    axes.set_xlabel(label)


def causes(rows: Rows, short: Names, labels: Mapping[str, str]) -> Figure:
    """Each scheme's mean TEC as a stack of its causes."""
    recorded = [row["tec_by_cause"] or {} for row in rows.values()]
    by_cause = {cause: [each.get(cause, 0) for each in recorded] for cause in labels}
    shown = [cause for cause, widths in by_cause.items() if cause in CAUSES or any(widths)]
    figure, axes, places = _by_scheme(rows, short, legend_in=0.175 * math.ceil(len(shown) / 3))
    ends = np.zeros((2, len(rows)))  # Negative causes stack to the left of 0.
    for colour, (cause, label) in zip(cycle(_CAUSE_COLOURS), labels.items()):
        if cause in shown:
            widths = np.array(by_cause[cause])
            side = (widths >= 0).astype(int), np.arange(len(rows))
            axes.barh(list(places.values()), widths, 0.7, ends[side], color=colour, label=label)
            ends[side] += widths
    totals = [row["tec"] for row in rows.values()]
    if ends[0].any():
        axes.plot(totals, list(places.values()), "k|", label="Total")
    if unknown := {places[a]: row["tec"] for a, row in rows.items() if not row["tec_by_cause"]}:
        axes.barh(list(unknown), list(unknown.values()), 0.7, color="#CCCCCC", label="Not recorded")
    axes.set_xlabel(MEAN_TEC)
    left, right = ends.min(), max(ends.max(), *totals)
    axes.set_xlim(1.03 * left, 1.03 * right or (0 if left else 1))
    figure.legend(loc="outside upper center", ncols=3, columnspacing=1, handlelength=1)
    return figure


def sweep(
    parameter: str, points: Sequence[Point], short: Names, styles: Styles, field: str, label: str
) -> Figure:
    """The mean of a score against a parameter, with a band for each interval."""
    if all(isinstance(point.value, int | float) for point in points):
        points = sorted(points, key=lambda point: point.value)
    else:
        points = [point._replace(value=plot_text(str(point.value))) for point in points]
    kinds = {a: row for point in points for a, row in point.rows.items() if row[field] is not None}
    figure = new_figure(COLUMN_IN, 2.4, _FONT)
    axes = figure.subplots()
    for agent in (agent for agent in styles if agent in kinds):
        own = [each for each in points if each.rows.get(agent, {}).get(field) is not None]
        xs, scored = [point.value for point in own], [point.rows[agent] for point in own]
        style = {**styles[agent], **_line_style(kinds[agent])}
        axes.plot(xs, [row[field] for row in scored], label=legend_label(short(agent)), **style)
        ends = [row.get(f"{field}_interval") or [row[field]] * 2 for row in scored]
        axes.fill_between(xs, *np.transpose(ends), color=style["color"], alpha=0.15, linewidth=0)
    if any(point.optimum and not point.optimum["proven"] for point in points):
        _draw_what_is_proven(axes, points, field, styles[OFFLINE_OPTIMUM]["color"])
    if all(isinstance(point.value, int) for point in points):
        axes.xaxis.set_major_locator(MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10]))
    axes.set(xlabel=parameter_labels().get(parameter, plot_text(parameter)), ylabel=label)
    if len({row["sees_future"] for row in kinds.values()}) > 1:
        axes.set_title("Dashed schemes see the future", loc="right", fontsize=_FONT - 2, pad=2)
    labels = axes.get_legend_handles_labels()[1]
    lines = "\n".join(labels).splitlines()
    columns = 3 if max(map(len, lines)) <= 16 else 2
    figure.set_figheight(2.4 + 0.14 * math.ceil(len(lines) / columns))
    figure.legend(loc="outside upper center", ncols=columns, columnspacing=0.6, handletextpad=0.1)
    return figure


def _draw_what_is_proven(axes: Any, points: Sequence[Point], field: str, colour: str) -> None:
    """Ring the solver's proven points. On an axis of TEC, draw the optimum's bound and range."""
    optima = [(point, point.optimum) for point in points if point.optimum]
    if proven := [
        (point.value, point.rows[OFFLINE_OPTIMUM][field])
        for point, optimum in optima
        if optimum["proven"] and point.rows.get(OFFLINE_OPTIMUM, {}).get(field) is not None
    ]:
        ring = {"color": colour, "fillstyle": "none", "markersize": 7, "markeredgewidth": 0.6}
        axes.plot(*zip(*proven, strict=True), "o", label=" Proven optimal", **ring)
    ranges = [(point.value, each["lower_bound"], each["tec"]) for point, each in optima]
    if field == "tec" and (ranges := [each for each in ranges if each[1] is not None]):
        xs, bounds, best = zip(*ranges, strict=True)
        marker = "_" if len(xs) == 1 else ""
        axes.plot(xs, bounds, marker=marker, label=" Lower bound", zorder=1, **_BOUND)
        axes.fill_between(xs, bounds, best, **_RANGE)


def restyle_totals(figure: Figure, styles: Sequence[Row]) -> None:
    """Give each line of a timeline's cumulative costs the colour and marker of its scheme."""
    totals = figure.axes[-1]
    for index, (line, style) in enumerate(zip(totals.lines, styles, strict=True)):
        # Each line's markers start at another place, so that equal costs do not hide them.
        line.set(markevery=(0.04 * index, 0.12), markersize=3.5, linewidth=1, **style)
    corner: Any = "lower left" if totals.get_ylim()[0] < 0 else "upper left"
    totals.legend(loc=corner, fontsize=_FONT - 1, frameon=False, borderaxespad=0)
    for text in figure.findobj(Text):  # The titles and the legend hold the schemes' names.
        lines = text.get_text().split("\n")
        if max(map(len, lines)) > _TITLE_CHARS:
            wrap = textwrap.TextWrapper(_TITLE_CHARS, break_long_words=False)
            text.set_text("\n".join(map(wrap.fill, lines)))


def legend_label(name: str) -> str:
    """It starts with a space, since Matplotlib hides a label that starts with an underscore."""
    return "\n".join(f" {line}" for line in _lines(name))


def _lines(name: str) -> list[str]:
    """A long name is broken into lines, and nothing of it is left out."""
    return [plot_text(line) for line in textwrap.wrap(printable(name), LONGEST_NAME) or [""]]


def _line_style(row: Row) -> dict[str, Any]:
    """The user's schemes are thicker."""
    return {
        "linestyle": "--" if row["sees_future"] else "-",
        "zorder": 2 + row["sees_future"],  # Dashes let an equal line show through.
        "linewidth": 2 if row["own"] else 0.9,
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
        labels += [(heading, {"style": "italic", "color": _GREY})] * bool(agents)
        for agent in agents:
            places[agent] = len(labels)
            style = {"weight": "bold", "color": _OWN} if rows[agent]["own"] else {}
            labels.append(("\n".join(_lines(short(agent))), style))
    tallest = max(len(text.splitlines()) for text, _ in labels)
    figure = new_figure(COLUMN_IN, 0.55 + legend_in + _ROW_IN * tallest * len(labels), _FONT)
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
