"""What the report is made from: a run's results, with no path and no timing in them."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import pandas as pd

from socmap.arrays import FloatArray
from socmap.depth.lookup import Lookup
from socmap.grid import Bounds
from socmap.map_roles import MapRole, roles_in
from socmap.report.wording import layer_title
from socmap.soil.survey import Survey

MOST_DRAWN = 6
"""Of the stocks, and again of the properties."""


def measured_column(target: MapRole) -> str:
    """Of sites.csv, where a stock's own name is taken by its modelled value."""
    return f"{target.name}_measured" if target.sums_to_tonnes else target.name


@dataclass(frozen=True)
class Overview:
    """A map thinned to the size of a figure."""

    values: FloatArray
    bounds: Bounds
    metres_per_unit: tuple[float, float]
    """On the ground, along x and y."""
    classes: Mapping[int, str]
    crs: str


@dataclass(frozen=True)
class RunView:
    summary: Mapping[str, Any]
    """As summary.json, without `stages`, and with files given by name alone."""
    overview: Callable[[str], Overview]
    """Of any raster in `summary["maps"]`."""
    sites: pd.DataFrame
    """As sites.csv. This table and the next two are empty if the run has none."""
    totals: pd.DataFrame
    """As totals.csv, with each zone's `geometry`."""
    next_sites: pd.DataFrame
    lookup: Lookup | None
    survey: Survey | None

    @property
    def stocks(self) -> list[str]:
        return list(self.summary.get("stock", {}).get("layers", ()))

    @property
    def route(self) -> str | None:
        """That of the stocks, if any were mapped."""
        return self.summary.get("stock", {}).get("route")

    @property
    def properties(self) -> dict[str, Any]:
        return self.summary.get("properties", {})

    @property
    def results(self) -> list[str]:
        """The layers that were asked for."""
        return [*self.stocks, *self.properties]

    @property
    def drawn(self) -> list[str]:
        return [*self.stocks[:MOST_DRAWN], *list(self.properties)[:MOST_DRAWN]]

    @property
    def layers(self) -> list[str]:
        """Those, then Cv0 if it was mapped."""
        return [*self.results, self.surface] if self.surface else self.results

    @cached_property
    def roles(self) -> dict[str, MapRole]:
        return roles_in(self.summary)

    @property
    def surface(self) -> str | None:
        """Cv0, which is mapped only for the sake of the stocks."""
        return next((role.name for role in self.roles.values() if not role.has_totals), None)

    def title(self, layer: str) -> str:
        if layer == self.surface:
            return "Surface carbon density"
        if not (facts := self.properties.get(layer)):
            return layer_title(layer)
        depths = ", {:g}–{:g} cm".format(*facts["depth_cm"]) if facts["depth_cm"] else ""
        return str(facts["title"] + depths)

    def measured_column(self, layer: str) -> str:
        return measured_column(self.roles[layer])

    def has_map(self, name: str) -> bool:
        return name in self.summary["maps"]

    def of_layer(self, section: str, layer: str) -> dict[str, Any]:
        """A layer's entry in `validation`, `intervals` or `totals`; empty if it has none."""
        return self.summary.get(section, {}).get(layer) or {}

    def held_out(self, layer: str) -> pd.DataFrame:
        """`observed`, `predicted`, `q05` and `q95` at the sites that a layer was scored on."""
        columns = {
            "observed": self.measured_column(layer),
            "predicted": f"{layer}_predicted",
            "q05": f"{layer}_predicted_q05",
            "q95": f"{layer}_predicted_q95",
        }
        table = self.sites.reindex(columns=list(columns.values())).astype(float)
        return table.set_axis(list(columns), axis=1).dropna(subset=["observed", "predicted"])
