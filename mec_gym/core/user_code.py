"""Users' code: loading what `file.py:name` or `module:name` stands for, and showing its errors."""

import hashlib
import importlib
import os
import sys
import traceback
import types
import uuid
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from mec_gym.core.errors import InputError, unknown
from mec_gym.core.files import read_bytes

MAX_SOURCE_BYTES = 10_000_000


@dataclass(frozen=True)
class NamedCode:
    """An object in a user's file or module, in a form that can be sent to another process.

    A file's source travels with it, so a worker on another machine needs no copy of the file. The
    file runs once in each process for each `run_id`, since what it loads may change between runs.
    """

    role: str  # what the object is for, such as "agent"
    place: str  # the file's whole path, or the module's name
    name: str
    folder: str  # where its imports are looked for
    source: bytes | None
    run_id: uuid.UUID

    @classmethod
    def of(cls, spec: str, role: str, run_id: uuid.UUID) -> "NamedCode":
        """Read the file, if the text names one. No code runs yet."""
        place, _, name = spec.rpartition(":")
        if not place.endswith(".py"):
            return cls(role, place, name, str(Path.cwd()), None, run_id)
        source, path = read_bytes(place, MAX_SOURCE_BYTES), Path(place).resolve()
        return cls(role, str(path), name, str(path.parent), source, run_id)

    def load(self) -> Any:
        """The object itself."""
        if self.folder not in sys.path:
            sys.path.append(self.folder)
        module = (
            importlib.import_module(self.place) if self.source is None else self._run(self.source)
        )
        if not hasattr(module, self.name):
            raise unknown("name", self.name, (name for name in vars(module) if name[0] != "_"))
        return getattr(module, self.name)

    def _run(self, source: bytes) -> types.ModuleType:
        digest = hashlib.sha256(source + os.fsencode(self.place)).hexdigest()[:16]
        name = f"mec_gym_{self.role}_{digest}"
        if getattr(sys.modules.get(name), "_run_id", None) != self.run_id:
            module = sys.modules[name] = types.ModuleType(name)
            vars(module).update(__file__=self.place, _run_id=self.run_id)
            try:
                exec(compile(source, self.place, "exec"), vars(module))
            except BaseException:
                del sys.modules[name]
                raise
        return sys.modules[name]


def failure_in(what: str, error: BaseException) -> InputError:
    """The error for an exception in a user's code. It shows the last line of theirs that ran."""
    ours = str(Path(__file__).parents[1])
    frames = traceback.extract_tb(error.__traceback__)
    theirs = [each for each in frames if not each.filename.startswith((ours, "<frozen"))]
    theirs = [each for each in theirs if "importlib" not in each.filename] or frames[1:]
    text = f"{what} raised {type(error).__name__}: {error}"
    for frame in reversed(theirs):
        if frame.filename == theirs[0].filename and not isinstance(error, SyntaxError):
            return InputError(f"{text}; {frame.filename}, line {frame.lineno}: {frame.line}")
    return InputError(text)
