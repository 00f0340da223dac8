"""A core's running totals, and its carbon above any depth or mass of soil.

Between boundaries, carbon is a monotone cubic, a straight line, or a natural cubic held between the
carbon above the increment's top and above its bottom.
"""

from dataclasses import dataclass
from typing import Literal

import numpy as np
import pandas as pd
from scipy.interpolate import CubicSpline, PchipInterpolator

from socmap.arrays import BoolArray, FloatArray
from socmap.soil.density import ORGANIC_MATTER_PER_CARBON

Interpolation = Literal["linear", "spline", "cubic"]
MassBasis = Literal["fine_earth", "mineral"]
Axis = Literal["depth_m", "mass_kg_m2"]
DEPTH_TOLERANCE_M = 1e-6
_ROUNDING = 1e-6
# At a boundary, the soil may hold anything between the contents of the increments on either side.
_SD_OF_A_RANGE = 12**-0.5
# Where the content drops at once, as at a plough sole, it holds the one or the other.
_SD_OF_A_SUDDEN_DROP = 1 / 2
# A lone increment is taken as even, but may end in anything from its mean down to a third of it.
_SD_OF_A_LONE_INCREMENT = 2 / 3 * 3**-0.5


@dataclass(frozen=True)
class Cut:
    """The carbon above a depth or mass, `at`, which lies between `top` and `bottom`."""

    at: float
    carbon_kg_m2: float
    boundaries: tuple[int, int]
    """The core's two boundaries around it, counted from the surface; on one, that one twice."""
    top: float = 0
    bottom: float = 0
    slopes: tuple[float, float] | None = None
    """The spline's, at those boundaries."""
    sd_kg_m2: float = 0
    """From not knowing how the carbon lies inside the increment."""
    off_spline_kg_m2: float = 0
    """How far another interpolation is from the monotone spline."""
    neighbours: tuple[float, float] = (0, 0)
    """Where the increment above begins, and where the one below ends."""


@dataclass(frozen=True)
class Core:
    """Running totals from the surface down to each horizon boundary, as far as the first gap.

    >>> core = Core(np.array([0, 0.25, 0.5]), np.array([0, 200.0, 500]), np.array([0, 4.0, 7]))
    >>> core.mass_above(0.375), core.cut("mass_kg_m2", 350, "linear").carbon_kg_m2
    (350.0, 5.5)
    """

    depth_m: FloatArray
    mass_kg_m2: FloatArray
    carbon_kg_m2: FloatArray
    ends_on_rock: bool = False

    @property
    def reach_kg_m2(self) -> float:
        """The largest reference mass that it can answer for."""
        return np.inf if self.ends_on_rock else float(self.mass_kg_m2[-1])

    def mass_above(self, depth_m: float) -> float:
        """NaN if the core stops short of that depth."""
        if depth_m > self.depth_m[-1] + DEPTH_TOLERANCE_M and not self.ends_on_rock:
            return np.nan
        return float(np.interp(depth_m, self.depth_m, self.mass_kg_m2))

    def cut(
        self, axis: Axis, at: float, interpolation: Interpolation, kept: BoolArray | None = None
    ) -> Cut | None:
        """None below the core: nothing is extrapolated. Only the `kept` boundaries are used."""
        used = np.arange(len(self.depth_m)) if kept is None else np.flatnonzero(kept)
        reaches_rock = self.ends_on_rock and used[-1] == len(self.depth_m) - 1
        # A horizon that is all stones adds no mass, and would repeat a knot.
        knots, first = np.unique(getattr(self, axis)[used], return_index=True)
        used = used[first]
        carbon = self.carbon_kg_m2[used]
        nearest = int(np.abs(knots - at).argmin())
        if abs(knots[nearest] - at) <= _ROUNDING * at or (at > knots[-1] and reaches_rock):
            return Cut(at, float(carbon[nearest]), (int(used[nearest]),) * 2)
        if not 0 < at < knots[-1]:
            return None
        upper = int(np.searchsorted(knots, at)) - 1
        top, bottom = knots[upper : upper + 2]
        share = (at - top) / (bottom - top)
        found, slopes = _interpolate(knots, carbon, upper, at, interpolation)
        by_spline = found
        if interpolation != "spline":
            by_spline = _interpolate(knots, carbon, upper, at, "spline")[0]
        content_sd = _content_sd(np.diff(carbon) / np.diff(knots), upper, share)
        sd = content_sd * (bottom - top) * share * (1 - share)
        boundaries = int(used[upper]), int(used[upper + 1])
        neighbours = knots[max(upper - 1, 0)], knots[min(upper + 2, len(knots) - 1)]
        return Cut(at, found, boundaries, top, bottom, slopes, sd, found - by_spline, neighbours)


def _interpolate(
    knots: FloatArray, carbon: FloatArray, upper: int, at: float, interpolation: Interpolation
) -> tuple[float, tuple[float, float] | None]:
    if interpolation == "linear" or len(knots) < 3:
        return float(np.interp(at, knots, carbon)), None
    if interpolation == "spline":
        curve = PchipInterpolator(knots, carbon)
    else:
        curve = CubicSpline(knots, carbon, bc_type="natural")
    at_top, at_bottom = curve(knots[upper : upper + 2], 1)
    # A natural spline can overshoot below peat, and give part of a horizon negative carbon.
    return float(np.clip(curve(at), *carbon[upper : upper + 2])), (at_top, at_bottom)


def _content_sd(contents: FloatArray, increment: int, share: float) -> float:
    """Of the carbon content, `share` of the way down an increment. The nearer step counts more."""
    if len(contents) == 1:
        return float(_SD_OF_A_LONE_INCREMENT * contents[0])
    steps = np.abs(np.diff(contents))
    above, below = max(increment - 1, 0), min(increment, len(steps) - 1)
    step = (1 - share) * steps[above] + share * steps[below]
    # Steps shrink down a smooth profile, so one that outgrows the step above it is a sudden drop.
    largest = above if steps[above] >= steps[below] else below
    is_growing = largest > 0 and steps[largest] > steps[largest - 1]
    suddenness = 1 - steps[largest - 1] / steps[largest] if is_growing else 0
    return float(step * np.interp(suddenness, (0, 1), (_SD_OF_A_RANGE, _SD_OF_A_SUDDEN_DROP)))


def build_cores(horizons: pd.DataFrame, sites: pd.DataFrame, basis: MassBasis) -> list[Core]:
    """One core for each row of `sites`, from a survey's horizons in order of depth."""
    top, bottom = horizons["top_m"].to_numpy(), horizons["bottom_m"].to_numpy()
    fine = 1 - horizons["stones_volume_fraction"].fillna(0).to_numpy()
    mass = 1000 * horizons["bulk_density_g_cm3"].to_numpy() * fine * (bottom - top)
    carbon = horizons["cv_kg_m3"].to_numpy() * (bottom - top)
    if basis == "mineral":
        mass = np.maximum(mass - ORGANIC_MATTER_PER_CARBON * carbon, 0)
    rows_of = horizons.groupby("site").indices
    cores = []
    for site, rock_m in zip(sites["site"], sites["rock_m"], strict=True):
        rows = rows_of.get(site, np.array([], int))
        follows = np.abs(top[rows] - np.append(0.0, bottom[rows])[:-1]) <= DEPTH_TOLERANCE_M
        rows = rows[np.logical_and.accumulate(follows & np.isfinite(carbon[rows]))]
        depth = np.append(0.0, bottom[rows])
        masses, carbons = (np.append(0.0, np.cumsum(values[rows])) for values in (mass, carbon))
        cores.append(Core(depth, masses, carbons, bool(rock_m <= depth[-1] + DEPTH_TOLERANCE_M)))
    return cores
