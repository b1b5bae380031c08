"""References for policies that do not see the future."""

from oracle.online.optimum import OnlineOptimum

__all__ = ["OnlineOptimum"]
