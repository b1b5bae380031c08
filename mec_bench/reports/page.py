"""The report: a self-contained page, and its tables and figures as files."""

import base64
import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import jinja2
from matplotlib.figure import Figure

from baselines.schemes import OFFLINE_OPTIMUM
from mec_bench.reports import figures
from mec_bench.reports.cells import Row, off_the_scale, short_names
from mec_bench.reports.latex import latex
from mec_bench.reports.summary_tables import SummaryTables
from mec_bench.runs.records import Record
from mec_gym.core.drawing.style import COLUMN_IN, save_png_and_pdf
from mec_gym.core.files import write_file
from mec_gym.core.models import MODELS, Model
from mec_gym.core.text import printable

MAX_DRAWN = 12  # scenarios with figures of their own, and sweeps
_TIMELINE_AGENTS = 2


class Picture(NamedTuple):
    """A figure that was saved, as the page shows it."""

    file: str  # without its ending
    caption: str
    source: str


class Report:
    """One run's report, to be written into a folder."""

    def __init__(self, folder: Path, run: Row, summary: Row, records: Sequence[Record]) -> None:
        self._folder, self._run, self._summary = folder, run, summary
        self._settings, self._scenarios = run["settings"]["scenarios"], summary["scenarios"]
        self._timelines = {(r.scenario, r.agent): r.timeline for r in records if r.timeline}
        agents = dict.fromkeys(a for each in self._settings.values() for a in each["agents"])
        bases, paths = [each["base"] for each in self._settings.values()], run["settings"]["paths"]
        self._bases = short_names(bases, paths)
        self._names = {  # A scenario's name is its base, followed by its swept values.
            name: name.replace(base, self._bases[base], 1)
            for name, base in zip(self._settings, bases, strict=True)
        } | short_names(agents, paths)
        self._tables = SummaryTables(summary, self._settings, self._names)
        shown = (agent for each in self._scenarios.values() for agent in each["agents"])
        self._styles = figures.scheme_styles(shown, self._tables.own)
        self._files: set[str] = set()

    def write(self) -> None:
        """Write report.html, tables.md, tables.tex and the folder figures."""
        opening, sweeps = self._opening(), list(self._sweeps())
        sections = [self._section(name, at < MAX_DRAWN) for at, name in enumerate(self._scenarios)]
        standings, across = self._tables.standings(), self._tables.across()
        listed = [table for each in sections for table in (each["costs"], *each["more"])]
        listed = [*listed, *across, *filter(None, [standings])]
        write_file(self._folder / "tables.md", "\n".join(table.markdown() for table in listed))
        write_file(self._folder / "tables.tex", latex(listed))
        loader = jinja2.PackageLoader("mec_bench.reports", ".")
        environment = jinja2.Environment(loader=loader, autoescape=True)
        environment.finalize = lambda value: printable(value) if type(value) is str else value
        page = environment.get_template("report.html.jinja").render(
            run=self._run,
            opening=[*filter(None, [opening]), *sweeps],
            overviews=[*filter(None, [standings]), *reversed(across)],
            sections=sections,
            models=dict.fromkeys(each["model"] for each in self._settings.values()),
            shortened={name: short for name, short in self._names.items() if name != short},
        )
        write_file(self._folder / "report.html", page)

    def _opening(self) -> Picture | None:
        names, rows = self._summary["ranking"]["scenarios"], self._summary["ranking"]["agents"]
        if len(names) == 1:
            return self._ranking(names[0], "ranking")
        if not (rows := _scored(rows, "gap")):
            return None
        where = f"all {len(names)} scenarios"
        if len(names) < len(self._scenarios):
            where = f"{', '.join(map(self._tables.short, names))}, where all of yours were scored"
        caption = f"Ranking over {where}: the geometric mean of 1 + gap, less 1."
        proven = self._tables.is_proven(names)
        figure = figures.gap_ranking(rows, self._labels(names), self._styles, proven)
        return self._saved(figure, "ranking", caption)

    def _ranking(self, name: str, file: str) -> Picture | None:
        scenario = self._scenarios[name]
        if not (rows := _scored(scenario["agents"])):
            return None
        figure = figures.tec_ranking(rows, self._labels([name]), self._styles, scenario)
        return self._saved(figure, file, f"Ranking on {self._tables.short(name)}.")

    def _model(self, scenario: str) -> Model:
        return MODELS[self._settings[scenario]["model"]]

    def _labels(self, scenarios: Sequence[str]) -> figures.Names:
        return partial(self._tables.label, scenarios=scenarios)

    def _section(self, name: str, is_drawn: bool) -> dict[str, Any]:
        tables = self._tables
        more = [tables.regrets(name), tables.wins(name), tables.details(name)]
        return {
            "name": tables.short(name),
            "costs": tables.costs(name),
            "more": list(filter(None, more)),
            "pictures": list(filter(None, self._pictures(name))) if is_drawn else [],
            "parameters": self._settings[name]["parameters"],
        }

    def _pictures(self, name: str) -> Iterator[Picture | None]:
        short, rows = self._tables.short, _scored(self._scenarios[name]["agents"])
        if self._summary["ranking"]["scenarios"] != [name]:
            yield self._ranking(name, f"ranking-{short(name)}")
        label, model = self._labels([name]), self._model(name)
        if rows:
            figure = figures.causes(rows, label, model.causes)
            yield self._saved(figure, f"causes-{short(name)}", "Cost by cause.")
        if agents := {label(agent): agent for agent in self._timeline_agents(name)}:
            lines = {shown: self._timelines[name, agent] for shown, agent in agents.items()}
            figure, caption = model.draw_timelines(lines, COLUMN_IN)
            figures.restyle_totals(figure, [self._styles[agent] for agent in agents.values()])
            yield self._saved(figure, f"timeline-{short(name)}", caption)

    def _timeline_agents(self, name: str) -> list[str]:
        """The user's agents, or else the best online one, beside the optimum."""
        scenario = self._scenarios[name]
        drawable = [agent for agent in scenario["agents"] if (name, agent) in self._timelines]
        own = [agent for agent in drawable if agent in self._tables.own][:_TIMELINE_AGENTS]
        online = [agent for agent in drawable if not scenario["agents"][agent]["sees_future"]]
        optimum = [OFFLINE_OPTIMUM] if (name, OFFLINE_OPTIMUM) in self._timelines else []
        return [*(own or online[:1] or drawable[-1:]), *optimum]

    def _sweeps(self) -> Iterator[Picture]:
        """Scores against the last swept parameter, once for each choice of the others."""
        groups: dict[tuple[str, str], dict[str, figures.Point]] = defaultdict(dict)
        for name, setting in self._settings.items():
            if setting["swept"] and (rows := _scored(self._scenarios[name]["agents"])):
                *fixed, (parameter, value) = setting["swept"].items()
                title = ", ".join([self._bases[setting["base"]], *(f"{k}={v}" for k, v in fixed)])
                optimum = self._scenarios[name]["optimum"]
                rows = {a: _with_shares(row, setting["users"]) for a, row in rows.items()}
                groups[title, parameter][name] = figures.Point(value, rows, optimum)
        for (title, parameter), group in list(groups.items())[:MAX_DRAWN]:
            points, label = list(group.values()), self._labels(list(group))
            for field, (prefix, axis) in _swept_scores(self._model(next(iter(group)))).items():
                if field == "tec" or any(r[field] for each in points for r in each.rows.values()):
                    figure = figures.sweep(parameter, points, label, self._styles, field, axis)
                    caption = f"{title}: {axis[0].lower()}{axis[1:]} against the swept parameter."
                    yield self._saved(figure, f"{prefix}-{title}-{parameter}", caption)

    def _saved(self, figure: Figure, name: str, caption: str) -> Picture:
        stem = file = re.sub(r"[^a-z0-9_]+", "-", name.lower()).strip("-")[:100]
        while file in self._files:
            file = f"{stem}-{len(self._files)}" if file == stem else f"{file}-1"
        self._files.add(file)
        png = save_png_and_pdf(figure, self._folder / "figures" / file)
        source = f"data:image/png;base64,{base64.b64encode(png).decode()}"
        return Picture(f"figures/{file}", caption, source)


def _swept_scores(model: Model) -> dict[str, tuple[str, str]]:
    """What a sweep draws: by field, how the file's name starts and the label of the axis."""
    per_user = {"user_tec": ("per-user", "Mean TEC per user")} if model.has_users else {}
    return {
        "tec": ("sweep", figures.MEAN_TEC),
        **per_user,
        "delay_s": ("delay", "Mean total delay (s)"),
        "energy_j": ("energy", "Mean total energy (J)"),
        "hit_rate": ("hits", "Hit rate of offloaded tasks"),
        **{key: (s.sweep_file, s.label) for key, s in model.scores.items() if s.sweep_file},
    }


def _with_shares(row: Row, users: int) -> Row:
    """Add the cost per user. A scheme that never offloads has no hit rate."""
    interval = row["tec_interval"] and [end / users for end in row["tec_interval"]]
    hit_rate = row["hit_rate"] if row["offload_share"] else None
    per_user = {"user_tec": row["tec"] / users, "user_tec_interval": interval}
    return {**row, **per_user, "hit_rate": hit_rate}


def _scored(rows: figures.Rows, field: str = "tec") -> figures.Rows:
    far = off_the_scale(rows, field)
    return {a: row for a, row in rows.items() if row[field] is not None and a not in far}
