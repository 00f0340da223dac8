"""Each zone's total and its error, from every source."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from socmap.arrays import FloatArray, IntArray
from socmap.uncertainty.rock import RockLosses
from socmap.uncertainty.spread import NORMAL_Q95, TAIL, Spread
from socmap.uncertainty.totals.correlogram import Correlogram, fit_correlogram
from socmap.uncertainty.totals.lattice import Lattice, PairSums
from socmap.uncertainty.totals.next_sites import Proposal, propose_sites
from socmap.uncertainty.totals.sums import ZoneSums

_WILD_SDS = 3.5
CLASS_PRIOR_SITES = 4
"""An unsampled class's mean is taken to be off by 1/√4 of a cell's sd."""
SOURCES = (
    "interpolation",
    "class_means",
    "bias",
    "depth_coefficients",
    "pedotransfer",
    "extrapolation",
    "soil_depth",
)
COLUMNS = ("cells", "area_m2", "total_kg", "independent_kg2", "inside_m2", "if_rock_kg", *SOURCES)


@dataclass(frozen=True)
class SiteErrors:
    """The sites that a map was fitted on. `error` and `sd` are NaN at those never held out."""

    xy: FloatArray
    fold: IntArray
    error: FloatArray
    sd: FloatArray
    land_use: IntArray
    soil: IntArray


class ZoneError:
    """Var = Σ w(s)·w(u)·ρ(s, u) − 2W·Σ w(s)·λᵢ·ρ(s, i) + W²·Σ λᵢ·λⱼ·ρ(i, j), and two more terms.

    w = area × sd in each cell, W is their sum, and λ are the sites' weights in the fitted mean. The
    first sum is Wadoux and Heuvelink's (2023). The last is the error of the fitted mean, which all
    cells share. The middle one is there because that mean was fitted to the same error field: sites
    spread over a zone take its long-range error out of the map.

    The other terms are the error of each class's own mean, and the bias seen at held-out sites,
    overall and in the zone's classes.
    """

    def __init__(self, lattice: Lattice, sites: SiteErrors, mapped_m2: float) -> None:
        tested = np.isfinite(sites.error) & (sites.sd > 0)
        self._lattice = lattice
        self._sites_xy = sites.xy
        self._bias = 0.0
        self._widening = 1.0
        self._offsets: list[FloatArray] = [np.zeros(1), np.zeros(1)]
        weights = np.ones(len(tested))
        standardised = sites.error[tested] / sites.sd[tested]
        extent_m = float(np.hypot(lattice.rows * lattice.cell_y, lattice.columns * lattice.cell_x))
        if tested.any():
            usual_sd = sites.sd[tested].mean()
            self._bias = float(sites.error[tested].mean() / usual_sd)
            self._widening = _student_widening(sites.error[tested]) * _wild_widening(
                sites.error[tested]
            )
            unexplained = standardised - standardised.mean()
            for number, labels in enumerate((sites.land_use[tested], sites.soil[tested])):
                self._offsets[number] = _class_offsets(unexplained, labels)
                unexplained = unexplained - self._offsets[number][labels]
            weights[tested] = sites.sd[tested] / usual_sd
            spacing_m = float(np.sqrt(mapped_m2 / len(tested)))
            self.correlogram = fit_correlogram(
                sites.xy[tested], standardised, sites.fold[tested], spacing_m, extent_m
            )
        else:
            self.correlogram = Correlogram.of_exponentials(np.array([extent_m]), np.array([0.5]))
        weights /= len(weights)
        self._pair_sums = PairSums(lattice, self.correlogram)
        self._with_mean = lattice.from_points(self.correlogram, sites.xy, weights)
        self._of_mean = self._pair_sums.of_points(sites.xy, weights)
        self._class_counts = np.bincount(sites.land_use), np.bincount(sites.soil)

    def variances(self, sums: ZoneSums, zone: int, block: int) -> dict[str, float]:
        """By source, in the square of the total's unit."""
        rows, columns, (errors, squares) = sums.by_block.of_zone(zone)
        *classes, (_, _, _, class_errors, _) = sums.by_class.of_zone(zone)
        whole = float(errors.sum())
        coarser = self._lattice.block // block
        with_mean = errors @ self._with_mean[rows // coarser, columns // coarser]
        spatial = (
            self._pair_sums(block, rows, columns, errors, squares)
            - 2 * whole * with_mean
            + whole**2 * self._of_mean
        )
        bias = self._bias * whole
        for labels, offsets in zip(classes, self._offsets, strict=True):
            sampled = labels < len(offsets)
            bias += float(class_errors[sampled] @ offsets[labels[sampled]])
        parts = {
            "interpolation": max(spatial, float(squares.sum())),
            "class_means": sum(
                _class_variance(class_errors, labels, counts)
                for labels, counts in zip(classes, self._class_counts, strict=True)
            ),
        }
        parts = {source: self._widening * variance for source, variance in parts.items()}
        parts["bias"] = bias**2
        # The cells' sds already hold all these errors, so perfect correlation is the worst case.
        excess = max(sum(parts.values()) / whole**2, 1.0) if whole else 1.0
        return {source: variance / excess for source, variance in parts.items()}

    def propose(self, sums: ZoneSums, zone: int, candidates_xy: FloatArray, count: int) -> Proposal:
        """New sites for a zone that was summed on the lattice's own blocks."""
        lattice = self._lattice
        rows, columns, (errors, squares) = sums.by_block.of_zone(zone)
        weights = np.zeros(lattice.shape)
        weights[rows, columns] = errors
        variance = self._pair_sums(lattice.block, rows, columns, errors, squares)
        # A site never falls on another cell, so the cells' nugget is neither seen nor cut.
        variance -= self.correlogram.nugget * squares.sum()
        return propose_sites(
            lattice, self.correlogram, weights, variance, self._sites_xy, candidates_xy, count
        )


def _student_widening(errors: FloatArray) -> float:
    """(t/z)², since the errors' size is itself an estimate: a poor one if a few errors are wild.

    The degrees of freedom are Satterthwaite's, 2n/(kurtosis − 1), and at most n − 1.

    >>> round(_student_widening(np.tile([-1.0, 1.0], 8)) ** 0.5 * NORMAL_Q95, 3)
    1.753
    """
    squares = (errors - errors.mean()) ** 2
    kurtosis = np.mean(squares**2) / (np.mean(squares) ** 2 or 1)
    degrees = min(len(errors) - 1, 2 * len(errors) / max(kurtosis - 1, 2))
    return float(stdtrit(max(degrees, 4), 1 - TAIL) / NORMAL_Q95) ** 2


def _wild_widening(errors: FloatArray) -> float:
    """The factor on the variance that leaves room for one more site as wild as the wildest.

    A survey that hit a rare rich soil, such as peat, may have hit too little of it. The rule is
    that of Fay and Feuer (1997) for counts, applied to what lies past 3.5 robust sds.

    >>> tame = np.linspace(-1, 1, 60)
    >>> _wild_widening(tame), round(_wild_widening(np.r_[tame, 30.0]) ** 0.5, 1)
    (1.0, 1.9)
    """
    centred = errors - np.median(errors)
    beyond = max(centred.max() - _WILD_SDS * 1.4826 * np.median(np.abs(centred)), 0)
    shift = beyond / (errors.std() * len(errors) ** 0.5 or 1)
    return float(np.hypot(1, shift) + shift / NORMAL_Q95) ** 2


def _class_variance(errors: FloatArray, labels: IntArray, site_counts: IntArray) -> float:
    """Σ (W_class − p·W)²/(n_class + 4), where p is the class's share of the sites.

    Zero for a zone with the survey's own mix of classes, whose means then err like the overall one.
    """
    by_class = np.bincount(labels, errors, len(site_counts))
    counts = np.append(site_counts, np.zeros(len(by_class) - len(site_counts)))
    surplus = by_class - counts / counts.sum() * by_class.sum()
    return float(np.sum(surplus**2 / (counts + CLASS_PRIOR_SITES)))


def _class_offsets(centred: FloatArray, labels: IntArray) -> FloatArray:
    """Each class's mean error, shrunk by as much of the classes' differences as chance explains."""
    counts = np.bincount(labels)
    means = np.bincount(labels, centred) / np.maximum(counts, 1)
    classes, sites = np.count_nonzero(counts), len(labels)
    if not 1 < classes < sites:
        return np.zeros(len(counts))
    within = np.sum((centred - means[labels]) ** 2) / (sites - classes)
    between = (counts @ means**2 - (classes - 1) * within) / (sites - counts @ counts / sites)
    if between <= 0:
        return np.zeros(len(counts))
    return means * counts / np.maximum(counts + within / between, 1)


def zone_totals(
    sums: ZoneSums,
    block_of_zone: IntArray,
    spatial: Sequence[tuple[float, ZoneError]],
    pedotransfer: float = 0.0,
    rock: RockLosses | None = None,
) -> pd.DataFrame:
    """One row for each zone with a mapped cell, indexed by zone number.

    The sums are of kg/m², with an sd that leaves out `pedotransfer`, a relative sd that all cells
    share. `spatial` holds weighted models of the error: the layer's own, and Cv0's for as much as
    that is lacking. `SOURCES` are variances in kg², whose sum is `total_sd_kg` squared.
    `q05_kg` and `q95_kg` lie 1.645 sd from the total, unless they span two readings of `rock`.
    `independent_kg2` is the variance that independent cells would give, which is far too small.
    """
    rows = {}
    for zone in sums.by_class.zones().tolist():
        cells, area_m2, amounts, _, squares = sums.by_class.of_zone(zone)[2]
        row = dict.fromkeys(COLUMNS, 0.0)
        row |= {"cells": cells.sum(), "area_m2": area_m2.sum(), "total_kg": amounts.sum()}
        row["independent_kg2"] = (
            sums.by_block.of_zone(zone)[2][1].sum() + pedotransfer**2 * squares.sum()
        )
        for weight, model in spatial:
            for source, variance in model.variances(sums, zone, int(block_of_zone[zone])).items():
                row[source] += weight * variance
        row["depth_coefficients"] = float(np.sum(sums.by_group.of_zone(zone)[2] ** 2))
        row["pedotransfer"] = (pedotransfer * row["total_kg"]) ** 2
        extrapolation, row["inside_m2"], row["if_rock_kg"] = sums.by_zone.of_zone(zone)[2][:, 0]
        row["extrapolation"] = np.nan_to_num(extrapolation) ** 2
        rows[zone] = row
    table = pd.DataFrame(list(rows.values()), index=list(rows), columns=COLUMNS, dtype=float)
    variance, area_m2 = table[list(SOURCES)].sum(axis=1), table["area_m2"].to_numpy()
    sd = np.sqrt(variance.to_numpy()) / area_m2
    spread = Spread.normal(sd)
    if rock:
        loss_kg_m2 = (table["total_kg"] - table["if_rock_kg"]).to_numpy() / area_m2
        spread = rock.spanned(spread, loss_kg_m2, rock.profiles * area_m2 / area_m2.max())
        table["soil_depth"] = np.maximum((spread.sd * area_m2) ** 2 - variance, 0)
    spread = spread.scaled(area_m2)
    low, high = spread.limits(table["total_kg"].to_numpy())
    return table.assign(total_sd_kg=spread.sd, q05_kg=low, q95_kg=high)


def agrees_with_sites(totals: pd.Series, mean: float, se: float) -> bool:
    """Whether a row of `zone_totals` has the sites' plain mean, within two sds or 2 %."""
    # The measured stocks share the map's estimated densities and its reading of short profiles.
    variance = totals["total_sd_kg"] ** 2 - totals["pedotransfer"] - totals["soil_depth"]
    own_sd = np.sqrt(max(variance, 0)) / totals["area_m2"]
    gap = abs(totals["total_kg"] / totals["area_m2"] - mean)
    return bool(gap <= max(2 * np.hypot(se, own_sd), 0.02 * mean))
