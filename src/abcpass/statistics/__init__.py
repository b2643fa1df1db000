"""Statistics learned from simulations. The paper's three steps are exported."""

from abcpass.statistics.boosting import boost
from abcpass.statistics.boxcox import BoxCox
from abcpass.statistics.linear import sufficient_combinations

__all__ = ["BoxCox", "boost", "sufficient_combinations"]
