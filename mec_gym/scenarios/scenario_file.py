"""The scenario file: TOML, format `mec-gym-scenario`."""

import json
import tomllib
from collections.abc import Callable

from mec_gym.base.checks import one_of
from mec_gym.base.encodings import decode
from mec_gym.base.errors import InputError
from mec_gym.base.files import FilePath, about, check_format, read_bytes, write_file
from mec_gym.scenarios.scenario import Scenario, describe
from mec_gym.scenarios.suite import SCENARIOS

FORMAT = "mec-gym-scenario"
VERSION = 1
MAX_FILE_BYTES = 10_000_000


def load_scenario(path: FilePath) -> Scenario:
    """Read a single user's scenario."""
    return read_scenario(path, lambda base, **changes: _single(base).replace(**changes))


def read_scenario(path: FilePath, build: Callable[..., Scenario]) -> Scenario:
    """Read lines of `parameter = value`, and return `build(base, **parameters)`."""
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
        return build(entries.pop("base", "paper"), **entries)


def _single(base: object) -> Scenario:
    return SCENARIOS[one_of("base scenario", base, SCENARIOS)]


def save_scenario(scenario: Scenario, path: FilePath) -> None:
    """Write every parameter, atomically."""
    write_file(path, scenario_toml(scenario))


def scenario_toml(scenario: Scenario) -> str:
    """The file's text."""
    if callable(scenario.workload) or callable(scenario.channel):
        raise InputError("a scenario with a function as its workload or channel cannot be saved")
    entries = {"format": FORMAT, "version": VERSION} | describe(scenario)
    return "".join(f"{name} = {json.dumps(value)}\n" for name, value in entries.items())
