"""Testing whether a column names sites: each name at one position, with a profile below it."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from socmap.arrays import FloatArray, IntArray
from socmap.io.survey.sites import MAX_SITE_WIDTH_M

_METRES_PER_DEGREE = 111_195


class SiteTrial(NamedTuple):
    is_often_empty: bool
    is_scattered: bool
    """Its names stand for several places, as a farm's does."""
    names_samples: bool
    """Its names do not repeat down the profile."""
    splits_profiles: bool
    joins_profiles: bool
    is_tangled: bool
    """Most layers of a name overlap another."""
    repeats: float
    """The share of rows with the name and the depth of an earlier one."""

    @property
    def passes(self) -> bool:
        names_horizons = self.splits_profiles and (self.joins_profiles or self.is_tangled)
        return not (
            self.is_often_empty or self.is_scattered or self.names_samples or names_horizons
        )


def try_as_site(
    names: IntArray,
    places: FloatArray | None,
    top: FloatArray | None,
    bottom: FloatArray | None,
    is_layered: bool,
) -> SiteTrial:
    """`names` numbers each row's name, with -1 for none. `places` has x and y as written."""
    repeats = float(pd.DataFrame({"site": names, "depth": bottom}).duplicated().mean())
    splits_profiles = is_tangled = False
    if top is not None and np.isfinite(top).any():
        is_deeper = top > np.fmax(np.nanmin(top), 0) + 0.02 * np.nanmax(top)
        # Cores that all start at the surface make no profiles, however their depths differ.
        is_layered &= bool(is_deeper.mean() > 0.1)
        splits_profiles = bool(pd.Series(is_deeper).groupby(names).all().mean() > 0.3)
    if top is not None and bottom is not None:
        layers = pd.DataFrame({"site": names, "top": top, "bottom": bottom}).drop_duplicates()
        layers = layers.sort_values(["site", "top", "bottom"])
        is_tangled = bool((layers["top"] < layers.groupby("site")["bottom"].shift()).mean() > 0.5)
    return SiteTrial(
        is_tangled=is_tangled,
        is_often_empty=bool(np.mean(names < 0) > 0.2),
        is_scattered=places is not None and _scattered_share(names, places) > 0.3,
        names_samples=is_layered and bool(names.max() + 1 > 0.9 * len(names)),
        splits_profiles=splits_profiles,
        joins_profiles=is_layered and repeats > 0.3,
        repeats=repeats,
    )


def _scattered_share(names: IntArray, places: FloatArray) -> float:
    """Of the rows, so that one name for half of the survey counts for as much."""
    known = (names >= 0) & np.isfinite(places).all(axis=1) & places.any(axis=1)
    if not known.any():
        return 0.0
    each = pd.DataFrame(places[known]).groupby(names[known])
    width = np.hypot(*(each.transform("max") - each.transform("min")).to_numpy().T)
    are_degrees = np.median(abs(places[known])) <= 360
    return float(np.mean(width * (_METRES_PER_DEGREE if are_degrees else 1) > MAX_SITE_WIDTH_M))
