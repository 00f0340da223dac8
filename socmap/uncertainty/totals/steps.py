"""Whether small zones err as wholes, as fields do that are managed differently."""

import numpy as np
import pandas as pd
from scipy.spatial.distance import pdist

from socmap.arrays import FloatArray, IntArray
from socmap.uncertainty.spread import NORMAL_Q95
from socmap.uncertainty.totals.correlogram import OUTLIER_SD, Correlogram

LARGEST_FIELD = 0.1
"""As a share of the map. The trend's waves take up the level of a larger zone."""
_MOST_SITES_OF_A_ZONE = 200


def share_of_steps(
    xy: FloatArray, standardised: FloatArray, site: IntArray, zone: IntArray, rho: Correlogram
) -> float:
    """How much more alike the errors of two sites in one zone are than their distance explains.

    `site` and `zone` list which sites lie in which zones. The share is 0 unless a one-sided test
    at 5 % rules out chance.
    """
    errors = (standardised - standardised.mean()) / (standardised.std() or 1)
    errors = np.clip(errors, -OUTLIER_SD, OUTLIER_SD)
    surplus, pairs = 0.0, 0
    for _, members in pd.Series(site).groupby(zone):
        rows = members.to_numpy()[:_MOST_SITES_OF_A_ZONE]
        products = (errors[rows].sum() ** 2 - errors[rows] @ errors[rows]) / 2
        surplus += products - rho.at(pdist(xy[rows])).sum()
        pairs += len(rows) * (len(rows) - 1) // 2
    return min(surplus / pairs, 1.0) if surplus > NORMAL_Q95 * pairs**0.5 and pairs else 0.0
