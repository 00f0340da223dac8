"""Sites that are one profile listed twice: close together, with the same value at each depth.

Their first three samples are equal, or would be if one were rounded. They lie within 300 m, or
100 m with two samples and 15 m with one, and such pairs are 20 times as common as by chance.
"""

import numpy as np
import pandas as pd
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from socmap.arrays import BoolArray, FloatArray, IntArray

_LAYERS_COMPARED = 3
_NEIGHBOURS = 3
# How far apart two copies may lie, by the number of layers that agree. Degrees cut to four
# decimals move a site by up to 8 m; a wrong datum moves it by up to a few hundred.
_REACH_M = (15, 100, 300)
_TIMES_CHANCE = 20
_CHANCE_PAIRS = 20_000


def find_twins(places_m: FloatArray, site_of: IntArray, samples: pd.DataFrame) -> IntArray:
    """For each site the first site of its group of copies, or -1.

    `samples` is sorted by site and depth, and `site_of` gives each one's row of `places_m`, or -1.
    Pairs count only if many more agree than would by chance, judged from sites taken at random.
    """
    first = np.full(len(places_m), -1)
    profiles = _profiles(len(places_m), site_of, samples)
    usable = np.flatnonzero(np.isfinite(places_m).all(axis=1) & np.isfinite(profiles[:, 0, 0]))
    if len(usable) < 2:
        return first
    profiles, places_m = profiles[usable], places_m[usable]
    tree = KDTree(places_m, balanced_tree=False, compact_nodes=False)
    apart_m, other = tree.query(places_m, _NEIGHBOURS + 1, distance_upper_bound=_REACH_M[-1])
    one = np.broadcast_to(np.arange(len(usable))[:, None], other.shape)
    near = np.isfinite(apart_m) & (one < other)
    one, other, apart_m = one[near], other[near], apart_m[near]
    layers, agree = _compare(profiles[one], profiles[other])

    some, others = np.random.default_rng(0).integers(len(usable), size=(2, _CHANCE_PAIRS))
    far = np.linalg.norm(places_m[some] - places_m[others], axis=1) > _REACH_M[0]
    chance_layers, chance_agree = _compare(profiles[some[far]], profiles[others[far]])
    twins = np.zeros(len(one), dtype=bool)
    for count, reach_m in enumerate(_REACH_M, 1):
        pairs = (layers == count) & (apart_m <= reach_m)
        by_chance = chance_agree[chance_layers == count]
        expected = pairs.sum() * by_chance.sum() / max(len(by_chance), 1)
        if (pairs & agree).sum() > _TIMES_CHANCE * expected:
            twins |= pairs & agree

    links = coo_array((twins[twins], (one[twins], other[twins])), shape=(len(usable),) * 2)
    group = connected_components(links, directed=False)[1]
    _, leader, size = np.unique(group, return_index=True, return_counts=True)
    first[usable] = np.where(size[group] > 1, usable[leader[group]], -1)
    return first


def _profiles(sites: int, site_of: IntArray, samples: pd.DataFrame) -> FloatArray:
    """Sites × their first samples × (bottom in cm, value), NaN where a site has fewer."""
    starts = np.flatnonzero(np.diff(site_of, prepend=-2))
    rank = np.arange(len(site_of)) - np.repeat(starts, np.diff(starts, append=len(site_of)))
    used = (rank < _LAYERS_COMPARED) & (site_of >= 0)
    profiles = np.full((sites, _LAYERS_COMPARED, 2), np.nan)
    values = samples[["bottom_m", "value"]].to_numpy()[used]
    profiles[site_of[used], rank[used]] = values * [100, 1]
    return profiles


def _compare(one: FloatArray, other: FloatArray) -> tuple[IntArray, BoolArray]:
    """How many samples both have, and whether those are equal, or would be if one were rounded."""
    shared = np.isfinite(one[..., 0] + other[..., 0])
    value, other_value = one[..., 1], other[..., 1]
    same = abs(value - other_value) < 1e-6
    for rounded, exact in ((value, other_value), (other_value, value)):
        for decimals in (1, 2, 3):
            # Only a profile written to so few decimals throughout has been rounded.
            is_short = ~(abs(rounded - rounded.round(decimals)) > 1e-9).any(axis=1, keepdims=True)
            is_short &= (decimals > 1) | (shared.sum(axis=1, keepdims=True) > 1)
            same |= is_short & (abs(rounded - exact) <= 0.5 * 10.0**-decimals + 1e-9)
    same &= abs(one[..., 0] - other[..., 0]) < 0.5
    return shared.sum(axis=1), np.asarray((same | ~shared).all(axis=1))
