"""An error's size and lopsidedness at each place, and the arithmetic that combines errors."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from socmap.arrays import FloatArray

TAIL = 0.05
"""The share of values meant to fall beyond each limit of the 90 % interval."""
NORMAL_Q95 = 1.6448536269514722
ValueRange = tuple[float, float]
"""The lowest and highest value that a quantity can take."""
NOT_NEGATIVE = (0.0, np.inf)


@dataclass(frozen=True)
class Spread:
    """A standard deviation, and the distances from the mean down to q05 and up to q95."""

    sd: FloatArray
    below: FloatArray
    above: FloatArray

    @classmethod
    def normal(cls, sd: FloatArray) -> Self:
        return cls(sd, NORMAL_Q95 * sd, NORMAL_Q95 * sd)

    @classmethod
    def lognormal(cls, mean: FloatArray, relative_sd: FloatArray | float) -> Self:
        """The spread of a positive quantity of which only the mean and relative sd are known.

        >>> np.round(Spread.lognormal(np.array([10.0]), 0.5).limits(np.array([10.0])), 2).tolist()
        [[4.11], [19.45]]
        """
        log_sd = np.sqrt(np.log1p(np.square(relative_sd)))
        size = np.abs(mean)
        low = np.exp(-NORMAL_Q95 * log_sd - log_sd**2 / 2)
        high = np.exp(NORMAL_Q95 * log_sd - log_sd**2 / 2)
        return cls(size * relative_sd, size * (1 - low), size * np.maximum(high - 1, 0))

    def scaled(self, factor: FloatArray | float) -> Self:
        return type(self)(self.sd * factor, self.below * factor, self.above * factor)

    def plus(self, other: Self) -> Self:
        """Add an independent error: in quadrature, each side by itself."""
        return type(self)(
            np.sqrt(self.sd**2 + other.sd**2),
            np.sqrt(self.below**2 + other.below**2),
            np.sqrt(self.above**2 + other.above**2),
        )

    def limits(
        self, mean: FloatArray, bounds: ValueRange = NOT_NEGATIVE
    ) -> tuple[FloatArray, FloatArray]:
        """The 5 % and 95 % limits."""
        return np.clip(mean - self.below, *bounds), np.clip(mean + self.above, *bounds)


def interval_score(observed: FloatArray, low: FloatArray, high: FloatArray) -> float:
    """The mean width of 90 % intervals plus 20 times the mean miss. Lower is better.

    >>> interval_score(np.array([5.0, 9.0]), np.array([4.0, 4.0]), np.array([8.0, 8.0]))
    14.0
    """
    miss = np.maximum(low - observed, 0) + np.maximum(observed - high, 0)
    return float(np.mean(high - low + miss / TAIL))
