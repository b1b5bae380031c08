"""The scenario file: TOML, format `mec-gym-scenario`."""

import json
import os
import sys
import tomllib
import zlib
from collections.abc import Container, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from mec_gym.core.checks import one_of
from mec_gym.core.errors import InputError
from mec_gym.core.files import FilePath, about, check_format, read_text, write_file
from mec_gym.core.models import (
    MODELS,
    all_scenarios,
    code_parameters,
    model_for,
    model_of,
    values_of,
)

FORMAT = "mec-gym-scenario"
VERSION = 1
MAX_FILE_BYTES = 10_000_000
_LONGEST_LISTED = 1_000


class TrustedPath(str):
    """The path of a scenario file that may run any code. It is how `--allow-code` is passed on."""


def load_scenario(path: FilePath, *, allow_code: bool = False) -> Any:
    """Read lines of `parameter = value`. The rest come from the scenario that `base` names.

    It is a `NetworkScenario` if that one is, or if the file has a parameter of networks alone.
    With `costs` it is a `SlottedScenario`. A path in `costs` starts at this file's folder.

    Args:
        allow_code: Whether to run the Python file or module that `costs` names. Without it, only
            the cost functions of the suite are accepted.
    """
    return read_scenario(TrustedPath(os.fspath(path)) if allow_code else path, {})


def read_scenario(path: FilePath, parameters: Mapping[str, Any]) -> Any:
    """`load_scenario`, where a function among the caller's parameters replaces the file's own."""
    with about(path):
        text = read_text(path, MAX_FILE_BYTES)
        try:
            entries = tomllib.loads("\n".join(text.splitlines()))
        except (ValueError, RecursionError) as error:
            raise InputError(f"invalid TOML: {error}") from None
        header = {"format": entries.pop("format", FORMAT), "version": entries.pop("version", 1)}
        check_format(header, FORMAT, VERSION)
        for name, value in entries.items():
            if isinstance(value, dict):
                raise InputError(f"remove the heading [{name}]; parameters stand at the top level")
        for name in entries.keys() & code_parameters():
            entries[name] = _function_for(name, str(entries[name]), path, parameters)
        known = all_scenarios()
        if "base" not in entries:
            return changed(own_scenario(entries) or known["paper"], entries)
        return changed(known[one_of("base scenario", entries.pop("base"), known)], entries)


def _function_for(name: str, text: str, path: FilePath, parameters: Mapping[str, Any]) -> Any:
    """What to use for a file's entry that names a function. People share these files."""
    if text in (describe(each).get(name) for each in all_scenarios().values()):
        return text
    if name in parameters:
        return parameters[name]
    if not isinstance(path, TrustedPath):
        raise InputError(
            f"reading it would run the code {text!r}. If you trust that code, add --allow-code; "
            "in Python, use mec_gym.load_scenario(path, allow_code=True)"
        )
    place, _, function = text.rpartition(":")
    return f"{Path(path).parent / place}:{function}" if place.endswith(".py") else text


def own_scenario(parameters: Container[Any]) -> Any:
    """If one of these holds a user's function, the scenario that has every default; or else None.

    The parameters change that one when no scenario is named, since no suite's settings are theirs.
    """
    return next((each.scenario() for each in MODELS.values() if each.function in parameters), None)


def changed(scenario: Any, parameters: Mapping[str, Any]) -> Any:
    """The scenario with these parameters. One of another model converts it to that model."""
    return model_for([scenario], parameters).convert(scenario).replace(**parameters)


def save_scenario(scenario: Any, path: FilePath) -> None:
    """Write every parameter, atomically."""
    write_file(path, scenario_toml(scenario, Path(path).parent))


def scenario_toml(scenario: Any, folder: Path = Path()) -> str:
    """The text of a file in this folder."""
    model, entries = model_of(scenario), {"format": FORMAT, "version": VERSION}
    if "paper" not in model.suite and not model.can_convert(MODELS["single"]):
        entries["base"] = next(iter(model.suite))
    for name, value in values_of(scenario).items():
        if name == model.function:
            entries[name] = _name_of(value, folder)
        elif callable(value):
            raise InputError(f"a scenario with a function as its {name} cannot be saved")
        elif value is not None:
            entries[name] = value.tolist() if isinstance(value, np.ndarray | np.generic) else value
    return "".join(f"{name} = {_toml(name, value)}\n" for name, value in entries.items())


def _name_of(function: Any, folder: Path) -> str:
    """The text that names a user's function in a file in this folder."""
    place, _, name = as_data(function).rpartition(":")
    if place.endswith(".py"):
        return f"{Path(os.path.relpath(place, folder)).as_posix()}:{name}"
    is_found = place != "__main__" and getattr(sys.modules.get(place), name, None) is function
    if not (is_found or isinstance(function, str)):
        raise InputError("to save this scenario, give its function by name, as file.py:name")
    return f"{place}:{name}"


def _toml(name: str, value: Any) -> str:
    if isinstance(value, list | tuple):
        return f"[{', '.join(_toml(name, each) for each in value)}]"
    if not isinstance(value, int | float | str):
        raise InputError(f"a scenario with a {type(value).__name__} as its {name} cannot be saved")
    return repr(float(value)) if isinstance(value, float) else json.dumps(value, ensure_ascii=False)


def describe(scenario: Any) -> dict[str, Any]:
    """Every parameter as JSON data."""
    return {name: as_data(value) for name, value in values_of(scenario).items()}


def as_data(value: Any) -> Any:
    """A parameter's value as JSON data. A function appears by name, and large data by its hash."""
    if isinstance(value, np.ndarray | np.generic):
        is_short = value.size <= _LONGEST_LISTED
        return as_data(value.tolist()) if is_short else f"array {zlib.crc32(value.tobytes()):08x}"
    if isinstance(value, list | tuple):
        return [float(each) if type(each) is int else as_data(each) for each in value]
    if isinstance(value, Mapping):
        return {str(key): as_data(each) for key, each in value.items()}
    if isinstance(value, int | float | str | None | os.PathLike):
        return os.fspath(value) if isinstance(value, os.PathLike) else value
    named = value if hasattr(value, "__qualname__") else type(value)
    return f"{named.__module__}:{named.__qualname__}"
