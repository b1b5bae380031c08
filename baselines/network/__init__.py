"""Schemes for networks. The public ones are in `baselines.__all__`.

In the first release this path was today's `baselines.policy_network`, whose names it still gives.
"""

from typing import Any

from baselines import policy_network as _released


def __getattr__(name: str) -> Any:
    return getattr(_released, name)


def __dir__() -> list[str]:
    return sorted({*globals(), *dir(_released)})
