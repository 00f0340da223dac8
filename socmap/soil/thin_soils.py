"""Which profiles on rock may stand beside the others, when those stop short of a depth."""

import numpy as np
import pandas as pd

from socmap.arrays import BoolArray

_FEW_LOST = 0.1


def in_proportion(sites: pd.DataFrame, bottom_m: float) -> BoolArray:
    """False for as many of the profiles on rock as would not have been followed to `bottom_m`.

    A pit on rock at 40 cm has a known stock to 1 m, while a core cut at 60 cm has none. The known
    stocks would then all be of thin soil. So a profile on rock counts with the chance that one like
    it, with no rock, was sampled to the bottom, which Kaplan and Meier's estimator gives.

    >>> ends = {"sampled_to_m": [0.4, 0.4, 0.6, 1.0], "rock_m": [0.4, 0.4, None, None]}
    >>> sites = pd.DataFrame({"site": list("abcd"), **ends})
    >>> in_proportion(sites, 1.0).tolist(), in_proportion(sites, 0.6).tolist()
    ([True, False, True, True], [True, True, True, True])
    """
    rock_m = sites["rock_m"].to_numpy(float)
    fair = np.ones(len(sites), bool)
    if not (rock_m < bottom_m).any():
        return fair
    end_m = np.nan_to_num(sites["sampled_to_m"].to_numpy(float))
    on_rock = (rock_m <= end_m + 1e-6) & (rock_m < bottom_m - 1e-6)
    stops_m, stopping = np.unique(end_m[~on_rock & (end_m < bottom_m - 1e-6)], return_counts=True)
    going_on = len(end_m) - np.searchsorted(np.sort(end_m), stops_m, "right")
    followed = np.r_[np.cumprod((going_on / (going_on + stopping))[::-1])[::-1], 1.0]
    order = np.lexsort((sites["site"].to_numpy(str), rock_m))
    order = order[on_rock[order]]
    chance = followed[np.searchsorted(stops_m, end_m[order])]
    if np.sum(1 - chance) > _FEW_LOST * len(order):
        fair[order] = np.diff(np.floor(np.cumsum(chance) + 0.5), prepend=0) > 0
    return fair
