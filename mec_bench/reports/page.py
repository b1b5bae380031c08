"""The self-contained HTML report."""

import base64
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import jinja2
from matplotlib.figure import Figure

from mec_bench.reports.tables import Table
from mec_bench.runs.episodes import Record
from mec_bench.runs.schemes import BUILT_IN, OFFLINE_OPTIMUM
from mec_gym.base.text import plot_text, printable
from mec_gym.drawing.palette import COLOURS, MARKERS
from mec_gym.drawing.style import figure_bytes, new_figure
from mec_gym.drawing.timeline import draw_timelines

MAX_TIMELINES = 12
_AGENTS_PER_TIMELINE = 2


def html_report(
    run: Mapping[str, Any],
    summary: Mapping[str, Any],
    records: Sequence[Record],
    tables: Sequence[Table],
) -> str:
    """The page, given one table per scenario followed by those across scenarios."""
    settings, scenarios = run["settings"]["scenarios"], summary["scenarios"]
    timelines = {(each.scenario, each.agent): each.timeline for each in records if each.timeline}
    sections = [
        {
            "name": name,
            "table": table,
            "parameters": settings[name]["parameters"],
            "timeline": _timeline(name, scenarios[name], timelines)
            if index < MAX_TIMELINES
            else None,
        }
        for index, (name, table) in enumerate(zip(scenarios, tables, strict=False))
    ]
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("mec_bench.reports", "."),
        autoescape=True,
        finalize=lambda value: printable(value) if type(value) is str else value,
    )
    return environment.get_template("report.html.jinja").render(
        run=run,
        overviews=tables[len(sections) :][::-1],
        sweeps=[_embedded(figure) for figure in sweep_figures(settings, scenarios)],
        sections=sections,
    )


def sweep_figures(settings: Mapping[str, Any], scenarios: Mapping[str, Any]) -> Iterator[Figure]:
    """TEC against the last swept parameter, once for each choice of the others."""
    groups: dict[tuple[str, str], list[tuple[Any, Any]]] = defaultdict(list)
    for name, setting in settings.items():
        if setting["swept"]:
            *fixed, (parameter, value) = setting["swept"].items()
            title = ", ".join([setting["base"], *(f"{key}={each}" for key, each in fixed)])
            groups[title, parameter].append((value, scenarios[name]["agents"]))
    for (title, parameter), points in list(groups.items())[:MAX_TIMELINES]:
        is_numeric = all(isinstance(value, int | float) for value, _ in points)
        points = sorted(points, key=lambda point: point[0]) if is_numeric else points
        figure = new_figure(8.0, 4.0)
        axes = figure.subplots()
        for index, agent in enumerate(dict.fromkeys(name for _, rows in points for name in rows)):
            scored = [
                (x, rows[agent]) for x, rows in points if rows.get(agent, {}).get("tec") is not None
            ]
            if not scored:
                continue
            xs = [x if is_numeric else plot_text(str(x)) for x, _ in scored]
            colour, offline = COLOURS[index % len(COLOURS)], scored[0][1]["sees_future"]
            axes.plot(
                xs,
                [row["tec"] for _, row in scored],
                "--" if offline else "-",
                color=colour,
                marker=MARKERS[index % len(MARKERS)],
                markersize=4,
                label=f" {plot_text(agent)}",
            )
            low, high = zip(
                *(row["tec_interval"] or [row["tec"]] * 2 for _, row in scored), strict=True
            )
            axes.fill_between(xs, low, high, color=colour, alpha=0.15, linewidth=0)
        axes.set(xlabel=parameter, ylabel="Mean TEC")
        axes.set_title(plot_text(title), loc="left", fontsize=9)
        figure.legend(loc="outside right upper")
        yield figure


def _timeline(
    name: str, scenario: Mapping[str, Any], timelines: Mapping[tuple[str, str], Any]
) -> str | None:
    """The user's agents, or else the best online one, beside the optimum."""
    drawable = [agent for agent in scenario["agents"] if (name, agent) in timelines]
    own = [agent for agent in drawable if agent not in BUILT_IN]
    online = [agent for agent in drawable if not scenario["agents"][agent]["sees_future"]]
    shown = {
        agent: timelines[name, agent]
        for agent in own[:_AGENTS_PER_TIMELINE] or online[:1] or drawable[-1:]
        if agent != OFFLINE_OPTIMUM
    }
    if (name, OFFLINE_OPTIMUM) in timelines:
        proven = (scenario["optimum"] or {}).get("proven")
        label = OFFLINE_OPTIMUM if proven else "best offline plan (not proven optimal)"
        shown[label] = timelines[name, OFFLINE_OPTIMUM]
    return _embedded(draw_timelines(shown)) if shown else None


def _embedded(figure: Figure) -> str:
    return "data:image/png;base64," + base64.b64encode(figure_bytes(figure, "png", 130)).decode()
