"""Divide sites into validation folds."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from scipy.cluster.hierarchy import fcluster, ward
from scipy.spatial import KDTree

from socmap.arrays import FloatArray, IntArray
from socmap.exceptions import InputError

FoldMethod = Literal["knndm", "random", "blocks", "split"]

SPLIT_TEST_SHARE = 0.3
BLOCKS_PER_FOLD = 3
LARGEST_FOLD_SHARE = 0.5
_CLUSTERINGS = 40
_MOST_PROBES = 2000
_MOST_MAP_POINTS = 5000
# Ward's method needs memory for every pair of locations.
_MOST_FOR_WARD = 2000


@dataclass(frozen=True)
class Folds:
    fold: IntArray
    """Per site, from 0 with no number skipped. A site with -1 is always used for training."""
    summary: dict[str, Any]


def make_folds(
    method: FoldMethod,
    x: FloatArray,
    y: FloatArray,
    map_x: FloatArray,
    map_y: FloatArray,
    folds: int = 10,
    seed: int = 0,
) -> Folds:
    """Folds for the sites at `x, y`, given points `map_x, map_y` spread evenly over the map.

    Sites at one location (to the centimetre) share a fold, and their order does not matter.
    There are never more folds than locations.

    >>> x = np.arange(10.0)
    >>> int((make_folds("split", x, x, x, x).fold == 0).sum())
    3
    """
    locations, location_of_site = np.unique(
        np.column_stack([x, y]).round(2), axis=0, return_inverse=True
    )
    if folds < 2:
        raise InputError(f"Validation needs 2 or more folds, not {folds}.")
    if len(locations) < 2:
        raise InputError(
            f"Validation needs sites at 2 or more locations, but there are {len(locations)}. "
            "Check the columns that hold the coordinates."
        )
    if len(map_x) == 0:
        raise InputError("The map has no cells. Check the boundary and the layers' extents.")
    random = np.random.default_rng(seed)
    # Shuffled once, so that the first n locations are always a random sample.
    shuffle = random.permutation(len(locations))
    locations, location_of_site = locations[shuffle], np.argsort(shuffle)[location_of_site.ravel()]
    folds = min(folds, len(locations))
    points = random.permutation(len(map_x))[:_MOST_MAP_POINTS]
    map_distance_m, _ = KDTree(locations).query(np.column_stack([map_x[points], map_y[points]]))

    rank = np.arange(len(locations))
    details: dict[str, Any] = {}
    fold: IntArray
    if method == "random":
        fold = rank % folds
    elif method == "split":
        fold = np.where(rank < max(1, round(SPLIT_TEST_SHARE * len(rank))), 0, -1)
    elif method == "blocks":
        fold, details["block_m"] = _block_folds(locations, folds, random)
    elif method == "knndm":
        fold, details["clusters"] = _matched_folds(locations, folds, map_distance_m)
    else:
        raise InputError(f"Unknown validation {method!r}: use knndm, random, blocks or split.")

    test_distance_m = _distance_to_training(locations, fold)
    site_fold = fold[location_of_site]
    summary = {
        "method": method,
        "folds": int(fold.max()) + 1,
        "sites_per_fold": np.bincount(site_fold[site_fold >= 0]).tolist(),
        "median_test_distance_m": float(np.median(test_distance_m)),
        "median_map_distance_m": float(np.median(map_distance_m)),
        "mismatch_m": wasserstein(test_distance_m, map_distance_m),
    }
    return Folds(site_fold, summary | details)


def _block_folds(
    locations: FloatArray, folds: int, random: np.random.Generator
) -> tuple[IntArray, float]:
    """Deal out the largest squares of which enough hold a site, each to the emptiest fold."""
    offsets = locations - locations.min(axis=0)
    side_m, sizes = float(offsets.max()), np.empty(0, np.int64)
    while len(sizes) < min(BLOCKS_PER_FOLD * folds, len(locations)):
        side_m *= 0.9
        column, row = (offsets // side_m).T
        _, block, sizes = np.unique(column + 1j * row, return_inverse=True, return_counts=True)
    fold_of_block, filled = np.empty(len(sizes), np.int64), np.zeros(folds)
    for number in np.lexsort((random.random(len(sizes)), -sizes)):
        fold_of_block[number] = filled.argmin()
        filled[fold_of_block[number]] += sizes[number]
    return fold_of_block[block], side_m


def _matched_folds(
    locations: FloatArray, folds: int, map_distance_m: FloatArray
) -> tuple[IntArray, int | None]:
    """kNNDM (Linnenbrink et al. 2024): the folds, and how many clusters made them, if any.

    Of many clusterings, from coarse to fine, take the one whose distances from test to training
    sites are distributed most like those from the map to the sites.
    """
    best: tuple[IntArray, int | None] = np.arange(len(locations)) % folds, None
    neighbour_m = KDTree(locations).query(locations[:_MOST_PROBES], k=2)[0][:, 1]
    if not _tends_smaller(neighbour_m, map_distance_m):
        return best
    centred = locations - locations.mean(axis=0)
    along_main_axis = centred @ np.linalg.eigh(centred.T @ centred)[1][:, -1]
    least = wasserstein(_distance_to_training(locations, best[0]), map_distance_m)
    for cluster in _clusterings(locations, folds):
        fold = _merge_clusters(cluster, along_main_axis, folds)
        sizes = np.bincount(fold, minlength=folds)
        if sizes.min() == 0 or sizes.max() > np.ceil(LARGEST_FOLD_SHARE * len(fold)):
            continue
        mismatch = wasserstein(_distance_to_training(locations, fold), map_distance_m)
        if mismatch < least:
            best, least = (fold, int(cluster.max()) + 1), mismatch
    return best


def _clusterings(locations: FloatArray, fewest: int) -> Iterator[IntArray]:
    """Ward's clusters of a sample of the locations, each of the others joining its nearest."""
    sample = locations[:_MOST_FOR_WARD]
    merges, nearest = ward(sample), KDTree(sample).query(locations)[1]
    for count in np.unique(np.geomspace(fewest, len(locations), _CLUSTERINGS).round().astype(int)):
        if count < len(sample):
            yield (fcluster(merges, count, "maxclust") - 1)[nearest]
        else:
            yield KDTree(locations[:count]).query(locations)[1]


def _merge_clusters(cluster: IntArray, along_main_axis: FloatArray, folds: int) -> IntArray:
    """A cluster of a fold's size is a fold. The rest take turns, so neighbours are kept apart."""
    sizes = np.bincount(cluster)
    order = np.argsort(np.bincount(cluster, along_main_axis) / sizes, kind="stable")
    is_large = sizes[order] >= len(cluster) / folds
    large, small = order[is_large], order[~is_large]
    fold_of_cluster = np.empty(len(sizes), np.int64)
    fold_of_cluster[large] = np.arange(len(large))
    fold_of_cluster[small] = len(large) + np.arange(len(small)) % max(folds - len(large), 1)
    return fold_of_cluster[cluster]


def _distance_to_training(locations: FloatArray, fold: IntArray) -> FloatArray:
    """From test locations, or a sample of them, to the nearest location of another fold."""
    probes = np.flatnonzero(fold >= 0)[:_MOST_PROBES]
    nearest_m = np.full(len(probes), np.inf)
    for number in np.unique(fold):
        others = fold[probes] != number
        tree = KDTree(locations[fold == number], balanced_tree=False)
        nearest_m[others] = np.minimum(nearest_m[others], tree.query(locations[probes[others]])[0])
    return nearest_m


def _distribution_gap(first: FloatArray, second: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Both samples' values in order, and how far the first's distribution function leads there."""
    values = np.sort(np.concatenate([first, second]))
    below = [np.searchsorted(np.sort(s), values, side="right") / len(s) for s in (first, second)]
    return values, below[0] - below[1]


def wasserstein(first: FloatArray, second: FloatArray) -> float:
    values, gap = _distribution_gap(first, second)
    return float(np.abs(gap[:-1]) @ np.diff(values))


def _tends_smaller(first: FloatArray, second: FloatArray) -> bool:
    """A one-sided Kolmogorov-Smirnov test at 5 %, in its large-sample form."""
    size = len(first) * len(second) / (len(first) + len(second))
    return bool(np.exp(-2 * size * _distribution_gap(first, second)[1].max() ** 2) < 0.05)
