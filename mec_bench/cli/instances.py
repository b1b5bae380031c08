"""The commands `solve`, `generate` and `scenario`."""

from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any

import typer

import mec_gym
import oracle
from mec_bench.cli.options import (
    AsJson,
    ScenarioName,
    Seed,
    Settings,
    TimeLimit,
    option,
    parameters,
    print_json,
    protect_inputs,
    say,
)
from mec_gym.base.files import about
from mec_gym.network.scenarios.lookup import ALL_SCENARIOS, either_scenario
from mec_gym.scenarios.scenario_file import scenario_toml
from oracle.ilp.model import DEFAULT_SOLVER
from oracle.methods import METHODS
from oracle.network.methods import NETWORK_METHODS


def solve(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="An instance or network file.")],
    method: Annotated[
        str,
        option(
            "--method",
            "M",
            f"One of {', '.join(METHODS)}; for a network, {', '.join(NETWORK_METHODS)}.",
        ),
    ] = "auto",
    time_limit: TimeLimit = None,
    solver: Annotated[str, option("--solver", "NAME", "A PuLP solver.")] = DEFAULT_SOLVER,
    export: Annotated[
        Path | None, option("--export", "FILE", "Write the ILP as .lp or .mps instead of solving.")
    ] = None,
    csv: Annotated[Path | None, option("--csv", "FILE", "Also write the plan as CSV.")] = None,
    as_json: AsJson = False,
) -> None:
    """Find an instance's optimum, or a plan with a proven bound.

    Ctrl-C during a long search prints the best plan so far.
    """
    protect_inputs(csv or export, file)
    if export and (csv or as_json):
        raise mec_gym.InputError("--export solves nothing, so it cannot go with --csv or --json")
    instance = mec_gym.load_instance(file)
    if export:
        oracle.write_ilp(instance, export, "ilp" if method == "auto" else method)
        say(f"Wrote {export}")
        return
    interrupted = False
    try:
        with about(file):
            solution = oracle.solve(instance, method, time_limit=time_limit, solver=solver)
    except oracle.Interrupted as interruption:
        say("Interrupted; this is the best plan so far.")
        solution, interrupted = interruption.solution, True
    if as_json:
        names = ("tec", "delay_s", "energy_j", "lower_bound", "optimal", "method", "statistics")
        print_json({name: getattr(solution, name) for name in names} | _details(instance, solution))
    else:
        print(_describe(instance, solution))
    if csv:
        mec_gym.save_plan_csv(instance, solution.plan, csv)
    if interrupted:
        raise typer.Exit(130)


def _details(instance: Any, solution: oracle.Solution) -> dict[str, Any]:
    plan = solution.plan
    if not isinstance(instance, mec_gym.Network):
        return {"offload": plan.offload.astype(int).tolist(), "cache": plan.cache}
    cost = mec_gym.evaluate(instance, plan)
    changes = {
        name: getattr(cost, name) for name in ("switching_tec", "prefetch_tec", "cache_changes")
    }
    empty = [[()] * instance.num_servers] * instance.num_rounds
    return changes | {
        "user_tec": cost.user_tec.tolist(),
        "place": (plan.place * instance.active).tolist(),
        "cache": plan.cache if plan.held.size else empty,
    }


def _describe(instance: Any, solution: oracle.Solution) -> str:
    cost = mec_gym.evaluate(instance, solution.plan)
    proof = "proven optimal"
    if not solution.optimal:
        proof = f"not proven optimal; lower bound {solution.lower_bound:.6g}"
        proof += f", gap 0 to {solution.gap:.2%}"
    return "\n".join(
        [
            f"TEC     {cost.tec:.6g} ({proof})",
            f"Delay   {cost.delay_s:.6g} s: {_listed(cost.delay_by_cause_s)}",
            f"Energy  {cost.energy_j:.6g} J: {_listed(cost.energy_by_cause_j)}",
            f"Tasks   {instance.num_tasks:,}: {cost.offload_share:.1%} offloaded, "
            f"{cost.hit_rate:.1%} of those hits",
            *(_network_lines(cost) if isinstance(cost, mec_gym.NetworkEvaluation) else ()),
            f"Method  {solution.method}: {_listed(solution.statistics)}".rstrip(": "),
        ]
    )


def _network_lines(cost: mec_gym.NetworkEvaluation) -> list[str]:
    return [
        f"Caches  {cost.cache_changes:,} entries, {cost.prefetches:,} of them prefetched; "
        f"TEC of switching {cost.switching_tec:.6g}, of prefetching {cost.prefetch_tec:.6g}",
        f"Users   {len(cost.user_tec):,}: TEC from {cost.user_tec.min():.6g} "
        f"to {cost.user_tec.max():.6g}",
    ]


def _listed(values: Mapping[str, float]) -> str:
    return ", ".join(f"{name} {value:.6g}" for name, value in values.items())


def generate(
    out: Annotated[Path, option("--out -o", "FILE", "The instance file to write.")],
    scenario: ScenarioName = None,
    seed: Seed = 0,
    settings: Settings = None,
) -> None:
    """Write the instance or network that a seed names."""
    protect_inputs(out, scenario)
    instance = mec_gym.generate(scenario, seed, **parameters(settings))
    _ = instance.costs  # refuse parameters that overflow, before writing
    mec_gym.save_instance(instance, out)
    say(f"Wrote {instance.num_tasks:,} tasks of {instance.num_programs:,} programs to {out}")


def scenario(
    name: Annotated[
        str, typer.Argument(metavar="NAME", help=f"A TOML file, or {', '.join(ALL_SCENARIOS)}.")
    ] = "paper",
    settings: Settings = None,
    out: Annotated[Path | None, option("--out -o", "FILE", "Write it to a file.")] = None,
) -> None:
    """Print every parameter of a scenario, as TOML."""
    chosen = either_scenario(name, **parameters(settings))
    if out:
        mec_gym.save_scenario(chosen, out)
    else:
        print(scenario_toml(chosen), end="")
