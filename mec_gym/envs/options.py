"""The `options` of `reset`."""

import os
import warnings
from collections.abc import Iterable
from typing import Any

from mec_gym.core.documents import load_instance
from mec_gym.core.errors import InputError, unknown
from mec_gym.core.models import is_instance
from mec_gym.core.problem import Problem


def warn_of_unknown(options: Iterable[str], *known: str) -> None:
    """Wrappers may pass options of their own, so these are no error."""
    for key in options:
        if key not in known:
            warnings.warn(f"reset ignores an {unknown('option', key, known)}", stacklevel=3)


def instance_option(given: object, problem: Problem) -> Any:
    """The instance to play in place of the seed's, if one is given. It must fit the spaces."""
    if given is None:
        return None
    instance = load_instance(given) if isinstance(given, str | os.PathLike) else given
    if not is_instance(instance):
        raise InputError(
            f"the option instance must be an instance or its file, not a {type(given).__name__}"
        )
    instance = problem.model.convert(instance)
    for part, ours, its in zip(
        problem.PARTS, problem.counts, problem.counts_of(instance), strict=True
    ):
        if its != ours:
            raise InputError(
                f"the instance has {its} {part}, but this environment's spaces are for {ours}"
            )
    return instance
