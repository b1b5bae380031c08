"""These are the schemes for networks. The public ones are in `baselines.__all__`.

In the first release this path was today's `neural.shared_policy`, whose names it still gives.
"""

import importlib
from typing import Any

_RELEASED = "baselines.neural.shared_policy"


def __getattr__(name: str) -> Any:
    return getattr(importlib.import_module(_RELEASED), name)


def __dir__() -> list[str]:
    return sorted({*globals(), *dir(importlib.import_module(_RELEASED))})
