"""Stocks are in kg/m² throughout a run. They take the user's unit here, as they are written."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Self

from socmap.arrays import FloatArray
from socmap.engine.cache import Draft
from socmap.engine.raster import Raster
from socmap.engine.workspace import Workspace
from socmap.grid import Window
from socmap.names import PER_KG_M2

_SCORES_WITH_A_UNIT = ("mean", "bias", "rmse", "interval_width", "interval_score")


@dataclass(frozen=True)
class OutputUnit:
    """
    >>> OutputUnit.of_stocks("t/ha").scores({"all": {"n": 5, "rmse": 3.0, "r2": 0.5}})
    {'all': {'n': 5, 'rmse': 30.0, 'r2': 0.5}}
    """

    name: str
    factor: float = 1.0

    @classmethod
    def of_stocks(cls, name: str) -> Self:
        return cls(name, PER_KG_M2[name])

    def values(self, values: Any) -> Any:
        return values * self.factor

    def scores(self, found: Any) -> Any:
        """JSON data, with every set of scores in it converted."""
        if isinstance(found, list):
            return [self.scores(item) for item in found]
        if not isinstance(found, Mapping):
            return found
        if "rmse" in found and "n" in found:
            return {
                **found,
                **{k: self.values(found[k]) for k in _SCORES_WITH_A_UNIT if k in found},
            }
        return {name: self.scores(item) for name, item in found.items()}

    def converted(self, workspace: Workspace, raster: Raster) -> Raster:
        def build(draft: Draft) -> None:
            bands = {"map": replace(raster.band, unit=self.name)}
            workspace.map_chunks(draft, raster.grid, bands, partial(self._chunk, raster))

        if self.factor == 1:
            return raster
        return workspace.cache.entry("converted", [raster, self], build).raster("map")

    def _chunk(self, raster: Raster, window: Window) -> dict[str, FloatArray]:
        return {"map": self.values(raster.read(window))}
