"""Putting a survey's sites on the map, and saying why the others are left out."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd

from socmap.arrays import BoolArray, IntArray
from socmap.config import Config
from socmap.engine.cache import Draft
from socmap.engine.workspace import RunRecord, Workspace
from socmap.exceptions import InputError
from socmap.grid import Grid
from socmap.io.crs import move_points
from socmap.mapping.sites import Folding, Sites
from socmap.messages import counted
from socmap.notices import caution
from socmap.pipeline.covariates.stage import MapCells, places_in_cells
from socmap.pipeline.samples import LEAST_PLACES, Measurements
from socmap.soil.target import Target
from socmap.spatial.folds import Folds

_WITHOUT_A_MAP = " `socmap profiles` gives stocks at the sites without a map."


@dataclass(frozen=True)
class PlacedSurvey:
    """Measurements, and those of their sites that lie on the map."""

    measured: Measurements
    sites: Sites
    reasons: pd.Series
    """For each of `measured.sites`, why it is not among `sites`; missing if it is."""

    @classmethod
    def on(
        cls, workspace: Workspace, config: Config, measured: Measurements, cells: MapCells
    ) -> Self:
        grid, columns = cells.reader.cells.grid, measured.columns
        table = on_the_grid(measured.sites, measured.survey.crs, grid)
        rows, cell_columns = table["row"].to_numpy(), table["column"].to_numpy()
        faults = {
            "it has no coordinates": table["x"].isna().to_numpy(),
            "it lies off the map": rows < 0,
        }
        faults |= _read_at_sites(workspace, cells, rows, cell_columns)
        faults |= columns.lacking(table["site"])
        reasons = pd.Series(np.select(list(faults.values()), list(faults), ""), dtype=object)
        table = table[reasons == ""]

        rows, cell_columns = table["row"].to_numpy(), table["column"].to_numpy()
        x, y = grid.to_metres(table["x"].to_numpy(), table["y"].to_numpy())
        in_cells = places_in_cells(workspace, cells.reader.cells, (rows, cell_columns))
        places = columns.added_to(replace(in_cells, x=x, y=y), table["site"])
        ground = cells.reader.ground(places, lambda raster: raster.at(rows, cell_columns))
        settings = config.validation
        folding = Folding(settings.fold_method, settings.folds, config.seed, settings.column)
        sites = Sites(table, ground, in_cells, cells.sample, folding)
        return cls(measured, sites, reasons.where(reasons != ""))

    def at_sites(self, target: Target) -> Target:
        """From a value for each of `measured.sites` to one for each of `sites`."""
        return target.take(self.sites.table.index.to_numpy())

    def measured_at(self, target: Target, what: str) -> tuple[Target, Sites]:
        """The target and the sites on the map that have `what`, which is its value."""
        target = self.at_sites(target)
        known = np.isfinite(target.values)
        sites = self.sites.take(known)
        places = len(sites.table[["x", "y"]].round(2).drop_duplicates())
        if places < LEAST_PLACES:
            counts = self.reasons.value_counts()
            left_out = "".join(f" {count} left out because {why}." for why, count in counts.items())
            advice = "" if target.has_totals else _WITHOUT_A_MAP
            raise InputError(
                f"Only {places} sites at distinct places on the map have {what}; a map that can "
                f"be validated needs at least {LEAST_PLACES}.{left_out}{advice}"
            )
        if sites.folding.method == "column" and sites.folding.column:
            given = self.measured.columns.folds(sites.folding.column, sites.names)
            sites = replace(sites, table=sites.table.assign(given_fold=given))
        return target.take(known), sites

    def record(self, results: RunRecord, is_useful: BoolArray, lack: str, use: str) -> None:
        """Keep the useful sites on the map in sites.csv, and give the reason for every other."""
        names = self.measured.sites["site"]
        reasons = self.reasons.fillna(pd.Series(lack, names.index).mask(is_useful))
        reasons = reasons[names.isin(self.measured.survey.sites["site"])]
        dropped = [
            {"site": names[row], "reason": f"Not used {use}: {why}."}
            for row, why in reasons.dropna().items()
        ]
        results.dropped += dropped
        if dropped:
            problem = f"{len(dropped)} of {len(reasons)} sites are not used {use}."
            remedy = "`dropped` gives each one's reason."
            results.warnings.append(caution("sites_not_mapped", problem, remedy))
        used = self.sites.table.loc[reasons.index[reasons.isna()]]
        kept = results.sites[reasons.isna().to_numpy()].reset_index(drop=True)
        results.sites = kept.assign(x=used["x"].to_numpy(), y=used["y"].to_numpy())


def on_the_grid(sites: pd.DataFrame, crs: str | None, grid: Grid) -> pd.DataFrame:
    """The sites with x and y in the grid's system, and their row and column (-1 if off it)."""
    if crs is None:
        raise InputError(
            "The sites have no coordinates or no coordinate system. Name the columns x and y in "
            "samples.columns, and give samples.crs, such as EPSG:4326."
        )
    given = sites["x"].to_numpy(), sites["y"].to_numpy()
    x, y = move_points(*given, crs, grid.crs)
    rows, columns, inside = grid.locate(x, y)
    swapped = grid.locate(*move_points(given[1], given[0], crs, grid.crs))[2]
    if swapped.sum() > 2 * inside.sum():
        raise InputError(
            f"{inside.sum()} of the {len(x)} sites lie on the grid, but {swapped.sum()} would with "
            "x and y swapped. In samples.columns, x is the longitude or easting, and y the "
            "latitude or northing."
        )
    if not inside.any():
        west, south, east, north = grid.bounds
        first = np.argmax(np.isfinite(given).all(axis=0))
        raise InputError(
            f"No site lies on the grid, which spans x {west:.0f} to {east:.0f} and y {south:.0f} "
            f"to {north:.0f} in {grid.crs[:40]}. The first site is at {given[0][first]:.8g}, "
            f"{given[1][first]:.8g} in {crs[:40]}. "
            "Check samples.crs and the columns x and y."
        )
    return sites.assign(x=x, y=y, row=rows, column=columns)


def _read_at_sites(
    workspace: Workspace, cells: MapCells, rows: IntArray, columns: IntArray
) -> dict[str, BoolArray]:
    """By the reason, the sites in cells that cannot be mapped."""

    def build(draft: Draft) -> None:
        lacking = {why: np.isnan(raster.at(rows, columns)) for why, raster in cells.needs.items()}
        draft.save("lacking", pd.DataFrame(lacking))

    entry = workspace.cache.entry("sites", [cells.needs, rows, columns], build)
    return {why: values.to_numpy() for why, values in entry.load("lacking").items()}


def folds_of(
    workspace: Workspace,
    sites: Sites,
    measured: BoolArray | None = None,
    known: Sequence[IntArray] = (),
) -> Folds:
    """`Sites.folds`, from the cache."""

    def build(draft: Draft) -> None:
        folds = sites.folds(measured, known)
        draft.save("folds", {"fold": folds.fold, "summary": folds.summary})

    given = sites.table.get("given_fold")
    inputs = [sites.fold_xy, given, sites.map_sample.xy, sites.folding, measured, known]
    found = workspace.cache.entry("folds", inputs, build).load("folds")
    folds = Folds(np.array(found["fold"], np.int64), found["summary"])
    if shared := folds.summary.get("places_in_several_folds"):
        problem = (
            f"At {counted(shared, 'place')}, sites are in different folds of "
            f"{sites.folding.column}, so the models have seen the very place that they are "
            "tested at."
        )
        workspace.results.warnings.append(
            caution("place_in_several_folds", problem, "Give them one fold.")
        )
    return folds
