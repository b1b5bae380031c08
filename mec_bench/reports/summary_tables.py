"""The summary's numbers as tables."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

from mec_bench.reports.tables import Table
from mec_bench.runs.schemes import OFFLINE_OPTIMUM

Row = Mapping[str, Any]

UNPROVEN = (
    "The optimum is not proven, so each gap is a range: "
    "from the best plan found to the certified lower bound."
)
TOO_GOOD = (
    "clearly beats the online optimum, which no online policy can: "
    "check that it does not see the future, and was not trained on these seeds."
)


def scenario_table(name: str, scenario: Row, setting: Row, detailed: bool) -> Table:
    """One row per scheme. `detailed` adds the gaps' intervals and the time per decision."""
    proven = not scenario["optimum"] or scenario["optimum"]["proven"]
    lookahead = setting["parameters"]["lookahead"]
    columns: dict[str, Callable[[Row], str]] = {
        "TEC": lambda row: _amount(row["tec"]),
        "95% interval": lambda row: _range(row["tec_interval"], _amount),
        "Gap to optimum": lambda row: _gap(row, proven),
    }
    if detailed:
        columns["Gap's interval"] = lambda row: _range(row["gap_interval"], _percent)
    if scenario["online_optimum"] is not None:
        columns["Gap to online"] = lambda row: _percent(row["online_gap"])
        if detailed:
            columns["Online gap's interval"] = lambda row: _range(
                row["online_gap_interval"], _percent
            )
    columns |= {
        "Delay (s)": lambda row: _amount(row["delay_s"]),
        "Energy (J)": lambda row: _amount(row["energy_j"]),
        "Offload share": lambda row: _share(row["offload_share"]),
        "Hit rate": lambda row: _share(row["hit_rate"] if row["offload_share"] else None),
    }
    if detailed:
        columns["µs per decision"] = lambda row: f"{1e6 * row['decision_s']:,.1f}"
    if lookahead or not detailed:
        columns["Sees future"] = _sight

    def cells(agent: str, row: Row) -> list[str]:
        if row["tec"] is None:
            state = f"{row['failed']} failed" if row["failed"] else "unfinished"
            return [agent, state, *["-"] * (len(columns) - 1)]
        return [_label(agent, proven), *(show(row) for show in columns.values())]

    episodes, first = scenario["episodes"], scenario["first_seed"]
    played = f"{episodes} episodes" if episodes > 1 else "1 episode"
    if "instances" not in setting["parameters"]:
        played += (
            f", seeds {first} to {first + episodes - 1}" if episodes > 1 else f", seed {first}"
        )
    played += f", lookahead {lookahead}" if lookahead else ""
    notes = [] if proven else [UNPROVEN]
    if isinstance(setting["drawn"], list):
        notes.append(f"Drawn rather than measured: {', '.join(map(str, setting['drawn']))}.")
    notes += [f"{agent} is left out: {why}." for agent, why in scenario["skipped"].items()]
    for agent, row in scenario["agents"].items():
        if row["failed"]:
            notes.append(
                f"{agent} failed on {row['failed']} of {episodes}, first at {row['error']}"
            )
        if row["invalid_actions"]:
            notes.append(f"{agent} chose {row['invalid_actions']:,} masked action(s).")
        if row["repairs"]:
            notes.append(f"{agent} had {row['repairs']:,} placement(s) inside the mask repaired.")
        if row["beats_online_optimum"]:
            notes.append(f"{agent} {TOO_GOOD}")
    return Table(
        f"{name}: {played}", ["Scheme", *columns], _sections(scenario["agents"], cells), notes
    )


def aggregate_table(summary: Row) -> Table:
    """Each scheme's gap in every scenario, and overall."""
    scenarios = summary["scenarios"]
    proven = {
        name: not each["optimum"] or each["optimum"]["proven"] for name, each in scenarios.items()
    }
    all_proven = all(proven.values())

    def cell(name: str, agent: str) -> str:
        row = scenarios[name]["agents"].get(agent)
        if row is None:
            return "-"
        return "failed" if row["failed"] else _gap(row, proven[name])

    def cells(agent: str, row: Row) -> list[str]:
        overall = [_gap(row, all_proven), _range(row["gap_interval"], _percent)]
        return [_label(agent, all_proven), *overall, *(cell(name, agent) for name in scenarios)]

    notes = [
        "Overall is the geometric mean of TEC over the optimum's, for schemes scored everywhere."
    ]
    return Table(
        "Gap to the offline optimum",
        ["Scheme", "Overall", "95% interval", *scenarios],
        _sections(summary["aggregate"], cells),
        notes + [UNPROVEN] * (not all_proven),
    )


def training_table(summary: Row) -> Table:
    """The spread among agents that differ only in their training seed."""
    fields = ("mean", "deviation", "best", "worst")
    rows = [
        [row["scenario"], ", ".join(row["agents"]), *(_amount(row[field]) for field in fields)]
        for row in summary["training_seeds"]
    ]
    header = ["Scenario", "Agents", "Mean", "Standard deviation", "Best", "Worst"]
    return Table("TEC over training seeds", header, [("", rows)], text_columns=2)


def _sections(
    rows: Mapping[str, Row], cells: Callable[[str, Row], list[str]]
) -> list[tuple[str, list[list[str]]]]:
    sections = [
        (heading, [cells(name, row) for name, row in rows.items() if row["sees_future"] == sees])
        for heading, sees in (("Sees the future", True), ("Online", False))
    ]
    return [section for section in sections if section[1]]


def _sight(row: Row) -> str:
    return "yes" if row["sees_future"] else f"next {row['lookahead']}" if row["lookahead"] else "no"


def _label(agent: str, proven: bool) -> str:
    return f"{agent} (not proven)" if agent == OFFLINE_OPTIMUM and not proven else agent


def _gap(row: Row, proven: bool) -> str:
    if proven or row["gap"] is None or row["gap_at_most"] is None:
        return _percent(row["gap"] if proven else None)
    return _range([row["gap"], row["gap_at_most"]], _percent)


def _amount(value: float) -> str:
    return f"{value:.2f}" if 0.1 <= value < 1e6 or value == 0 else f"{value:.3g}"


def _percent(value: float | None) -> str:
    return "-" if value is None else f"{value:z.1%}"


def _share(value: float | None) -> str:
    return "-" if value is None else f"{value:.2f}"


def _range(ends: Sequence[float] | None, show: Callable[[float], str]) -> str:
    return "-" if ends is None else f"{show(ends[0]).rstrip('%')} to {show(ends[1])}"
