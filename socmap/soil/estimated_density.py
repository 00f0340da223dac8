"""Bulk density estimated from carbon, corrected by the densities that a survey measured."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from socmap.arrays import BoolArray, FloatArray
from socmap.soil.density import PEDOTRANSFER_FUNCTIONS, hossain
from socmap.soil.profile_ends import TOPSOIL_M

_FEWEST_SAMPLES, _FEWEST_SITES = 10, 5
# Assumed relative sd that a correction cannot see; docs/survey.md tries them on real soils.
_BETWEEN_MEASURED_AND_NOT = 0.02
_BETWEEN_DEPTHS = 0.07
_BETWEEN_REGIONS = 0.07
_NEAR = 0.95
"""The quantile of the gaps between measured sites, up to which a place is among them."""


@dataclass(frozen=True)
class Correction:
    """A factor on a function, with the relative error of one sample and the part that all share."""

    factor: float
    relative_sd: float
    shared_relative_sd: float


UNTESTED_MINERAL = Correction(1.0, 0.2, 0.1)
UNTESTED_ORGANIC = Correction(1.0, 0.5, 0.3)


def estimate_density(function: str, samples: pd.DataFrame) -> pd.DataFrame:
    """For each sample: `estimate` in g/cm³, the fields of `Correction`, and `tested_on`.

    `samples` has code, top_m, bottom_m, soc_pct, is_organic and bulk_density_g_cm3, NaN where it
    was not measured, and its site's x and y where they are known. Topsoil, subsoil and organic
    layers each get their own factor; topsoil or subsoil with too few measurements borrows that of
    all mineral samples.
    """
    soc, measured = samples["soc_pct"].to_numpy(), samples["bulk_density_g_cm3"].to_numpy()
    organic, site = samples["is_organic"].to_numpy(), samples["code"].to_numpy()
    plain = PEDOTRANSFER_FUNCTIONS[function](soc)
    # The mineral functions level off at a density that peat is well below.
    plain = np.where(organic, np.minimum(plain, hossain(soc)), plain)
    thickness_m = (samples["bottom_m"] - samples["top_m"]).to_numpy()
    weight = np.maximum(soc, 0.01) * thickness_m * plain
    known = ~np.isnan(measured)

    xy = samples.reindex(columns=["x", "y"]).to_numpy(float)

    def tested(basis: BoolArray, wanted: BoolArray, unseen_sd: float) -> Correction | None:
        ratio = measured[basis] / plain[basis]
        elsewhere = _share_elsewhere(xy[basis], xy[wanted & ~known])
        unseen_sd = float(np.hypot(unseen_sd, elsewhere * _BETWEEN_REGIONS))
        return _correction(ratio, weight[basis], site[basis], unseen_sd)

    topsoil = samples["top_m"].to_numpy() + thickness_m / 2 <= TOPSOIL_M
    result = np.empty((len(samples), 4))
    for rows, kindred, untested in (
        (~organic & topsoil, ~organic, UNTESTED_MINERAL),
        (~organic & ~topsoil, ~organic, UNTESTED_MINERAL),
        (organic, organic, UNTESTED_ORGANIC),
    ):
        found = tested(basis := rows & known, rows, _BETWEEN_MEASURED_AND_NOT) or tested(
            basis := kindred & known, rows, _BETWEEN_DEPTHS
        )
        used = found or untested
        count = basis.sum() if found else 0
        result[rows] = used.factor, used.relative_sd, used.shared_relative_sd, count
    columns = ["factor", "relative_sd", "shared_relative_sd", "tested_on"]
    return pd.DataFrame(result, samples.index, columns).assign(estimate=plain * result[:, 0])


def _share_elsewhere(measured_xy: FloatArray, estimated_xy: FloatArray) -> float:
    """The share of the estimated sites that do not lie among the measured ones, beyond chance.

    >>> line = np.column_stack([np.arange(40.0), np.zeros(40)])
    >>> _share_elsewhere(line[::2], line[1::2]), _share_elsewhere(line[:15], line[20:])
    (0.0, 1.0)
    """
    measured, estimated = (
        np.unique(xy[np.isfinite(xy).all(axis=1)], axis=0) for xy in (measured_xy, estimated_xy)
    )
    if len(measured) < 2 or not len(estimated):
        return 0.0
    nearest = KDTree(measured)
    reach = np.quantile(nearest.query(measured, k=2)[0][:, 1], _NEAR)
    return max(1 - float(np.mean(nearest.query(estimated)[0] <= reach)) / _NEAR, 0.0)


def _correction(
    ratio: FloatArray, weight: FloatArray, site: FloatArray, unseen_sd: float
) -> Correction | None:
    """The factor that gives the measured samples their measured carbon, if they are enough.

    The samples of one site err together, so the factor's standard error counts sites.
    """
    site_of, sites = pd.factorize(site)
    if len(ratio) < _FEWEST_SAMPLES or len(sites) < _FEWEST_SITES:
        return None
    factor = float(np.average(ratio, weights=weight))
    misses = ratio / factor - 1
    by_site = np.bincount(site_of, weight * misses) / weight.sum()
    # n / (n - 3) is the usual n / (n - 1) times the variance of Student's t.
    shared = float(np.sqrt((by_site**2).sum() * len(sites) / (len(sites) - 3) + unseen_sd**2))
    return Correction(factor, float(np.sqrt(np.mean(misses**2) + shared**2)), shared)
