"""The outcome of a run, and its exports."""

from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from functools import cached_property
from pathlib import Path
from typing import Any

from mec_bench.reports.statistics import summarise
from mec_bench.reports.summary_tables import aggregate_table, scenario_table, training_table
from mec_bench.reports.tables import Table
from mec_bench.runs.episodes import Record
from mec_bench.runs.store import read_store
from mec_gym.base.files import FilePath, write_file
from mec_gym.base.text import write_csv

_SUMMARY_COLUMNS = (
    *("sees_future", "episodes", "failed", "tec", "tec_interval", "gap", "gap_at_most"),
    *("gap_interval", "online_gap", "online_gap_interval", "delay_s", "energy_j"),
    *("offload_share", "hit_rate", "invalid_actions", "decision_s"),
    *("lookahead", "repairs", "beats_online_optimum"),
)


@dataclass(frozen=True, repr=False)
class Results:
    """Every scheme's score on every episode.

    Attributes:
        run: The settings and package versions, as in run.json.
        records: One per scenario, agent and seed, with the fields of episodes.jsonl.
        reused: How many of them this run took from its folder instead of scoring.
    """

    run: Mapping[str, Any]
    records: tuple[Record, ...]
    reused: int = field(default=0, compare=False)

    def __post_init__(self) -> None:
        ordered = sorted(self.records, key=lambda each: (each.scenario, each.agent, each.seed))
        object.__setattr__(self, "records", tuple(ordered))

    @cached_property
    def summary(self) -> dict[str, Any]:
        """What `bench --json` prints: `summary["scenarios"][scenario]["agents"][agent]["tec"]`."""
        return summarise(self.run["settings"], self.records)

    def show(self) -> None:
        """Print the tables."""
        for index, table in enumerate(self._tables(detailed=False)):
            print(end="\n" * (index > 0))
            table.show()

    def write_csv(self, path: FilePath) -> None:
        """One row per scenario and scheme; each interval takes a `_low` and a `_high` column."""
        header, rows = ["scenario", "agent", "optimum_proven"], []
        for column in _SUMMARY_COLUMNS:
            stem = column.removesuffix("_interval")
            header += [column] if stem == column else [f"{stem}_low", f"{stem}_high"]
        for name, scenario in self.summary["scenarios"].items():
            for agent, values in scenario["agents"].items():
                row = [name, agent, (scenario["optimum"] or {}).get("proven")]
                for column in _SUMMARY_COLUMNS:
                    is_interval = column.endswith("_interval")
                    row += (values[column] or [None, None]) if is_interval else [values[column]]
                rows.append(row)
        write_csv(path, header, rows)

    def write_report(self, folder: FilePath) -> None:
        """Write report.html, tables.md, tables.tex, summary.csv and episodes.csv."""
        from mec_bench.reports.page import html_report

        folder, tables = Path(folder), self._tables(detailed=True)
        columns = [
            entry.name for entry in fields(Record) if entry.name not in ("timeline", "tec_by_cause")
        ]
        rows = ([getattr(record, column) for column in columns] for record in self.records)
        write_csv(folder / "episodes.csv", columns, rows)
        self.write_csv(folder / "summary.csv")
        write_file(folder / "tables.md", "\n".join(table.markdown() for table in tables))
        write_file(folder / "tables.tex", "\n".join(table.latex() for table in tables))
        write_file(
            folder / "report.html", html_report(self.run, self.summary, self.records, tables)
        )

    def _tables(self, detailed: bool) -> list[Table]:
        """One per scenario, in order, and then those across scenarios."""
        summary, settings = self.summary, self.run["settings"]["scenarios"]
        tables = [
            scenario_table(name, scenario, settings[name], detailed)
            for name, scenario in summary["scenarios"].items()
        ]
        if summary["training_seeds"]:
            tables.append(training_table(summary))
        if len(settings) > 1:
            tables.append(aggregate_table(summary))
        return tables

    def __repr__(self) -> str:
        return f"<Results of {len(self.records):,} scored episodes; call show() for the tables>"


def load_results(folder: FilePath) -> Results:
    """Read what `bench` stored, even if the run is unfinished."""
    run, records = read_store(Path(folder))
    return Results(run, tuple(records))
