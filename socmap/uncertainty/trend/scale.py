"""The scales on which a target's values may be nearly normal (Box and Cox 1964)."""

from dataclasses import dataclass

import numpy as np

from socmap.arrays import FloatArray

_POWERS = (0.0, 0.5, 1.0)
_OFFSET_FOR_ZEROS = 0.05
"""As a share of the mean."""
_LEAST_LEVEL = 1e-3


@dataclass(frozen=True)
class PowerScale:
    """score = (((value + offset)/unit)^power − 1)/power, or the logarithm for a power of 0."""

    power: float
    unit: float
    offset: float = 0.0

    def scores(self, values: FloatArray) -> FloatArray:
        level = (values + self.offset) / self.unit
        return (level**self.power - 1) / self.power if self.power else np.log(level)

    def expected(self, score: FloatArray, variance: float) -> FloatArray:
        """The mean value, where the score is normal.

        >>> [PowerScale(power, 10).expected(np.zeros(1), 0.4).round(2).item() for power in _POWERS]
        [12.21, 11.0, 10.0]
        """
        if self.power == 0:
            level = np.exp(score + variance / 2)
        elif self.power == 1:
            level = 1 + score
        else:
            level = np.maximum(1 + score / 2, 0) ** 2 + variance / 4
        return self.unit * level - self.offset

    def slope(self, values: FloatArray) -> FloatArray:
        """The change in the value for each unit of the score."""
        level = np.maximum((values + self.offset) / self.unit, _LEAST_LEVEL)
        return self.unit * level ** (1 - self.power)


def scales_for(values: FloatArray, can_be_negative: bool) -> list[PowerScale]:
    """With the geometric mean as their unit, so that their likelihoods can be compared."""
    if can_be_negative or values.min() < 0 or not values.any():
        return [PowerScale(1.0, float(values.std()) or 1.0)]
    offset = 0.0 if values.all() else _OFFSET_FOR_ZEROS * float(values.mean())
    unit = float(np.exp(np.log(values + offset).mean()))
    return [PowerScale(power, unit, offset) for power in _POWERS]
