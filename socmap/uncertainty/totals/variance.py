"""Each zone's total and its error, from every source."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from socmap.arrays import FloatArray, IntArray
from socmap.uncertainty.rock import RockLosses
from socmap.uncertainty.spread import NORMAL_Q95, NOT_NEGATIVE, Spread, ValueRange
from socmap.uncertainty.totals.local import LocalError
from socmap.uncertainty.totals.shared import SharedError
from socmap.uncertainty.totals.sums import ZoneSums

TREND_WEIGHT = 2 / 3
"""The chance given to the trend, against the map, on ground that held-out sites cannot speak for.
Above 0.73, a large difference between the two would put the map's total outside its interval."""
SOURCES = (
    "interpolation",
    "class_means",
    "bias",
    "depth_coefficients",
    "pedotransfer",
    "extrapolation",
    "soil_depth",
)


@dataclass(frozen=True)
class Evidence:
    """What one set of sites says of the errors: a layer's own, or Cv0's where those are too few."""

    weight: float
    local: LocalError
    shared: SharedError | None = None
    """None for a map that was not fitted to the sites."""


def zone_totals(
    sums: ZoneSums,
    block_of_zone: IntArray,
    evidence: Sequence[Evidence],
    pedotransfer: float = 0.0,
    rock: RockLosses | None = None,
    bounds: ValueRange = NOT_NEGATIVE,
) -> pd.DataFrame:
    """One row for each zone with a mapped cell, indexed by zone number.

    The sums are of kg/m², with an sd that leaves out `pedotransfer`, a relative sd that all cells
    share. `SOURCES` are variances in kg², whose sum is `total_sd_kg` squared. With `rock`,
    `total_kg` is midway between `if_soil_kg` and `if_rock_kg`, and the limits span both.
    `independent_kg2` is the variance that independent cells would give, which is far too small.
    """
    table = _amounts(sums, pedotransfer)
    zones, area_m2 = table.index.to_numpy(), table["area_m2"].to_numpy()
    outside = (1 - table["inside_m2"] / area_m2).fillna(0).clip(0, 1).to_numpy()
    errors, squares = sums.by_block.by_zone().to_numpy().T
    shift_kg, skews = np.zeros(len(table)), np.zeros((2, len(table)))
    for one in evidence:
        local = [one.local.variance(sums, zone, int(block_of_zone[zone])) for zone in zones]
        table["interpolation"] += one.weight * np.array(local)
        if one.shared is None:
            table["bias"] += one.weight * np.square([one.local.bias(sums, zone) for zone in zones])
            continue
        found = one.shared.of_zones(zones, errors, squares, outside)
        unlike = one.weight * (found.variance - found.of_level - found.of_classes)
        table["interpolation"] += one.weight * found.of_level + (1 - outside) * unlike
        table["class_means"] += one.weight * found.of_classes
        table["extrapolation"] += outside * unlike
        skews += one.weight * found.skews
        shift_kg += one.weight * found.shift

    variance = table[list(SOURCES)].sum(axis=1).to_numpy()
    table["extrapolation"] += TREND_WEIGHT * shift_kg**2
    mean = table["if_soil_kg"].to_numpy() / area_m2
    spread = _spread(mean, shift_kg / area_m2, variance / area_m2**2, skews / area_m2**2, bounds)
    if rock:
        loss = mean - table["if_rock_kg"].to_numpy() / area_m2
        spanned = rock.spanned(spread, loss, rock.profiles * area_m2 / area_m2.max())
        table["soil_depth"] = (spanned.sd**2 - spread.sd**2) * area_m2**2
        mean, spread = mean - loss / 2, spanned
    low, high = spread.limits(mean, bounds)
    return table.assign(
        total_kg=mean * area_m2 if rock else table["if_soil_kg"],
        total_sd_kg=spread.sd * area_m2,
        q05_kg=low * area_m2,
        q95_kg=high * area_m2,
    )


def _amounts(sums: ZoneSums, pedotransfer: float) -> pd.DataFrame:
    """The sums themselves, and the errors that need no model of correlation."""
    table = sums.amounts().assign(**dict.fromkeys(SOURCES, 0.0))
    groups = sums.by_group.by_zone(power=2)[0]
    return table.assign(
        independent_kg2=sums.by_block.by_zone()[1] + pedotransfer**2 * table["squares_kg2"],
        depth_coefficients=groups.reindex(table.index, fill_value=0.0),
        pedotransfer=(pedotransfer * table["if_soil_kg"]) ** 2,
    )


def _spread(
    mean: FloatArray, shift: FloatArray, variance: FloatArray, skews: FloatArray, bounds: ValueRange
) -> Spread:
    """About the map's mean, for a mixture of that and the trend's, which differs by `shift`.

    `skews` are what skew adds to the variance below and above.
    """
    centre = mean + TREND_WEIGHT * shift
    about_centre = variance + TREND_WEIGHT * (1 - TREND_WEIGHT) * shift**2
    down, up = np.sqrt(np.maximum(about_centre + skews, 0))
    below, above = NORMAL_Q95 * down, NORMAL_Q95 * up
    if bounds[0] >= 0:
        size = np.maximum(centre, np.finfo(np.float32).tiny)
        below = np.where(centre > 0, Spread.lognormal(size, down / size).below, below)
        above = np.maximum(Spread.lognormal(size, up / size).above, above)
    sd = np.sqrt(variance + TREND_WEIGHT * shift**2)
    return Spread(sd, np.maximum(below + mean - centre, 0), np.maximum(above + centre - mean, 0))


def agrees_with_sites(totals: pd.Series, mean: float, se: float) -> bool:
    """Whether a row of `zone_totals` has the sites' plain mean, within two sds or 2 %."""
    # The measured stocks share the map's estimated densities and its reading of short profiles.
    variance = totals["total_sd_kg"] ** 2 - totals["pedotransfer"] - totals["soil_depth"]
    own_sd = np.sqrt(max(variance, 0)) / totals["area_m2"]
    gap = abs(totals["if_soil_kg"] / totals["area_m2"] - mean)
    return bool(gap <= max(2 * np.hypot(se, own_sd), 0.02 * mean))
