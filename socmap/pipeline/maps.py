"""The maps that stages hand on: their names and units, and what is known of their errors."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from socmap.arrays import FloatArray
from socmap.config import Config
from socmap.engine.raster import Raster
from socmap.engine.workspace import RunRecord, Workspace
from socmap.map_roles import MEAN, MapRole
from socmap.mapping.model import MapModel
from socmap.mapping.sites import Sites
from socmap.names import layer_name
from socmap.pipeline.ground import GroundReader
from socmap.pipeline.units import OutputUnit
from socmap.scores import agreement, score
from socmap.soil.target import Target
from socmap.uncertainty.intervals import interval_scores

CHECKED_SITES = 20


@dataclass(frozen=True)
class StockInterval:
    top_cm: float
    bottom_cm: float

    @property
    def name(self) -> str:
        return layer_name(*self.interval_m)

    @property
    def interval_m(self) -> tuple[float, float]:
        return self.top_cm / 100, self.bottom_cm / 100


def stock_intervals(config: Config) -> list[StockInterval]:
    return [StockInterval(top, bottom) for top, bottom in config.stock.intervals]


def stock_unit(config: Config) -> OutputUnit:
    return OutputUnit.of_stocks(config.stock.unit)


@dataclass(frozen=True)
class Tested:
    """A target at sites that its model has not seen."""

    target: Target
    unit: OutputUnit
    """That it is written in."""
    names: pd.Series
    predicted: FloatArray

    @property
    def scores(self) -> dict[str, Any]:
        """Empty if no such site was measured."""
        scores = score(self.target.values, self.predicted)
        return scores and scores | agreement(self.target.values, self.predicted)

    def record(self, results: RunRecord, limits: Sequence[FloatArray] = ()) -> None:
        """The predictions and any 90 % limits in sites.csv, and their scores in the summary."""
        scores = self.scores
        self.record_column(results, "_predicted", self.predicted)
        if limits:
            self.record_column(results, "_predicted_q05", limits[0])
            self.record_column(results, "_predicted_q95", limits[1])
            scores |= interval_scores(self.target.values, *limits)
        if scores:
            results.summary.setdefault("validation", {})[self.target.name] = self.unit.scores(
                scores
            )

    def record_column(self, results: RunRecord, ending: str, values: Any) -> None:
        if len(self.names):
            column = self.target.name + ending
            results.add_site_column(column, self.names, self.unit.values(values))


@dataclass(frozen=True)
class MappedTarget:
    """A target's model, with the rasters that were made of it. `validate` makes none."""

    model: MapModel
    sites: Sites
    unit: OutputUnit
    known: GroundReader
    """The ground, with the rasters of this model's means and remoteness."""
    rasters: Mapping[str, Raster] = field(default_factory=dict)
    """In the target's own unit: `mean`, and later the parts that totals are summed from.
    With `if_rock`, `mean` is the stock if the soil goes on, and the map is `midway`."""
    site_errors: Sequence[tuple[float, pd.DataFrame]] = ()
    """Weighted tables of held-out `error` and `sd`, with x, y in metres, row, column and fold."""
    check: Sequence[float] | FloatArray = ()
    """The model's predictions at its first sites, by which a later fit can be compared."""

    @property
    def target(self) -> Target:
        return self.model.target

    @property
    def published(self) -> Raster:
        """The map that users get, still in the target's own unit."""
        return self.rasters.get("midway", self.rasters["mean"])

    @property
    def tested(self) -> Tested:
        return Tested(self.target, self.unit, self.sites.names, self.model.held_out.predicted)

    @property
    def measured_inside(self) -> FloatArray:
        """The values that were measured in the mapped area."""
        return self.target.values[self.sites.is_inside & np.isfinite(self.target.values)]

    @property
    def statistics(self) -> dict[str, float]:
        """Of those values, as written. Empty if there are none."""
        values = self.unit.values(pd.Series(self.measured_inside))
        if values.empty:
            return {}
        names = ("minimum", "q25", "median", "q75", "maximum")
        found = dict(zip(names, values.quantile([0, 0.25, 0.5, 0.75, 1]), strict=True))
        moments = {"mean": values.mean(), "sd": values.std(), "skewness": values.skew()}
        return {"n": len(values)} | found | moments

    def role(self, part: str) -> MapRole:
        return MapRole(self.target.name, part, self.target.sums_to_tonnes, self.target.has_totals)

    def publish(self, workspace: Workspace, part: str, raster: Raster) -> None:
        """Add a raster to the run's outputs. One in the target's unit takes the user's."""
        role = self.role(part)
        if raster.band.unit == self.target.unit:
            raster = self.unit.converted(workspace, raster)
        workspace.results.add_raster(role.raster, raster, role)

    def record(self, workspace: Workspace) -> None:
        """Its map, and how that did at the held-out sites."""
        if self.rasters:
            self.publish(workspace, MEAN, self.published)
        self.tested.record(workspace.results)
        statistics = workspace.results.summary.setdefault("statistics", {})
        if self.statistics:
            statistics[self.target.name] = self.statistics


def known_ground(mapped: Sequence[MappedTarget]) -> GroundReader:
    """One reader with all that has been mapped of these targets. The last has the most layers."""
    readers = [one.known for one in mapped]
    return replace(
        readers[-1],
        modelled={name: own for one in readers for name, own in one.modelled.items()},
        remoteness={name: own for one in readers for name, own in one.remoteness.items()},
    )
