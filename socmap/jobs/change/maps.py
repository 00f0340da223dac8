"""Maps of the difference between two finished runs, and of its error."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import pandas as pd

from socmap.arrays import FloatArray
from socmap.engine.cache import Draft
from socmap.engine.folder import OutputFolder
from socmap.engine.progress import Progress
from socmap.engine.raster import Raster
from socmap.engine.workspace import open_workspace
from socmap.grid import Window
from socmap.io.qgis.project import PROJECT, Group, Layer, write_project
from socmap.io.rasters.cog import Band
from socmap.io.rasters.qgis_styles import Stop, write_ramp_style
from socmap.io.tables.read import read_table
from socmap.jobs.outcome import Outcome
from socmap.monitoring.change import change_sd, error_correlation
from socmap.monitoring.resurvey import WHEN
from socmap.names import name_key
from socmap.notices import caution, note
from socmap.pipeline.finished import FinishedRun
from socmap.pipeline.gis.files import print_layout
from socmap.pipeline.gis.styles import round_steps
from socmap.pipeline.maps import stock_intervals, stock_unit
from socmap.pipeline.overviews import mapped_frame
from socmap.report import wording
from socmap.report.colours import scale_colours, stretch
from socmap.scores import score

MIN_REVISITS = 20
_CELLS_FOR_A_STRETCH = 256


@dataclass(frozen=True)
class _Difference:
    """Rasters as (before, after). `after_factor` brings the second run to the first one's unit."""

    stocks: Sequence[Raster]
    sds: Sequence[Raster]
    after_factor: float
    correlation: float

    def __call__(self, window: Window) -> dict[str, FloatArray]:
        before, after = (raster.read(window) for raster in self.stocks)
        cells = {"change": after * self.after_factor - before}
        if self.sds:
            before, after = (raster.read(window) for raster in self.sds)
            cells["sd"] = change_sd(before, after * self.after_factor, self.correlation)
        return cells


def add_change_maps(
    runs: Sequence[FinishedRun],
    paired: bool,
    correlation: float | None,
    workers: int | None,
    folder: OutputFolder,
    outcome: Outcome,
) -> dict[str, Any]:
    """Add the rasters to `outcome`, and return each layer's record for change.json."""
    before, after = runs
    layers = [layer.name for layer in stock_intervals(before.config)]
    layers = [layer for layer in layers if all(run.has(f"{layer}.tif") for run in runs)]
    if not layers or before.grid != after.grid:
        reason = "are on different grids" if layers else "have no stock map in common"
        outcome.warnings.append(
            caution(
                "no_change_map",
                f"There is no change map, as the runs {reason}.",
                "Run both to the end with the same `dem`, `grid` and `stock.intervals`.",
            )
        )
        return {}
    unit = before.config.stock.unit
    after_factor = stock_unit(before.config).factor / stock_unit(after.config).factor
    records, rasters = {}, {}
    with open_workspace(folder, Progress(), workers, chunk=before.config.grid.chunk) as workspace:
        for layer in layers:
            revisits = _revisits(runs, layer) if paired else None
            rho, origin = error_correlation(_held_out_errors(revisits), correlation)
            r2 = _held_out_r2(revisits)
            if r2 is not None and r2 <= 0:
                outcome.warnings.append(
                    caution(
                        "no_skill",
                        f"{layer}: the change map predicts held-out sites' changes no better "
                        f"than their mean does (R² {r2:.2f}).",
                        "Do not read its pattern as real.",
                    )
                )
            assumption = f"the runs' errors correlate at {rho:.2f} ({origin})"
            bands = {"change": Band(f"Change in {layer}, after minus before", unit)}
            sds = [run.raster(f"{layer}_sd") for run in runs if run.has(f"{layer}_sd.tif")]
            if len(sds) == 2:
                bands["sd"] = Band(f"Standard deviation of the change, if {assumption}", unit)
                outcome.lines.append(f"{layer}: the change map's error assumes that {assumption}")
            else:
                sds = []
                outcome.warnings.append(
                    note(
                        "no_change_error",
                        f"{layer}: the change has no error map, as a run has none.",
                        "Run both with errors.intervals.",
                    )
                )
            difference = _Difference([run.raster(layer) for run in runs], sds, after_factor, rho)
            build: Callable[[Draft], Any] = partial(
                workspace.map_chunks, grid=before.grid, bands=bands, function=difference
            )
            entry = workspace.cache.entry(layer, [difference, bands], build)
            stem = layer.replace("stock", "change")
            for band, suffix in zip(bands, ("", "_sd"), strict=False):
                rasters[stem + suffix] = entry.raster(band)
            records[layer] = {
                "mean_change": entry.raster("change").statistics.get("mean"),
                "mean_cell_sd": entry.raster("sd").statistics.get("mean") if sds else None,
                "r2": r2,
                "error_correlation": rho,
                "error_correlation_from": origin,
            }
    outcome.files |= {f"{name}.tif": raster.path for name, raster in rasters.items()}
    outcome.files |= _for_a_gis(rasters, folder.scratch, before.config.title)
    return records


def _for_a_gis(rasters: Mapping[str, Raster], scratch: Path, title: str | None) -> dict[str, Path]:
    """A style beside each raster, and a QGIS project."""
    files, groups = {}, []
    changes = [name for name in rasters if not name.endswith("_sd")]
    for change in changes:
        layers = []
        for name in (name for name in (change, f"{change}_sd") if name in rasters):
            style = files[f"{name}.qml"] = scratch / f"{name}.qml"
            write_ramp_style(style, _stops(rasters[name], is_change=name == change))
            elements = list(ElementTree.parse(style).getroot())
            text, crs = rasters[name].band.description, rasters[name].grid.crs
            layers.append(Layer(text, f"{name}.tif", crs, elements, is_ticked=name == change))
        groups.append(Group(layers[0].title, layers, change == changes[0], shows_one=True))
    first = rasters[changes[0]]
    view = first.grid.part(mapped_frame(first)).bounds
    layout = print_layout(title or "Change in stock", first)
    write_project(scratch / PROJECT, layout, groups, first.grid.crs, view)
    return files | {PROJECT: scratch / PROJECT}


def _stops(raster: Raster, is_change: bool) -> list[Stop]:
    """A change is brown for a loss and green for a gain, with no change in the pale middle."""
    low, high = stretch(raster.overview(_CELLS_FOR_A_STRETCH))
    reach = max(abs(low), abs(high))
    values = round_steps(-reach, reach) if is_change else round_steps(low, high)
    colours = scale_colours("BrBG" if is_change else "magma_r", len(values))
    labels = [f"{value:g} {wording.unit(raster.band.unit)}".replace("-", "−") for value in values]
    return list(map(Stop, values, colours, labels))


def _held_out_errors(revisits: pd.DataFrame | None) -> list[FloatArray]:
    sides = () if revisits is None else (revisits[when] for when in WHEN)
    return [(side["measured"] - side["predicted"]).to_numpy() for side in sides]


def _held_out_r2(revisits: pd.DataFrame | None) -> float | None:
    """The share of the measured changes' variance that the difference of the maps explains."""
    if revisits is None:
        return None
    change = revisits["after"] - revisits["before"]
    return score(change["measured"].to_numpy(), change["predicted"].to_numpy(), noise=1e-6)["r2"]


def _revisits(runs: Sequence[FinishedRun], layer: str) -> pd.DataFrame | None:
    """Measured and cross-validated stocks in kg/m², at the sites that have both in both runs."""
    columns = {kind: f"{layer}_{kind}" for kind in ("measured", "predicted")}
    sides = {}
    for when, run in zip(WHEN, runs, strict=True):
        table = read_table(run.path("sites.csv"), expected=["site", *columns.values()])
        if not all(map(table.has, columns.values())):
            return None
        stocks = pd.DataFrame({kind: table.numbers(name) for kind, name in columns.items()})
        per_kg_m2 = stock_unit(run.config).factor
        sides[when] = stocks.set_axis(table.text("site").map(name_key)) / per_kg_m2
    both = pd.concat(sides, axis=1).dropna()
    return both if len(both) >= MIN_REVISITS else None
