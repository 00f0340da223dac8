"""A change's total in each zone, with the errors of the map, the factors and the scatter."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from socmap.arrays import FloatArray
from socmap.engine.raster import Raster
from socmap.engine.workspace import Workspace
from socmap.grid import Window
from socmap.pipeline.maps import MappedTarget
from socmap.pipeline.scenarios.transitions import Transitions
from socmap.pipeline.totals.stage import evidence_of, summed
from socmap.pipeline.totals.trend_sums import shared_errors
from socmap.pipeline.totals.zoning import Zoning
from socmap.scenarios.change import SCATTER_RANGE_M, ChangeModel, change_spread, sd_of_sum
from socmap.uncertainty.totals.correlogram import Correlogram
from socmap.uncertainty.totals.lattice import PairSums
from socmap.uncertainty.totals.sums import ZoneSums
from socmap.uncertainty.totals.variance import zone_totals

SOURCES = ("map", "factors", "scatter")


@dataclass(frozen=True)
class _WeightedZoning(Zoning):
    """Its mask holds transitions. A stock summed over it gives that stock's part of a change."""

    weights: FloatArray

    def weights_in(self, window: Window) -> FloatArray:
        numbers = np.nan_to_num(self.mask.read(window)).astype(np.intp)
        return np.where(self.weights > 0, self.weights, np.nan)[numbers]


@dataclass(frozen=True)
class MappedChange:
    model: ChangeModel
    stocks: Sequence[MappedTarget]
    """Those of the model, in its order."""
    transitions: Transitions
    rasters: Mapping[str, Raster]
    """`mean`, `own` (the scatter's sd) and any `inside`."""

    def totals(self, workspace: Workspace, zoning: Zoning) -> pd.DataFrame:
        """As `zone_totals`, with the variances of `SOURCES`."""
        by_transition = {
            one.target.name: {
                **self.rasters,
                "shared": one.published,
                "group": self.transitions.raster,
            }
            for one in self.stocks
        }
        sums = list(summed(workspace, zoning, by_transition).values())
        table = sums[0].amounts()
        zones = table.index.to_numpy()
        new_kg, of_factors = np.transpose([self._of_factors(sums, zone) for zone in zones])
        of_scatter = _scatter_variances(zoning, sums[0], zones.tolist())
        map_sds = self._map_sds(workspace, zoning, table.index)
        spread = change_spread(sd_of_sum(map_sds), new_kg, of_factors + of_scatter)
        total_kg = table["if_soil_kg"].to_numpy()
        low, high = spread.limits(total_kg, (-np.inf, np.inf))
        return table.assign(
            total_kg=total_kg,
            total_sd_kg=spread.sd,
            q05_kg=low,
            q95_kg=high,
            independent_kg2=np.nan,
            map=sd_of_sum(map_sds) ** 2,
            factors=of_factors,
            scatter=of_scatter,
        )

    def _of_factors(self, sums: Sequence[ZoneSums], zone: int) -> tuple[float, float]:
        """The converted ground's new stock, and the variance that the factors give it."""
        new_kg, by_source = 0.0, np.zeros(self.model.errors.shape[2])
        for own, new, errors in zip(sums, self.model.new, self.model.errors, strict=True):
            transition, _, (stock_kg,) = own.by_group.of_zone(zone)
            new_kg += stock_kg @ new[transition]
            by_source += stock_kg @ errors[transition]
        return new_kg, float(by_source @ by_source)

    def _map_sds(self, workspace: Workspace, zoning: Zoning, zones: pd.Index) -> FloatArray:
        """A row for each stock's gains, and a negative one for its losses."""
        rows = [np.zeros(len(zones))]
        for stock, gain in zip(self.stocks, self.model.gain, strict=True):
            for sign in (1, -1):
                if np.any(sign * gain > 0):
                    mask = self.transitions.raster
                    weighted = _WeightedZoning(mask, zoning.class_maps, zoning.users, sign * gain)
                    sd = self._map_sd(workspace, weighted, stock)
                    rows.append(sign * sd.reindex(zones, fill_value=0.0).to_numpy())
        return np.array(rows)

    def _map_sd(
        self, workspace: Workspace, zoning: _WeightedZoning, stock: MappedTarget
    ) -> pd.Series:
        name, model, mapped_m2 = stock.target.name, stock.model, self.transitions.mapped_m2
        sums = summed(workspace, zoning, {name: stock.rasters})[name]
        shared = shared_errors(workspace, zoning, {name: stock}, sums).get(name, ())
        evidence = evidence_of(zoning, stock, mapped_m2, shared)
        losses = model.if_rock.losses if model.if_rock else None
        if losses:
            # Only the profiles on the converted ground speak for it.
            areas_m2 = np.array([0, *(one.area_m2 for one in self.transitions.listed)])
            share = areas_m2[zoning.weights > 0].sum() / mapped_m2
            losses = replace(losses, profiles=max(1, round(losses.profiles * share)))
        blocks = zoning.table["block"].to_numpy()
        return zone_totals(sums, blocks, evidence, model.density_error[1], losses)["total_sd_kg"]


def _scatter_variances(zoning: Zoning, sums: ZoneSums, zones: Sequence[int]) -> FloatArray:
    rho = Correlogram.of_exponentials(np.array([SCATTER_RANGE_M]), np.ones(1))
    pair_sums, blocks = PairSums(zoning.lattice, rho), zoning.table["block"].to_numpy()
    variances = np.zeros(len(zones))
    for position, zone in enumerate(zones):
        rows, columns, (errors, squares) = sums.by_block.of_zone(zone)
        changes = errors > 0
        if changes.any():
            parts = rows[changes], columns[changes], errors[changes], squares[changes]
            paired = pair_sums(int(blocks[zone]), *parts)
            variances[position] = np.clip(paired, squares.sum(), errors.sum() ** 2)
    return variances
