"""Reproducing Bi, Huang and Zhang's figures and claims."""

from collections.abc import Callable
from pathlib import Path

from mec_bench.runs.planning import Agents, named_agents
from mec_bench.runs.workers import check_jobs
from mec_gym.core.checks import number, whole
from mec_gym.core.files import FilePath, about, write_file
from mec_gym.core.text import write_csv

PAPER_RUNS = 50
ILP_BUDGET_S = 300.0


def reproduce(
    out: FilePath = "reproduction",
    *,
    agents: Agents = None,
    runs: int = PAPER_RUNS,
    ilp_budget_s: float = ILP_BUDGET_S,
    jobs: int = 1,
    progress: Callable[[int, int], None] | None = None,
) -> list[dict[str, str]]:
    """Write every data figure of the paper as PNG, PDF and CSV, and return the checked claims.

    Args:
        agents: Schemes to draw beside the paper's four in its sweeps, given as to `bench`.
        runs: Instances per point; the complexity figures take twice as many, as in the paper.
        ilp_budget_s: Seconds for timing the integer programs; 0 leaves them out.
        jobs: Processes to use; -1 is one per core. Timings always run alone.
        progress: Called with the stages done and the number in all.
    """
    from mec_bench.paper import claims, experiments, figures

    runs, budget_s = whole("runs", runs, 2, 10_000), number("ilp_budget_s", ilp_budget_s)
    folder, processes = Path(out), check_jobs(jobs)
    with about(folder):
        folder.mkdir(parents=True, exist_ok=True)
    report, named = progress or (lambda *_: None), named_agents(agents)
    measured = experiments.measure(runs, budget_s, processes, report, named)
    figures.write_figures(measured, folder)
    checked, readings = claims.check(measured), claims.other_readings(measured)
    write_csv(folder / "claims.csv", claims.Claim._fields, checked)
    write_csv(folder / "readings.csv", claims.Reading._fields, readings)
    tables = claims.as_tables(checked, readings)
    write_file(folder / "claims.md", "\n".join(table.markdown() for table in tables))
    return [claim._asdict() for claim in checked]
