"""Describe what programs can rely on. To record a release, run this file on that release:

python interface.py > RELEASE/interface.json
"""

import dataclasses
import importlib
import inspect
import json
from pathlib import Path

import typer

from mec_bench.cli import app

PACKAGES = ["mec_gym", "oracle", "baselines", "mec_bench"]


def parameters(function):
    """Each as "name", "*name" if keyword-only, or "**name", with "=default" if it has one."""
    marks = {"KEYWORD_ONLY": "*", "VAR_KEYWORD": "**", "VAR_POSITIONAL": "..."}
    try:
        listed = inspect.signature(function).parameters.values()
    except (TypeError, ValueError):  # a constant, or a class written in C
        return []

    def default(value):
        if value is inspect.Parameter.empty:
            return ""
        if inspect.isfunction(value):
            return f"={value.__name__}"
        return f"={value.name if isinstance(value, Path) else value!r}"

    return [marks.get(each.kind.name, "") + each.name + default(each.default) for each in listed]


def exports(package):
    """The parameters of every exported name, and of the members that our classes define."""
    module, found = importlib.import_module(package), {}
    for name in module.__all__:
        value = getattr(module, name)
        found[f"{package}.{name}"] = parameters(value)
        if not inspect.isclass(value):
            continue
        if dataclasses.is_dataclass(value):
            found |= {f"{package}.{name}.{field.name}": [] for field in dataclasses.fields(value)}
        for owner in value.__mro__:
            if owner.__module__.split(".")[0] in PACKAGES:
                for member in (each for each in vars(owner) if each[0] != "_"):
                    found[f"{package}.{name}.{member}"] = parameters(getattr(value, member))
    return found


def commands():
    """Per command, how each flag and argument is given."""

    def form(option):
        takes = "flag" if getattr(option, "is_flag", False) else "value"
        need = "required" if option.required else f"default {option.default}"
        return f"{takes}, {'repeats, ' * option.multiple}{need}"

    return {
        name: {flag: form(option) for option in command.params for flag in option.opts}
        for name, command in typer.main.get_command(app).commands.items()
    }


if __name__ == "__main__":
    names = {k: v for package in [*PACKAGES, "baselines.rl"] for k, v in exports(package).items()}
    print(json.dumps({"exports": names, "commands": commands()}, indent=1))
