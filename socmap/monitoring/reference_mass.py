"""The masses of soil between which each core's carbon is counted, the same in every campaign."""

from typing import Literal

import numpy as np
import pandas as pd

from socmap.arrays import BoolArray, FloatArray
from socmap.monitoring.resurvey import Resurvey

Rule = Literal["auto", "before", "after", "lighter"]
# Unpaired surveys share one mass, which a single core of peat should not set.
_MOST_CORES_LOST = 0.02


def own_masses(resurvey: Resurvey, interval_m: tuple[float, float]) -> FloatArray:
    """Each core's soil above the layer's top and bottom, in kg/m². NaN if it is not compared."""
    masses = np.array([[core.mass_above(depth) for depth in interval_m] for core in resurvey.cores])
    known = np.isfinite(masses).all(axis=1) & resurvey.is_compared
    return np.where(known[:, None], masses, np.nan)


def heaviest(resurvey: Resurvey, interval_m: tuple[float, float]) -> FloatArray:
    return np.fmax.reduce(own_masses(resurvey, interval_m))


def reference_masses(
    resurvey: Resurvey, masses: FloatArray, rule: Rule | FloatArray
) -> tuple[FloatArray, BoolArray]:
    """From `own_masses`: each core's reference, and whether `auto` had to lower it.

    `auto` is `before`, lowered to what the later cores hold, so that loosened soils stay in.
    """
    unlowered = np.zeros(len(masses), bool)
    if not isinstance(rule, str):
        return np.broadcast_to(rule, masses.shape), unlowered
    group = resurvey.place if resurvey.paired else np.zeros(len(masses), int)
    if rule == "lighter":
        return pd.DataFrame(masses).groupby(group).transform("min").to_numpy(), unlowered
    is_source = resurvey.campaign == resurvey.sites["last" if rule == "after" else "first"]
    sources = pd.DataFrame(np.where(is_source.to_numpy()[:, None], masses, np.nan))
    reference = sources.groupby(group).transform("mean").to_numpy(copy=True)
    if rule != "auto":
        return reference, unlowered
    reach = pd.Series([core.reach_kg_m2 for core in resurvey.cores]).where(masses[:, 1] >= 0)
    if resurvey.paired:
        limit = reach.groupby(group).transform("min").to_numpy()
    else:
        limit = np.full(len(masses), reach.quantile(_MOST_CORES_LOST, interpolation="lower"))
    lowered = (limit < reference[:, 1] * (1 - 1e-6)) & (limit > reference[:, 0])
    reference[lowered, 1] = limit[lowered]
    return reference, lowered
