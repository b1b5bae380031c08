"""Users' code: loading it, keeping each file's imports apart, and showing its errors."""

import contextlib
import functools
import importlib
import pkgutil
import sys
import traceback
import uuid
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from pathlib import Path
from types import ModuleType
from typing import Any

from mec_gym.core.errors import InputError, unknown
from mec_gym.core.files import read_bytes
from mec_gym.core.seeding import Result, Seeder, seed_of

MAX_SOURCE_BYTES = 10_000_000
# Libraries need the real modules of these names, so no file in a user's folder replaces them.
_RESERVED = {*sys.stdlib_module_names, "__main__", "mec_gym", "oracle", "baselines", "mec_bench"}


@dataclass(eq=False)
class UserCode:
    """A user's object, or the text that names it, in a form that can be sent to another process.

    A file's source travels with it, so a worker on another machine needs no copy of the file. The
    file runs once in each process for each `run_id`, since what it loads may change between runs.
    """

    given: Any
    role: str = ""  # what a named object is for, such as "agent"
    place: str = ""  # the file's whole path, or the module's name
    name: str = ""
    folder: str = ""  # where its imports are looked for first
    source: bytes | None = None
    run_id: uuid.UUID | None = None

    @classmethod
    def named(cls, spec: str, role: str, run_id: uuid.UUID) -> "UserCode":
        """For `file.py:name` or `module:name`. The file is read, but no code runs yet."""
        place, _, name = spec.rpartition(":")
        if not place.endswith(".py"):
            return cls(spec, role, place, name, str(Path.cwd()), None, run_id)
        source, path = read_bytes(place, MAX_SOURCE_BYTES), Path(place).resolve()
        return cls(spec, role, str(path), name, str(path.parent), source, run_id)

    def __call__(self) -> Any:
        """The object itself. Use it only inside `running`."""
        if not self.place:
            return self.given
        if not hasattr(module := self.imports.main, self.name):
            raise unknown("name", self.name, (name for name in vars(module) if name[0] != "_"))
        return getattr(module, self.name)

    @contextlib.contextmanager
    def running(self) -> Iterator[None]:
        """Give the code its own modules. Its prints stay off standard output, which is for data."""
        with (
            contextlib.redirect_stdout(sys.stderr),
            self.imports.in_place() if self.place else contextlib.nullcontext(),
        ):
            yield

    def run(self, seed: int, action: Callable[[], Result]) -> Result:
        """The result of an action that uses a copy of the object, with its random draws seeded."""
        with self.running():
            return Seeder(self(), is_copied=True).run(seed, action)

    def forget(self) -> None:
        """Let the next use load the code anew, as another process would."""
        vars(self).pop("imports", None)
        _LOADED.pop((self.role, self.place, self.folder), None)

    @functools.cached_property
    def imports(self) -> "_Imports":
        """The loaded code. Draws at the top of a file are the same in every run and process."""
        key = self.role, self.place, self.folder
        if key not in _LOADED or _LOADED[key][0] != self.run_id:
            _LOADED[key] = self.run_id, Seeder().run(seed_of("loading"), self._load)
        return _LOADED[key][1]

    def _load(self) -> "_Imports":
        importlib.invalidate_caches()
        # A module that the caller has imported is theirs, with all that it imports.
        imports = _Imports([] if self.place in sys.modules else [self.folder])
        with contextlib.redirect_stdout(sys.stderr), imports.in_place():
            if self.source is None:
                module = importlib.import_module(self.place)
            else:
                name = f"mec_gym_{self.role}_{seed_of(ascii(self.place)):08x}"
                module = sys.modules[name] = ModuleType(name)
                module.__file__ = self.place
                imports.names.add(name)
                exec(compile(self.source, self.place, "exec"), vars(module))
        imports.main = module
        return imports

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "imports"}


class _Imports:
    """The modules that one piece of code imports from its folders.

    Python has one table of modules by name, so two files called `helper.py` would be taken for
    one. These modules are therefore in that table only while their code runs.
    """

    def __init__(self, folders: list[str]) -> None:
        self.main: ModuleType | None = None  # the named file or module, once it has run
        self._folders, self._callers_path = folders, sys.path[:]
        self._modules: dict[str, ModuleType] = {}
        found = {each.name for each in pkgutil.iter_modules(folders)}
        for path in (path for folder in folders for path in Path(folder).glob("*/")):
            if path.name in sys.modules and not getattr(sys.modules[path.name], "__file__", None):
                found.add(path.name)  # The caller has a package without __init__.py of that name.
        self.names = found - _RESERVED  # of its top-level modules and packages

    @contextlib.contextmanager
    def in_place(self) -> Iterator[None]:
        """Hide any other modules of the same names, and search the folders first."""
        if self in sys.meta_path:
            yield
            return
        hidden, self._callers_path = self._take_modules(), sys.path[:]
        sys.modules.update(self._modules)
        sys.path[:0] = self._folders
        sys.meta_path.insert(0, self)
        try:
            yield
        finally:
            sys.meta_path.remove(self)
            self._folders, self._modules = self._own_path(), self._take_modules()
            known = {*self._callers_path, *self._folders}
            sys.path[:] = self._callers_path + [each for each in sys.path if each not in known]
            sys.modules.update(hidden)

    def find_spec(
        self, name: str, path: Sequence[str] | None, target: object = None
    ) -> ModuleSpec | None:
        """Python asks this first about every import. None leaves the import to Python."""
        if name in _RESERVED:
            return PathFinder.find_spec(name, self._callers_path)
        own = None if path else PathFinder.find_spec(name, self._own_path())
        if not own and name.partition(".")[0] not in self.names:
            return None
        spec = PathFinder.find_spec(name, path)
        if spec is None or (own and own.origin != spec.origin):
            return None
        self.names.add(name.partition(".")[0])
        if isinstance(spec.loader, SourceFileLoader):
            spec.loader.exec_module = self._run_helper  # type: ignore[method-assign]
        return spec

    def _run_helper(self, module: Any) -> None:
        """Run the source itself, since cached bytecode misses an edit within the same second."""
        code = compile(Path(module.__file__).read_bytes(), module.__file__, "exec")
        run = functools.partial(exec, code, vars(module))
        if self.main is None:
            run()
        else:  # A function imports it, and its draws must not depend on the episode that is first.
            Seeder().run(seed_of(module.__name__), run)

    def _own_path(self) -> list[str]:
        """Its folders, with those that the user's code, but no library, has added to `sys.path`."""
        added = {e for e in sys.path if e not in self._callers_path and "-packages" not in str(e)}
        return [each for each in dict.fromkeys(sys.path) if each in added or each in self._folders]

    def _take_modules(self) -> dict[str, ModuleType]:
        """Remove the modules of its names from Python's table, and return them."""
        taken = [name for name in self.names if name in sys.modules]
        if packages := tuple(f"{n}." for n in taken if hasattr(sys.modules[n], "__path__")):
            taken += [name for name in list(sys.modules) if name.startswith(packages)]
        return {name: sys.modules.pop(name) for name in taken}


_LOADED: dict[tuple[str, str, str], tuple[uuid.UUID | None, _Imports]] = {}  # in its latest run


def failure_in(what: str, error: BaseException) -> InputError:
    """The error for an exception in a user's code. It shows the last line of theirs that ran."""
    ours = str(Path(__file__).parents[1])
    frames = traceback.extract_tb(error.__traceback__)
    passed = ours, "<frozen", contextlib.__file__, functools.__file__, importlib.__file__
    theirs = [each for each in frames if not each.filename.startswith(passed)]
    if isinstance(error, InputError) and not theirs:
        return error
    text = f"{what} raised {type(error).__name__}: {error}"
    for frame in reversed(theirs):
        if frame.filename == theirs[0].filename and not isinstance(error, SyntaxError):
            return InputError(f"{text}; {frame.filename}, line {frame.lineno}: {frame.line}")
    return InputError(text)
