"""An interval that spans two readings of short profiles: that soil goes on below them, or rock."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from socmap.arrays import BoolArray, FloatArray
from socmap.uncertainty.spread import NORMAL_Q95, Spread

LOSS_THAT_MATTERS = 0.02
"""As a share of a total."""
_LOSS_WORTH_A_MAP = 0.005


@dataclass(frozen=True)
class RockLosses:
    """How unevenly rock would take stock from the profiles."""

    typical_kg_m2: float
    """Σ loss²/Σ loss. Ground with a mean loss g has the variance g·(typical − g)."""
    profiles: int
    short: int

    @classmethod
    def of(
        cls, whole_kg_m2: FloatArray, to_the_stop_kg_m2: FloatArray, is_profile: BoolArray
    ) -> Self | None:
        """From each site's stock if the soil goes on and if not. None if too little is lost."""
        lost_kg_m2 = (whole_kg_m2 - to_the_stop_kg_m2)[is_profile]
        if lost_kg_m2.sum() <= _LOSS_WORTH_A_MAP * whole_kg_m2[is_profile].sum():
            return None
        typical = float(lost_kg_m2 @ lost_kg_m2 / lost_kg_m2.sum())
        return cls(typical, len(lost_kg_m2), int(np.sum(lost_kg_m2 > 1e-9)))

    def spanned(
        self, spread: Spread, loss_kg_m2: FloatArray, places: FloatArray | float = 1
    ) -> Spread:
        """From the lower limit if it is rock to the upper one if it is not, for a mean of `places`.

        It lies about the value midway between the two. The sd grows so that 1.645 of it still
        reach the limits.

        >>> one = np.ones(1)
        >>> found = RockLosses(8, 50, 25).spanned(Spread(one, 1.645 * one, 1.645 * one), 8 * one)
        >>> found.below.item(), found.above.item()
        (5.645, 5.645)
        """
        variance = np.maximum(loss_kg_m2 * (self.typical_kg_m2 - loss_kg_m2), 0)
        scatter = np.sqrt(variance / np.clip(places, 1, self.profiles))
        half = np.abs(loss_kg_m2) / 2
        return Spread(
            np.hypot(spread.sd, scatter) + half / NORMAL_Q95,
            np.hypot(spread.below, NORMAL_Q95 * scatter) + half,
            spread.above + half,
        )
