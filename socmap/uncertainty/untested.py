"""Errors that held-out sites cannot show, so that they come from the models' own statements."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd

from socmap.arrays import FloatArray, IntArray
from socmap.uncertainty.intervals import SITES_FOR_FULL_TRUST, propagated_spread
from socmap.uncertainty.spread import Spread

SurfaceError = tuple[FloatArray, Spread]
"""Cv0 and its error, at the same places as the stock."""

TRANSFER_RELATIVE_SD = 0.45
"""The assumed error of using Meersmans' model outside Flanders. At Edgeroi it is 40 to 47 %."""


@dataclass(frozen=True)
class Propagated:
    """The error of a stock that too few measurements can test, from the model that made it."""

    spread: Spread
    depth_sd: FloatArray
    """The depth model's part of it."""
    shared_sd: FloatArray
    """The part that all places of one group have in common."""
    group: IntArray

    @classmethod
    def of_curves(
        cls,
        stock: FloatArray,
        cv0: SurfaceError,
        relative_sd: FloatArray,
        relative_se: FloatArray,
        group: IntArray,
    ) -> Self:
        """Cv0 times a curve, which errs by `relative_sd` at a place and `relative_se` in all."""
        return cls(
            propagated_spread(stock, *cv0, relative_sd),
            stock * relative_sd,
            stock * relative_se,
            group,
        )

    @classmethod
    def of_class_means(
        cls,
        stock: FloatArray,
        mean: FloatArray,
        sd: FloatArray,
        relative_se: FloatArray,
        group: IntArray,
    ) -> Self:
        """The scatter of a class's profiles about their `mean`, and the error of that mean."""
        own = Spread.lognormal(stock, np.hypot(sd / np.where(mean > 0, mean, np.inf), relative_se))
        return cls(own, own.sd, stock * relative_se, group)

    @classmethod
    def of_transfer(cls, stock: FloatArray, variance: FloatArray) -> Self:
        """A published model saw none of this map's sites, so all its error may be one bias."""
        of_coefficients = np.sqrt(variance) / np.where(stock > 0, stock, np.inf)
        own = Spread.lognormal(stock, np.hypot(of_coefficients, TRANSFER_RELATIVE_SD))
        return cls(own, own.sd, own.sd, np.zeros(len(stock), np.int64))


def density_relative_sd(
    sites: pd.DataFrame, profiles: pd.DataFrame, interval_m: tuple[float, float] | None
) -> tuple[float, float]:
    """The relative error from estimated density in one cell, and the part that all cells share.

    Both are averaged by carbon over what a map rests on. `profiles` are the horizons of the sites
    where the interval's stock was measured. Only they speak for the whole interval; while they are
    few, the surface cores of `sites` count too.
    """
    found = sites[["cv0_ptf_sd", "cv0_ptf_shared_sd"]].sum().to_numpy(float) / (
        sites["cv0"].sum() or 1
    )
    if interval_m is not None:
        top_m, bottom_m = (profiles[end].clip(*interval_m) for end in ("top_m", "bottom_m"))
        carbon = (profiles["cv_kg_m3"] * (bottom_m - top_m)).to_numpy(float)
        errors = profiles[["ptf_relative_sd", "ptf_shared_relative_sd"]].to_numpy(float)
        measured = carbon @ errors / (carbon.sum() or 1)
        weight = min(profiles["site"].nunique() / SITES_FOR_FULL_TRUST, 1)
        found = weight * measured + (1 - weight) * np.maximum(found, measured)
    return float(found[0]), float(found[1])
