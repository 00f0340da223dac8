"""results.xlsx: the totals and the sites, with units in their headings."""

from collections.abc import Mapping
from typing import Any

import pandas as pd
import pyogrio
import pyproj

from socmap.engine.cache import Draft
from socmap.engine.workspace import Workspace
from socmap.io.own_tables import read_own_table
from socmap.io.tables.write_workbook import write_workbook
from socmap.pipeline.totals.by_class import BY_CLASS
from socmap.report.wording import unit

_WORKBOOK = "results.xlsx"
_IN_THE_LAYERS_UNIT = ("", "_rmse", "_measured", "_predicted", "_predicted_q05", "_predicted_q95")
_TOTALS_UNITS = {
    "area_ha": "ha",
    **dict.fromkeys(("co2e_t", "co2e_sd_t"), "t CO₂e"),
    **dict.fromkeys(("mapped_share", "share_outside"), "0 to 1"),
}
_MEANINGS = {
    "mean": "Over the zone's mapped area, in the row's unit",
    "…_sd, …_sd_t": "Standard deviation of the error",
    "…_q05, …_q95": "Limits of the 90 % interval",
    "independent_sd_t": "Far too small: for comparison only",
    "share_outside": "Ground unlike the sites, or far from them",
    "…_rmse": "Propagated error at the site",
    "stock_… at a site": "Its Cv0 times the depth function",
    "…_measured": "From the site's profile",
    "…_predicted": "By a model that left the site out",
}


def add_workbook(workspace: Workspace) -> None:
    results = workspace.results
    sites = results.sites if results.sites.empty else results.site_table()
    package, crs = results.files.get("totals.gpkg"), results.summary.get("sites_crs")
    by_class = results.files.get(BY_CLASS)
    units = {name: unit(one.band.unit) for name, one in results.rasters.items() if "/" not in name}
    if sites.empty and not package:
        return

    def build(draft: Draft) -> None:
        tables, notes = {}, dict(_MEANINGS)
        if package:
            # Unlike the CSV file, this has the names with no apostrophe put before them.
            parts = [
                pyogrio.read_dataframe(package, layer=name, read_geometry=False)
                for name, _ in pyogrio.list_layers(package)
            ]
            tables["Totals"] = _totals_with_units(pd.concat(parts, ignore_index=True))
        if by_class:
            tables["By land use"] = _totals_with_units(read_own_table(by_class))
        if not sites.empty:
            system = pyproj.CRS(crs)
            layers = {"cv0": unit("kg/m3")} | units
            by_column = {n + end: text for n, text in layers.items() for end in _IN_THE_LAYERS_UNIT}
            by_column |= dict.fromkeys("xy", system.axis_info[0].unit_name)
            tables["Sites"] = _headed(sites, by_column)
            notes["x, y"] = f"{system.name} ({crs})"
        tables["Notes"] = pd.DataFrame(notes.items(), columns=["Column", "Meaning"])
        write_workbook(draft.path(_WORKBOOK), tables)

    entry = workspace.cache.entry("workbook", [sites, package, by_class, crs, units], build)
    results.files[_WORKBOOK] = entry.path(_WORKBOOK)


def _totals_with_units(totals: pd.DataFrame) -> pd.DataFrame:
    totals = totals.assign(unit=totals["unit"].fillna("").map(unit))
    units = {name: "t C" for name in totals if name.endswith("_t")} | _TOTALS_UNITS
    first, *others = totals["unit"].unique()
    units |= dict.fromkeys(("mean", "mean_sd"), "see unit" if others else first)
    return _headed(totals, units)


def _headed(table: pd.DataFrame, units: Mapping[Any, str]) -> pd.DataFrame:
    return table.rename(columns={name: f"{name} ({text})" for name, text in units.items() if text})
