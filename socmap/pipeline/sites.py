"""Putting a survey's sites on the map, and saying why the others are left out."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd

from socmap.arrays import BoolArray, IntArray
from socmap.config import Config
from socmap.engine.cache import Draft
from socmap.engine.raster import Raster
from socmap.engine.workspace import RunRecord, Workspace
from socmap.exceptions import InputError
from socmap.grid import Grid
from socmap.io.crs import move_points
from socmap.io.lookups import read_lookup
from socmap.mapping.sites import Folding, Sites
from socmap.messages import counted, some_of
from socmap.notices import Notice, caution, note
from socmap.pipeline.covariates.stage import MapCells
from socmap.pipeline.outside import whereabouts
from socmap.pipeline.samples import LEAST_PLACES, Measurements
from socmap.pipeline.site_layers import SiteLayers, first_fault, read_site_layers
from socmap.soil.survey import Survey
from socmap.soil.target import Target
from socmap.spatial.folds import Folds

_WITHOUT_A_MAP = " `socmap profiles` gives stocks at the sites without a map."


@dataclass(frozen=True)
class PlacedSurvey:
    """Measurements, and those of their sites that a run can use."""

    measured: Measurements
    sites: Sites
    cells: MapCells
    """With numbers for the sites' own classes too."""
    site_layers: SiteLayers
    """This and the next two are for each of `measured.sites`."""
    reasons: pd.Series
    """Why it is not among `sites`; missing if it is."""
    is_too_far: BoolArray

    @classmethod
    def on(
        cls,
        workspace: Workspace,
        config: Config,
        measured: Measurements,
        cells: MapCells,
        *,
        teaches: bool = False,
        saved: SiteLayers | None = None,
    ) -> Self:
        """Sites that test a map must lie on it. Those that teach a model need only lie on its
        layers, or have their values `saved`."""
        grid, columns = cells.reader.cells.grid, measured.columns
        table = on_the_grid(measured.sites, measured.survey.crs, grid)
        if not saved:
            around = cells.layers.surroundings if teaches else None
            check_positions(measured.sites, measured.survey.crs, around.grid if around else grid)
        layers = saved or read_site_layers(workspace, config, cells, table, teaches)
        where = whereabouts(workspace, config.grid, cells.layers.area, table)
        from_map_m = table["from_map_m"] = where["from_map_m"].to_numpy()
        within_m = config.grid.sites_within if teaches else 0
        is_too_far = from_map_m > (np.inf if within_m is None else within_m)
        faults = {
            "it has no position in the map's system": np.isnan(from_map_m),
            "it lies in an exclusion": where["is_excluded"].to_numpy(),
            _too_far(within_m): is_too_far,
            **columns.lacking(table["site"]),
        }
        if teaches and config.maps_stocks and config.depth.lookup:
            is_apart = (from_map_m > 0) | layers.classes["is_relabelled"].to_numpy()
            faults["the lookup has no row for its class"] = is_apart & _have_no_row(config, layers)
        # A layer need not cover ground that is not wanted.
        reasons = layers.faults["reason"].astype(object)
        reasons = reasons.mask(
            reasons.isna() | is_too_far & (table["row"] >= 0), first_fault(faults)
        )

        usable = np.flatnonzero(reasons.isna())
        table, own = table.iloc[usable], layers.take(usable)
        cells = cells.knowing(workspace, own.class_keys)
        x, y = table["x"].to_numpy(), table["y"].to_numpy()
        ground = own.ground(*grid.to_metres(x, y), cells.reader.cells)
        centre_x, centre_y = grid.to_metres(*grid.centres(*grid.on_lattice(x, y)))
        centres = replace(ground.places, x=centre_x, y=centre_y)
        ground = replace(ground, places=columns.added_to(ground.places, table["site"]))
        settings = config.validation
        folding = Folding(settings.fold_method, settings.folds, config.seed, settings.column)
        sites = Sites(table, ground, centres, cells.sample, folding)
        return cls(measured, sites, cells, layers, reasons, is_too_far)

    @property
    def survey(self) -> Survey:
        """For the depth functions, which also learn from profiles that no layer covers."""
        survey, far = self.measured.survey, self.measured.sites["site"][self.is_too_far]
        sites = survey.sites[~survey.sites["site"].isin(far)].reset_index(drop=True)
        return replace(survey, sites=sites) if len(far) else survey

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
        if (
            sites.folding.column
            and sites.folding.method == "column"
            and "given_fold" not in sites.table
        ):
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
        inside = (used["from_map_m"] == 0).to_numpy(np.int64)
        results.sites = kept.assign(x=used["x"].to_numpy(), y=used["y"].to_numpy(), inside=inside)
        outside = len(inside) - int(inside.sum())
        results.summary["sites"] = {"inside": len(inside) - outside, "outside": outside}
        results.warnings += self._relabelled(used)

    def _relabelled(self, used: pd.DataFrame) -> list[Notice]:
        names = used["site"][self.site_layers.classes["is_relabelled"][used.index]]
        problem = (
            f"At {counted(len(names), 'site')} the survey's land use or soil is not the map's "
            f"({some_of(names)}). The models learn from the survey's."
        )
        remedy = "If the map is of another year, it shows the stock that its classes would have."
        return [note("sites_differ_from_map", problem, remedy)] if len(names) else []


def _too_far(within_m: float | None) -> str:
    if not within_m:
        return "it lies outside the boundary or in an exclusion"
    return f"it lies over {within_m:,.0f} m from the map (grid.sites_within)"


def _have_no_row(config: Config, layers: SiteLayers) -> BoolArray:
    assert config.depth.lookup is not None
    described = np.flatnonzero(layers.faults["reason"].isna())
    lookup, lacking = read_lookup(config.depth.lookup), np.zeros(len(layers.faults), bool)
    lacking[described] = layers.take(described).as_classes().rows(lookup.row_for) < 0
    return lacking


def on_the_grid(sites: pd.DataFrame, crs: str | None, grid: Grid) -> pd.DataFrame:
    """The sites with x and y in the grid's system, and their row and column (-1 if off it)."""
    if crs is None:
        raise InputError(
            "The sites have no coordinates or no coordinate system. Name the columns x and y in "
            "samples.columns, and give samples.crs, such as EPSG:4326."
        )
    x, y = move_points(sites["x"].to_numpy(), sites["y"].to_numpy(), crs, grid.crs)
    rows, columns, _ = grid.locate(x, y)
    return sites.assign(x=x, y=y, row=rows, column=columns)


def check_positions(sites: pd.DataFrame, crs: str | None, grid: Grid) -> None:
    """Refuse sites that all miss the grid, or that would lie on it with x and y swapped."""
    inside = on_the_grid(sites, crs, grid)["row"] >= 0
    assert crs is not None
    given = sites["x"].to_numpy(), sites["y"].to_numpy()
    swapped = grid.locate(*move_points(given[1], given[0], crs, grid.crs))[2]
    if swapped.sum() > 2 * inside.sum():
        raise InputError(
            f"{inside.sum()} of the {len(sites)} sites lie on the grid, but {swapped.sum()} would "
            "with x and y swapped. In samples.columns, x is the longitude or easting, and y the "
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
    inputs = [
        sites.fold_xy,
        given,
        sites.is_tested,
        sites.map_sample.xy,
        sites.folding,
        measured,
        known,
    ]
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


def inside_the_boundary(config: Config, survey: Survey, area: Raster) -> Survey:
    """For a design's estimates. A stratum that has no site inside keeps those that it has."""
    if config.grid.boundary is None or survey.crs is None:
        return survey
    sites = on_the_grid(survey.sites, survey.crs, area.grid)
    in_the_area = area.at(sites["row"].to_numpy(), sites["column"].to_numpy())
    is_beyond = sites["x"].notna() & np.isnan(in_the_area)
    is_beyond &= sites["stratum"].isna() | sites["stratum"].isin(sites["stratum"][~is_beyond])
    facts = survey.facts | {"sites_read": survey.facts["sites_read"] - int(is_beyond.sum())}
    return replace(survey, sites=survey.sites[~is_beyond].reset_index(drop=True), facts=facts)
