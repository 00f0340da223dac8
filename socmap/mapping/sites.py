"""The survey on the grid, and the one maker of its validation folds."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self, cast

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from socmap.arrays import Array, BoolArray, FloatArray, IntArray
from socmap.exceptions import InputError
from socmap.mapping.ground import Ground
from socmap.spatial.folds import FoldMethod, Folds, make_folds, wasserstein
from socmap.spatial.interpolator import Places
from socmap.spatial.settings import LARGE_SURVEY
from socmap.uncertainty.error_model import distance_to_other_folds
from socmap.uncertainty.intervals import SITES_FOR_FULL_TRUST

_FEWEST_TO_FIT = 5
_NEAREST_TESTED = 100
"""They give a coverage to 3 points, as one standard error."""
_FEWEST_PLACES = 10
_FEWEST_FOLDS = 5
_AS_GOOD = 0.1
"""As a share of the map's median distance to the nearest site."""


@dataclass(frozen=True)
class Folding:
    """How sites are held out: by a `FoldMethod`, by the user's `column`, or in `strips`."""

    method: str = "knndm"
    count: int = 10
    seed: int = 0
    column: str | None = None


@dataclass(frozen=True)
class Sites:
    """All that models need of the sites. It holds no raster."""

    table: pd.DataFrame
    """The columns of `Survey.sites`, with x and y in the grid's system, the cell's row and column
    (-1 off the grid), `from_map_m`, and `given_fold` if the user gave folds. The index is the
    position in the whole survey."""
    ground: Ground
    """At the sites' own positions."""
    centres: Places
    """Of their cells."""
    map_sample: Places
    """Cells spread evenly over the map."""
    folding: Folding
    tested_within_m: float = np.inf
    """From the map. Sites further away teach the models, and are never held out."""

    def __len__(self) -> int:
        return len(self.table)

    @property
    def names(self) -> pd.Series:
        return self.table["site"].reset_index(drop=True)

    @property
    def places(self) -> Places:
        return self.ground.places

    @property
    def cells(self) -> tuple[IntArray, IntArray]:
        return self.table["row"].to_numpy(), self.table["column"].to_numpy()

    @property
    def is_inside(self) -> BoolArray:
        return self.table["from_map_m"].to_numpy() == 0

    @property
    def is_tested(self) -> BoolArray:
        nearest = self.table["from_map_m"].groupby(self._groups).transform("min")
        return nearest.to_numpy() <= self.tested_within_m

    @property
    def _groups(self) -> Array:
        return self.table["twin_of"].fillna(self.table["site"]).to_numpy()

    @property
    def fold_xy(self) -> FloatArray:
        """A profile that was entered twice takes one position, and so one fold."""
        return pd.DataFrame(self.places.xy).groupby(self._groups).transform("first").to_numpy()

    def take(self, rows: Array) -> Self:
        ground, centres = self.ground.take(rows), self.centres.take(rows)
        return replace(self, table=self.table.iloc[rows], ground=ground, centres=centres)

    def tested_near_the_map(self, *measured: BoolArray) -> Self:
        """So that scores and intervals speak for the mapped area, and not for the region.

        If each target was `measured` at enough sites inside, only those are held out. Otherwise
        the nearest others are too. A map far from all sites needs folds as far apart, and so more.
        """
        from_map_m, within_m = self.table["from_map_m"].to_numpy(), 0.0
        for own in measured:
            if own.any() and np.sum(own & self.is_inside) < SITES_FOR_FULL_TRUST:
                to_a_site_m = KDTree(self.places.xy[own]).query(self.map_sample.xy)[0]
                nearest_m = np.sort(from_map_m[own])[:_NEAREST_TESTED][-1]
                within_m = max(within_m, nearest_m, 3 * float(np.median(to_a_site_m)))
        return self if self.folding.method == "column" else replace(self, tested_within_m=within_m)

    def folds(self, measured: BoolArray | None = None, known: Sequence[IntArray] = ()) -> Folds:
        """Each site's fold. Sites at one place, and copies, share one.

        For a stock that was `measured` at only some of the sites, `known` are the folds made so
        far, Cv0's first. One of them is taken if it serves as well as a new set.
        """
        tested = self.is_tested
        if not tested.all():
            near = replace(self.take(tested), tested_within_m=np.inf)
            own = None if measured is None else measured[tested]
            folds = near.folds(own, [fold[tested] for fold in known])
            fold = np.full(len(self), -1)
            fold[tested] = folds.fold
            return Folds(fold, folds.summary)
        method, count, seed = self.folding.method, self.folding.count, self.folding.seed
        xy, map_xy = self.fold_xy, self.map_sample.xy
        if measured is not None and method == "knndm":
            return Folds(matched_folds(xy, measured, known, map_xy, count, seed), {})
        if known:
            return Folds(known[0], {})
        if method == "column":
            return self._given_folds(xy)
        if method == "strips":
            rank = pd.Series(np.lexsort(xy.T[::-1]).argsort()).groupby(list(xy.T)).transform("min")
            return Folds(rank.to_numpy() * count // len(xy), {})
        (x, y), (map_x, map_y) = xy.T, map_xy.T
        return make_folds(cast(FoldMethod, method), x, y, map_x, map_y, count, seed)

    def _given_folds(self, xy: FloatArray) -> Folds:
        fold = self.table["given_fold"].to_numpy(np.int64)
        sizes = np.unique(fold, return_counts=True)[1]
        left = len(fold) - sizes.max()
        if left < _FEWEST_TO_FIT:
            raise InputError(
                f"validation.column {self.folding.column}: the largest fold leaves only {left} of "
                f"{len(fold):,} sites to fit to, and {_FEWEST_TO_FIT} are needed. "
                "Use more even folds."
            )
        folds_at_a_place = pd.Series(fold).groupby(list(xy.round(2).T)).nunique()
        summary = {
            "method": "column",
            "column": self.folding.column,
            "folds": len(sizes),
            "sites_per_fold": sizes.tolist(),
            "places_in_several_folds": int((folds_at_a_place > 1).sum()),
        }
        return Folds(fold, summary)


def matched_folds(
    xy: FloatArray,
    measured: BoolArray,
    known: Sequence[IntArray],
    map_xy: FloatArray,
    count: int,
    seed: int,
) -> IntArray:
    """Folds that hold measured sites as far from the others as the map's cells are (kNNDM).

    `known` starts with the surface sites' folds. Any that match about as well are taken, since each
    new set of folds needs the whole chain of models fitted again. For that reason too, a large
    survey's new set has half as many folds.
    """
    places, place_of = np.unique(xy.round(2), axis=0, return_inverse=True)
    place_of = place_of.ravel()
    if len(np.unique(place_of[measured])) < _FEWEST_PLACES:
        return known[0]
    (x, y), (map_x, map_y) = xy[measured].T, map_xy.T
    if len(xy) > LARGE_SURVEY:
        count = max(count // 2, min(count, _FEWEST_FOLDS))
    own = make_folds("knndm", x, y, map_x, map_y, count, seed).fold
    map_distance_m = KDTree(xy[measured]).query(map_xy)[0]

    def mismatch_m(fold: IntArray) -> float:
        if len(np.unique(fold)) < 2:
            return np.inf
        return wasserstein(distance_to_other_folds(xy[measured], fold), map_distance_m)

    best = min(known, key=lambda fold: mismatch_m(fold[measured]))
    if mismatch_m(best[measured]) <= mismatch_m(own) + _AS_GOOD * np.median(map_distance_m):
        return best
    # The other sites are dealt out too, so that every site has a held-out prediction.
    fold_of_place = np.empty(len(places), np.int64)
    fold_of_place[place_of] = known[0] % (own.max() + 1)
    fold_of_place[place_of[measured]] = own
    return fold_of_place[place_of]
