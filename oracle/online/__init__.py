"""References for policies that do not see the future."""

from oracle.online.bound import OnlineBound
from oracle.online.optimum import OnlineOptimum

__all__ = ["OnlineBound", "OnlineOptimum"]
