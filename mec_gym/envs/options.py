"""The `options` of `reset`."""

import os
import warnings
from collections.abc import Callable, Iterable
from typing import Any

from mec_gym.base.errors import InputError, unknown
from mec_gym.base.files import FilePath
from mec_gym.model.instance import Instance
from mec_gym.model.instance_file import load_instance


def warn_of_unknown(options: Iterable[str], *known: str) -> None:
    """Wrappers may pass options of their own, so these are no error."""
    for key in options:
        if key not in known:
            warnings.warn(f"reset ignores an {unknown('option', key, known)}", stacklevel=3)


def opened(given: object, load: Callable[[FilePath], Any], kind: Any, called: str) -> Any:
    """The option `instance`, read from its file if it is one."""
    instance = load(given) if isinstance(given, str | os.PathLike) else given
    if instance is not None and not isinstance(instance, kind):
        raise InputError(
            f"the option instance must be {called} or its file, not a {type(given).__name__}"
        )
    return instance


def instance_option(given: object, num_programs: int) -> Instance | None:
    """The instance to play in place of the seed's, if one is given."""
    if (instance := opened(given, load_instance, Instance, "an Instance")) is None:
        return None
    if instance.num_programs != num_programs:
        raise InputError(
            f"the instance has {instance.num_programs} programs, "
            f"but this environment's spaces are for {num_programs}"
        )
    return instance
