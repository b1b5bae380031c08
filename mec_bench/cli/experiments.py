"""The commands `compare`, `bench` and `reproduce`."""

from pathlib import Path
from typing import Annotated

import typer

import mec_bench
from mec_bench.cli.options import (
    AsJson,
    Instances,
    Jobs,
    ScenarioName,
    Settings,
    TimeLimit,
    option,
    parameters,
    print_json,
    progress_bar,
    protect_inputs,
    say,
)
from mec_bench.paper import ILP_BUDGET_S, PAPER_RUNS
from mec_bench.runner import QUICK_EPISODES
from mec_bench.runs.schemes import BUILT_IN
from mec_gym.base.streams import FIRST_EVALUATION_SEED

Agents = Annotated[
    list[str] | None,
    option(
        "--agents",
        "A,B",
        "Saved agents' paths, file.py:Name, module:Name, NAME=any of those, or built-in names: "
        f"{', '.join(BUILT_IN)}.",
    ),
]
Episodes = Annotated[int | None, option("--episodes", "N", "Episodes per scenario.")]
FirstSeed = Annotated[int, option("--seed", "S", "The first of consecutive seeds.")]
CsvFile = Annotated[Path | None, option("--csv", "FILE", "Also write the summary as CSV.")]


def compare(
    scenario: ScenarioName = None,
    instances: Instances = None,
    agents: Agents = None,
    episodes: Episodes = None,
    seed: FirstSeed = FIRST_EVALUATION_SEED,
    settings: Settings = None,
    time_limit: TimeLimit = None,
    jobs: Jobs = 1,
    csv: CsvFile = None,
    as_json: AsJson = False,
) -> None:
    """Compare schemes with the optimum on the same instances."""
    protect_inputs(csv, scenario, *instances or ())
    with progress_bar("Comparing", quiet_in_logs=True) as progress:
        results = mec_bench.compare(
            ",".join(agents or ()),
            scenario=scenario,
            instance=instances[0] if instances and len(instances) == 1 else instances or None,
            episodes=episodes,
            seed=seed,
            time_limit=time_limit,
            jobs=jobs,
            progress=progress,
            **parameters(settings),
        )
    _present(results, as_json, csv)


def bench(
    scenarios: Annotated[
        list[str] | None,
        option("--scenario", "A,B", "Suite scenarios or TOML files; the whole suite by default."),
    ] = None,
    instances: Instances = None,
    agents: Agents = None,
    episodes: Episodes = None,
    quick: Annotated[
        bool, typer.Option("--quick", help=f"Only {QUICK_EPISODES} episodes.")
    ] = False,
    seed: FirstSeed = FIRST_EVALUATION_SEED,
    settings: Settings = None,
    sweep: Annotated[
        list[str] | None, option("--sweep", "KEY=A,B", "Try each value. Can be repeated.")
    ] = None,
    time_limit: TimeLimit = None,
    out: Annotated[
        Path | None, option("--out -o", "DIR", "Store results and a report here, or resume them.")
    ] = None,
    jobs: Jobs = -1,
    scheduler: Annotated[
        str | None, option("--scheduler", "ADDRESS", "Run on a Dask cluster.")
    ] = None,
    csv: CsvFile = None,
    as_json: AsJson = False,
) -> None:
    """Rank agents on the benchmark suite, with a report.

    Unless --agents names a built-in scheme, all of them are added.
    """
    protect_inputs(csv, *scenarios or (), *instances or ())
    with progress_bar("Benchmarking") as progress:
        results = mec_bench.bench(
            ",".join(agents or ()),
            scenarios=[name.strip() for names in scenarios or () for name in names.split(",")],
            instances=instances,
            episodes=QUICK_EPISODES if quick and episodes is None else episodes,
            seed=seed,
            sweep=parameters(sweep, "--sweep"),
            time_limit=time_limit,
            out=out,
            jobs=jobs,
            scheduler=scheduler,
            progress=progress,
            **parameters(settings),
        )
    _present(results, as_json, csv)
    say(f"Report: {out / 'report.html'}" if out else "Add --out DIR to keep results and a report.")


def reproduce(
    out: Annotated[Path, option("--out -o", "DIR", "Where the files go.")] = Path("reproduction"),
    runs: Annotated[int, option("--runs", "N", "Instances per point.")] = PAPER_RUNS,
    ilp_budget: Annotated[
        float, option("--ilp-budget", "S", "Seconds for timing the ILPs; 0 leaves them out.")
    ] = ILP_BUDGET_S,
    jobs: Jobs = -1,
) -> None:
    """Redraw the paper's figures and check its claims."""
    from mec_bench.paper.claims import Claim, as_tables

    if ilp_budget > 0:
        say(f"Timing the ILPs adds up to {ilp_budget:g} s; --ilp-budget 0 leaves them out.")
    with progress_bar("Reproducing") as progress:
        claims = mec_bench.reproduce(
            out, runs=runs, ilp_budget_s=ilp_budget, jobs=jobs, progress=progress
        )
    as_tables([Claim(**claim) for claim in claims], [])[0].show()
    say(f"Figures, their numbers and claims.md are in {out}")


def _present(results: mec_bench.Results, as_json: bool, csv: Path | None) -> None:
    """With one scenario, its entries also stand at the top level of the JSON."""
    scenarios = results.summary["scenarios"]
    if as_json:
        print_json(
            (next(iter(scenarios.values())) if len(scenarios) == 1 else {}) | results.summary
        )
        failed = {record.agent for record in results.records if record.error}
        if failed:
            say(f"Failed on some episodes, and so without a mean: {', '.join(sorted(failed))}")
    else:
        results.show()
    if csv:
        results.write_csv(csv)
