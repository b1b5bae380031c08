"""The command `train`."""

from pathlib import Path
from typing import Annotated

import typer

import baselines
from baselines.lesson import DEFAULT_STEPS
from baselines.trained import RULES
from mec_bench.cli.options import (
    Instances,
    ScenarioName,
    Seed,
    Settings,
    option,
    parameters,
    progress_bar,
    say,
)
from mec_gym import InputError


def train(
    scenario: ScenarioName = None,
    instances: Instances = None,
    algorithm: Annotated[
        str, option("--algorithm", "NAME", f"One of {', '.join(DEFAULT_STEPS)}.")
    ] = "maskable-ppo",
    steps: Annotated[int | None, option("--steps", "N", "Environment steps.")] = None,
    seed: Seed = 0,
    settings: Settings = None,
    out: Annotated[Path, option("--out -o", "DIR", "The run's folder.")] = Path("runs/agent"),
    resume: Annotated[bool, typer.Option("--resume", help="Continue from its checkpoint.")] = False,
    caching: Annotated[
        str | None,
        option("--caching", "RULE", f"A network's servers follow one of {', '.join(RULES)}."),
    ] = None,
) -> None:
    """Train an RL agent (needs the rl extra).

    Rewards are shaped during training, because PPO can otherwise settle on never offloading.
    On a network, all users share one policy, and the servers follow lru by default.
    """
    try:
        with progress_bar("Training") as progress:
            baselines.train(
                scenario,
                instance=instances or None,
                algorithm=algorithm,
                steps=steps,
                seed=seed,
                out=out,
                resume=resume,
                progress=progress,
                caching=caching,
                **parameters(settings),
            )
    except ModuleNotFoundError as missing:
        raise InputError(str(missing)) from None
    say(f"Saved the agent and its learning curve in {out}; score it with compare --agents {out}")
