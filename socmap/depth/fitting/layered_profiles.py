"""Profiles summed into common layers, so that a group of any size is fitted from its totals."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import pandas as pd

from socmap.arrays import BoolArray, FloatArray, IntArray
from socmap.depth.fitting.settings import FitSettings
from socmap.soil.stocks import measured_stock
from socmap.soil.thin_soils import in_proportion

_STANDARD_EDGES_M = (0.1, 0.2, 0.3, 0.45, 0.6, 0.8, 1.0, 1.25, 1.5, 2.0, 3.0, 5.0)
_MOST_EDGES = 25


@dataclass(frozen=True)
class LayeredProfiles:
    """A row per site. The columns are the layers, followed by the intervals that are mapped.

    A curve whose integral over a column is F predicts `exposure · F` for `stock`.
    """

    tops_m: FloatArray
    bottoms_m: FloatArray
    layer_count: int
    stock: FloatArray
    """kg/m² in the part of the column that was measured."""
    exposure: FloatArray
    """Cv0 times the fraction of the column that was measured."""
    cv0: FloatArray

    @property
    def thickness_m(self) -> FloatArray:
        return self.bottoms_m - self.tops_m

    @property
    def is_interval(self) -> BoolArray:
        return np.arange(len(self.tops_m)) >= self.layer_count

    def ratios(self, members: IntArray) -> tuple[FloatArray, IntArray]:
        """Per column, the integral that gives these profiles' total stock, and their number."""
        exposure = self.exposure[members]
        total = exposure.sum(axis=0)
        ratio = self.stock[members].sum(axis=0) / np.where(total > 0, total, 1)
        return ratio, np.count_nonzero(exposure, axis=0)


def layer_profiles(
    horizons: pd.DataFrame,
    sites: pd.DataFrame,
    intervals_m: Sequence[Sequence[float]],
    depth_m: float,
    settings: FitSettings,
) -> LayeredProfiles:
    """Sum the horizons of `sites`, all of which have a Cv0, into layers down to `depth_m`."""
    edges_m = layer_edges(horizons, depth_m, settings.plough_depth_cm / 100)
    stock, covered_m = sum_into_layers(horizons, sites, edges_m, not settings.cut_at_soil_depth)
    fraction = covered_m / np.diff(edges_m)
    tops_m, bottoms_m = np.array(intervals_m, dtype=float).T
    measured = np.column_stack(
        [
            measured_stock(horizons, sites, top, bottom, settings.measured_by)
            for top, bottom in intervals_m
        ]
    )
    known = np.isfinite(measured)
    known &= np.column_stack([in_proportion(sites, bottom_m) for bottom_m in bottoms_m])
    if settings.cut_at_soil_depth:
        known &= ~(sites["rock_m"].to_numpy(float)[:, None] < bottoms_m)
    cv0 = sites["cv0"].to_numpy(float)
    return LayeredProfiles(
        tops_m=np.concatenate([edges_m[:-1], tops_m]),
        bottoms_m=np.concatenate([edges_m[1:], bottoms_m]),
        layer_count=len(edges_m) - 1,
        stock=np.hstack([stock, np.where(known, measured, 0)]),
        exposure=np.hstack([fraction, known]) * cv0[:, None],
        cv0=cv0,
    )


def layer_edges(horizons: pd.DataFrame, depth_m: float, plough_m: float) -> FloatArray:
    """The survey's own sampling depths where it keeps to them, and standard depths elsewhere.

    Cutting a fixed increment in two would pass off its mean as two measurements and flatten
    the curve.
    """
    bounds = horizons[["top_m", "bottom_m"]].to_numpy(float).round(3)
    candidates, ending = np.unique(bounds[:, 1], return_counts=True)
    starts, starting = np.unique(bounds[:, 0], return_counts=True)
    depths = np.concatenate([candidates, starts, _STANDARD_EDGES_M, [plough_m]])
    uses = np.concatenate([ending, starting, np.zeros(len(_STANDARD_EDGES_M) + 1)])
    crossing = np.searchsorted(np.sort(bounds[:, 0]), depths, "left")
    crossing -= np.searchsorted(np.sort(bounds[:, 1]), depths, "right")
    inside = (depths > 0) & (depths < depth_m - 0.01)
    usual = np.unique(depths[inside & (uses > crossing) & (uses >= 0.05 * starting[0])])
    if len(usual) > _MOST_EDGES:
        usual = usual[np.linspace(0, len(usual) - 1, _MOST_EDGES).round().astype(int)]
    edges = np.concatenate([[0], usual, [depth_m]])

    # A standard depth is added where most of the horizons that cross it end off these edges.
    on_edges = np.isin(bounds, edges) | (bounds > depth_m)
    for standard in (plough_m, *_STANDARD_EDGES_M):
        crosses = (bounds[:, 0] < standard) & (bounds[:, 1] > standard)
        irregular = crosses.any() and on_edges[crosses].all(axis=1).mean() < 0.5
        if irregular and standard < depth_m and np.abs(edges - standard).min() > 0.03:
            edges = np.append(edges, standard)
    return np.unique(edges)


def sum_into_layers(
    horizons: pd.DataFrame, sites: pd.DataFrame, edges_m: FloatArray, count_rock: bool
) -> tuple[FloatArray, FloatArray]:
    """Per site and layer, the measured stock (kg/m²) and the thickness it was measured in (m)."""
    site = pd.Index(sites["site"]).get_indexer(horizons["site"])
    top, bottom, cv = horizons[["top_m", "bottom_m", "cv_kg_m3"]].to_numpy(float)[site >= 0].T
    site = site[site >= 0]
    rock_m = np.nan_to_num(sites["rock_m"].to_numpy(float), nan=np.inf)
    bottom = np.minimum(bottom, rock_m[site])
    # Rock below an unsampled stretch is left out, or a layer would show its rock but not its soil.
    reaches_rock = np.bincount(site, bottom >= rock_m[site] - 1e-6, len(sites)) > 0
    rock_m = np.where(reaches_rock, rock_m, np.inf)
    stock, covered_m = np.zeros((2, len(sites), len(edges_m) - 1))
    for layer, (upper, lower) in enumerate(pairwise(edges_m)):
        overlap = np.minimum(bottom, lower) - np.maximum(top, upper)
        overlap[overlap < 1e-6] = 0
        stock[:, layer] = np.bincount(site, overlap * cv, len(sites))
        covered_m[:, layer] = np.bincount(site, overlap, len(sites))
        if count_rock:
            covered_m[:, layer] += lower - rock_m.clip(upper, lower)
            fair = in_proportion(sites, lower)
            stock[~fair, layer] = covered_m[~fair, layer] = 0
    return stock, covered_m
