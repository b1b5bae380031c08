"""The outcome of a run, and its exports."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

from mec_bench.reports.rows import episode_rows, summary_rows, write_rows
from mec_bench.reports.statistics import summarise
from mec_bench.reports.summary_tables import SummaryTables
from mec_bench.reports.tables import Table
from mec_bench.runs.records import ONLINE_BOUND, Record
from mec_bench.runs.store import name_models, read_store
from mec_gym.core.files import FilePath

if TYPE_CHECKING:
    import pandas


@dataclass(frozen=True, repr=False)
class Results:
    """Every scheme's score on every episode.

    Attributes:
        run: The settings and package versions, as in run.json.
        records: One per scenario, agent and seed, with the fields of episodes.jsonl.
        reused: How many of them this run took from its folder instead of scoring.
        bounds: Records whose `lower_bound` is an episode's part of the online bound.
        failed: The agents that this run was given by name, and that failed every episode.
    """

    run: Mapping[str, Any]
    records: tuple[Record, ...]
    reused: int = field(default=0, compare=False)
    bounds: tuple[Record, ...] = ()
    failed: tuple[str, ...] = field(default=(), compare=False)

    def __post_init__(self) -> None:
        ordered = sorted([*self.records, *self.bounds], key=lambda each: each.key)
        object.__setattr__(self, "records", tuple(r for r in ordered if r.agent != ONLINE_BOUND))
        object.__setattr__(self, "bounds", tuple(r for r in ordered if r.agent == ONLINE_BOUND))

    @cached_property
    def summary(self) -> dict[str, Any]:
        """What `bench --json` prints: `summary["scenarios"][scenario]["agents"][agent]["tec"]`."""
        return summarise(self.run["settings"], self.records + self.bounds)

    def show(self) -> None:
        """Print the tables."""
        for index, table in enumerate(self._brief_tables()):
            print(end="\n" * (index > 0))
            table.show()

    def to_dataframe(self, *, episodes: bool = False) -> "pandas.DataFrame":
        """The columns of summary.csv, with a row per scenario and scheme; or of episodes.csv."""
        import pandas

        return pandas.DataFrame(
            self._episode_rows() if episodes else summary_rows(self._settings, self.summary)
        )

    def write_csv(self, path: FilePath) -> None:
        """One row per scenario and scheme; each interval takes a `_low` and a `_high` column."""
        write_rows(path, summary_rows(self._settings, self.summary))

    def write_report(self, folder: FilePath) -> None:
        """Write report.html, figures/, tables.md, tables.tex, summary.csv and episodes.csv."""
        from mec_bench.reports.page import Report

        write_rows(Path(folder) / "episodes.csv", self._episode_rows())
        self.write_csv(Path(folder) / "summary.csv")
        Report(Path(folder), self.run, self.summary, self.records).write()

    @property
    def _settings(self) -> Mapping[str, Any]:
        return self.run["settings"]["scenarios"]

    def _episode_rows(self) -> list[dict[str, Any]]:
        return episode_rows(self._settings, self.summary, self.records)

    def _brief_tables(self) -> list[Table]:
        """One per scenario, in order, and then those across scenarios."""
        tables = SummaryTables(self.summary, self._settings)
        return [*map(tables.brief, self.summary["scenarios"]), *tables.across()]

    def _repr_html_(self) -> str:
        return "\n".join(table.html() for table in self._brief_tables())

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        vars(self).pop("summary", None)  # an earlier release's lacks entries
        name_models(self.run, self.records)

    def __repr__(self) -> str:
        return f"<Results of {len(self.records):,} scored episodes; call show() for the tables>"


def load_results(folder: FilePath) -> Results:
    """Read what `bench` stored, even if the run is unfinished."""
    run, records = read_store(Path(folder))
    return Results(run, tuple(records))
