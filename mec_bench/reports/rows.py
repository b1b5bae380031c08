"""Results as flat rows, for CSV files and data frames."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import fields
from typing import Any

from mec_bench.reports.cells import is_of_network
from mec_bench.reports.labels import CAUSES, NETWORK_CAUSES
from mec_bench.runs.episodes import NETWORK_SCORES, Record
from mec_gym.base.files import FilePath
from mec_gym.base.text import write_csv

_SUMMARY_COLUMNS = (
    *("sees_future", "episodes", "failed", "tec", "tec_interval", "gap", "gap_at_most"),
    *("gap_interval", "online_gap", "online_gap_interval", "delay_s", "energy_j"),
    *("offload_share", "hit_rate", "invalid_actions", "decision_s"),
    *(
        "reads_ahead",
        "repairs",
        "beats_online_optimum",
        "tec_iqm",
        "running_s",
        "online_gap_at_most",
    ),
)
_EPISODE_COLUMNS = [
    f.name
    for f in fields(Record)
    if f.name not in ("timeline", "tec_by_cause", "regret", *NETWORK_SCORES)
]


def summary_rows(settings: Mapping[str, Any], summary: Mapping[str, Any]) -> list[dict[str, Any]]:
    """One per scenario and scheme."""
    rows, swept, has_networks = [], _swept(settings), _has_networks(summary)
    for name, scenario in summary["scenarios"].items():
        proven = (scenario["optimum"] or {}).get("proven")
        for agent, values in scenario["agents"].items():
            row = {"scenario": name, "agent": agent, "optimum_proven": proven}
            for column in _SUMMARY_COLUMNS:
                if (stem := column.removesuffix("_interval")) == column:
                    row[column] = values[column]
                else:
                    row[f"{stem}_low"], row[f"{stem}_high"] = values[column] or (None, None)
            row["online_bound"] = (scenario["online_bound"] or {}).get("tec")
            row |= _regrets(values["regret"], "gap")
            row |= _causes(values["tec_by_cause"], CAUSES)
            rows.append(row | (_of_networks(values) if has_networks else {}) | swept[name])
    return rows


def episode_rows(
    settings: Mapping[str, Any], summary: Mapping[str, Any], records: Sequence[Record]
) -> list[dict[str, Any]]:
    """One per record, but for those of agents that are not applicable."""
    swept, has_networks = _swept(settings), _has_networks(summary)
    return [
        {column: getattr(record, column) for column in _EPISODE_COLUMNS}
        | _causes(record.tec_by_cause, CAUSES)
        | _regrets(record.regret, "expected")
        | (_of_networks(vars(record)) if has_networks else {})
        | swept[record.scenario]
        for record in records
        if record.agent not in summary["scenarios"][record.scenario]["skipped"]
    ]


def write_rows(path: FilePath, rows: list[dict[str, Any]]) -> None:
    """As CSV."""
    write_csv(path, rows[0] if rows else ["scenario", "agent"], (row.values() for row in rows))


def _causes(by_cause: Mapping[str, float] | None, causes: Iterable[str]) -> dict[str, Any]:
    return {f"tec_{cause}": (by_cause or {}).get(cause) for cause in causes}


def _has_networks(summary: Mapping[str, Any]) -> bool:
    return any(is_of_network(each["agents"]) for each in summary["scenarios"].values())


def _of_networks(values: Mapping[str, Any]) -> dict[str, Any]:
    scores = {name: values.get(name) for name in NETWORK_SCORES}
    return scores | _causes(values.get("tec_by_cause"), NETWORK_CAUSES)


def _regrets(regret: Mapping[str, Any] | None, total: str) -> dict[str, float | None]:
    return {f"regret_{key}": (regret or {}).get(key) for key in ("offloading", "caching", total)}


def _swept(settings: Mapping[str, Any]) -> dict[str, dict[str, Any]]:
    """Per scenario, its value of every parameter that any scenario sweeps."""
    names = dict.fromkeys(name for setting in settings.values() for name in setting["swept"])
    return {
        label: {name: setting["swept"].get(name, setting["parameters"].get(name)) for name in names}
        for label, setting in settings.items()
    }
