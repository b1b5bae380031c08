"""Results as flat rows, for CSV files and data frames."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import fields
from typing import Any

from mec_bench.runs.records import Record
from mec_gym.core.files import FilePath
from mec_gym.core.models import MODELS
from mec_gym.core.text import write_csv
from mec_gym.model.evaluation import CAUSES

_SUMMARY_COLUMNS = (
    *("sees_future", "episodes", "failed", "tec", "tec_interval", "gap", "gap_at_most"),
    *("gap_interval", "online_gap", "online_gap_interval", "delay_s", "energy_j"),
    *("offload_share", "hit_rate", "invalid_actions", "decision_s"),
    *("reads_ahead", "repairs", "beats_online_optimum", "tec_iqm", "running_s"),
    "online_gap_at_most",
)
_NOT_COLUMNS = ("timeline", "tec_by_cause", "regret", "fairness", "cache_changes", "scores")
_EPISODE_COLUMNS = [each.name for each in fields(Record) if each.name not in _NOT_COLUMNS]


def summary_rows(settings: Mapping[str, Any], summary: Mapping[str, Any]) -> list[dict[str, Any]]:
    """One per scenario and scheme."""
    rows, swept, (scores, causes) = [], _swept(settings), _added_by_models(settings)
    scored = (row for each in summary["scenarios"].values() for row in each["agents"].values())
    parts = ("options", "caches") if any(row["gap_split"] for row in scored) else ()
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
            row |= {score: values[score] for score in scores}
            row |= {f"gap_by_{part}": (values["gap_split"] or {}).get(part) for part in parts}
            rows.append(row | _causes(values["tec_by_cause"], causes) | swept[name])
    return rows


def episode_rows(
    settings: Mapping[str, Any], summary: Mapping[str, Any], records: Sequence[Record]
) -> list[dict[str, Any]]:
    """One per record, but for those of agents that are not applicable."""
    swept, (scores, causes) = _swept(settings), _added_by_models(settings)
    return [
        {column: getattr(record, column) for column in _EPISODE_COLUMNS}
        | _causes(record.tec_by_cause, CAUSES)
        | _regrets(record.regret, "expected")
        | {score: record.score(score) for score in scores}
        | _causes(record.tec_by_cause, causes)
        | swept[record.scenario]
        for record in records
        if record.agent not in summary["scenarios"][record.scenario]["skipped"]
    ]


def write_rows(path: FilePath, rows: list[dict[str, Any]]) -> None:
    """As CSV."""
    write_csv(path, rows[0] if rows else ["scenario", "agent"], (row.values() for row in rows))


def _causes(by_cause: Mapping[str, float] | None, causes: Iterable[str]) -> dict[str, Any]:
    return {f"tec_{cause}": (by_cause or {}).get(cause) for cause in causes}


def _added_by_models(settings: Mapping[str, Any]) -> tuple[list[str], list[str]]:
    """The scores and the causes of the run's models. Their columns follow the paper's."""
    models = dict.fromkeys(MODELS[each["model"]] for each in settings.values())
    return [s for each in models for s in each.scores], [c for each in models for c in each.causes]


def _regrets(regret: Mapping[str, Any] | None, total: str) -> dict[str, float | None]:
    return {f"regret_{key}": (regret or {}).get(key) for key in ("offloading", "caching", total)}


def _swept(settings: Mapping[str, Any]) -> dict[str, dict[str, Any]]:
    """Per scenario, its value of every parameter that any scenario sweeps."""
    names = dict.fromkeys(name for setting in settings.values() for name in setting["swept"])
    return {
        label: {name: setting["swept"].get(name, setting["parameters"].get(name)) for name in names}
        for label, setting in settings.items()
    }
