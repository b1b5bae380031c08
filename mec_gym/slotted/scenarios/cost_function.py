"""A user's cost function: finding it, reading its keywords, and calling it."""

import contextlib
import inspect
import reprlib
import sys
import uuid
from collections.abc import Callable, Mapping
from functools import cached_property
from typing import Any

from mec_gym.core.errors import InputError
from mec_gym.core.files import about
from mec_gym.core.user_code import NamedCode, failure_in
from mec_gym.slotted.model.cost_model import CostModel
from mec_gym.slotted.scenarios.tasks import Tasks

REQUIRED = inspect.Parameter.empty  # the default of a keyword that has none


class CostFunction:
    """A function of `Tasks` and keywords, given as an object, `file.py:name` or `module:name`.

    Attributes:
        given: The object or the text.
        defaults: Each keyword's default, or `REQUIRED`.
        takes_any: Whether it also has `**keywords`.
    """

    def __init__(self, given: Any) -> None:
        self.given, self._code = given, None
        if isinstance(given, str) and all(given.rpartition(":")):
            with about(given.rpartition(":")[0]):
                self._code = NamedCode.of(given, "costs", uuid.uuid4())
        try:
            signature = inspect.signature(function := self._function)
            signature.bind_partial(None)
        except InputError:
            raise
        except (TypeError, ValueError):
            shown = given if self._code else reprlib.repr(function)
            raise InputError(
                "costs must be a function that takes the tasks and returns a CostModel, or name "
                f"one as file.py:name or module:name; {shown} is neither"
            ) from None
        _, *others = signature.parameters.values()
        named = (p for p in others if p.kind in (p.POSITIONAL_OR_KEYWORD, p.KEYWORD_ONLY))
        self.defaults = {each.name: each.default for each in named}
        self.takes_any = any(each.kind == each.VAR_KEYWORD for each in others)

    def __call__(self, tasks: Tasks, keywords: Mapping[str, Any]) -> CostModel:
        """The cost model of these tasks."""
        function = self._function
        try:
            with contextlib.redirect_stdout(sys.stderr):  # Commands print their data there.
                model = function(tasks, **keywords)
        except (Exception, SystemExit) as error:
            raise failure_in("the cost function", error) from error
        if not isinstance(model, CostModel):
            raise InputError(
                f"the cost function must return a CostModel, not {reprlib.repr(model)}"
            )
        return model

    @property
    def identity(self) -> object:
        """This is equal for two that run the same code."""
        code = self._code
        return (code.source, code.name) if code and code.source else self._function

    @cached_property
    def _function(self) -> Callable[..., Any]:
        if self._code is None:
            return self.given
        try:
            with contextlib.redirect_stdout(sys.stderr):
                return self._code.load()
        except InputError as error:
            raise InputError(f"{self.given}: {error}") from None
        except (Exception, SystemExit) as error:
            raise failure_in(f"loading {self.given}", error) from error

    def __getstate__(self) -> dict[str, Any]:
        """A named function is loaded again in each process."""
        return {name: value for name, value in vars(self).items() if name != "_function"}
