"""The scenario file: TOML, format `mec-gym-scenario`."""

import json
import tomllib
from collections.abc import Mapping
from typing import Any

from mec_gym.base.checks import one_of
from mec_gym.base.encodings import decode
from mec_gym.base.errors import InputError
from mec_gym.base.files import FilePath, about, check_format, read_bytes, write_file
from mec_gym.base.models import MODELS, all_scenarios, model_for, model_of
from mec_gym.scenarios.scenario import Scenario, describe

FORMAT = "mec-gym-scenario"
VERSION = 1
MAX_FILE_BYTES = 10_000_000


def load_scenario(path: FilePath) -> Scenario:
    """Read lines of `parameter = value`. The rest come from the scenario that `base` names.

    It is a `NetworkScenario` if that one is, or if the file has a parameter of networks alone.
    """
    with about(path):
        # TOML is all numbers and known names, so stray bytes can only be in comments.
        text = decode(read_bytes(path, MAX_FILE_BYTES), errors="replace")
        try:
            entries = tomllib.loads("\n".join(text.splitlines()))
        except (ValueError, RecursionError) as error:
            raise InputError(f"invalid TOML: {error}") from None
        header = {"format": entries.pop("format", FORMAT), "version": entries.pop("version", 1)}
        check_format(header, FORMAT, VERSION)
        for name, value in entries.items():
            if isinstance(value, dict):
                raise InputError(f"remove the heading [{name}]; parameters stand at the top level")
        known = all_scenarios()
        return changed(known[one_of("base scenario", entries.pop("base", "paper"), known)], entries)


def changed(scenario: Any, parameters: Mapping[str, Any]) -> Any:
    """The scenario with these parameters. One of another model converts it to that model."""
    return model_for([scenario], parameters).convert(scenario).replace(**parameters)


def save_scenario(scenario: Scenario, path: FilePath) -> None:
    """Write every parameter, atomically."""
    write_file(path, scenario_toml(scenario))


def scenario_toml(scenario: Scenario) -> str:
    """The file's text."""
    model, entries = model_of(scenario), {"format": FORMAT, "version": VERSION}
    if functions := [name for name in model.parameters if callable(getattr(scenario, name))]:
        raise InputError(f"a scenario with a function as its {functions[0]} cannot be saved")
    if "paper" not in model.suite and not model.can_convert(MODELS["single"]):
        entries["base"] = next(iter(model.suite))
    entries |= describe(scenario)
    return "".join(f"{name} = {json.dumps(value)}\n" for name, value in entries.items())
