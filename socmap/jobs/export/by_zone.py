"""`socmap export --by`: a folder for each zone, with nothing of its neighbours in it."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from socmap.engine.folder import OutputFolder
from socmap.engine.progress import Progress
from socmap.engine.raster import Raster
from socmap.engine.workspace import RunRecord, Workspace, open_workspace
from socmap.exceptions import InputError
from socmap.io.zones import overlapping_pair
from socmap.jobs.export.job import export_grid, refuse_a_runs_folder, sorted_maps
from socmap.jobs.export.new_grid import Placement
from socmap.jobs.export.zone_cells import MAPPED_AREA, ZoneCells
from socmap.jobs.export.zone_tables import RunTables, Zone
from socmap.jobs.outcome import FORMAT, Outcome
from socmap.map_roles import MapRole, roles_in
from socmap.messages import counted, padded, some_of
from socmap.notices import Notice, caution, note
from socmap.pipeline.finished import FinishedRun
from socmap.pipeline.gis.files import add_gis_files
from socmap.pipeline.map_page import add_map_page
from socmap.pipeline.totals.workbook import add_workbook
from socmap.pipeline.totals.zoning import WHOLE_MAP
from socmap.report.verdicts import verdicts_for_a_part

_MOST_LINES = 40
_LEAST_SHARE_WORTH_A_WORD = 1e-4


def export_by_zone(
    path: Path, attribute: str, crs: str | None, resolution: str | None, output: Path
) -> Outcome:
    run = FinishedRun.named_by(path)
    # The options are checked, and the notices given, once for the whole map.
    notices = Placement.chosen(run.grid, crs, resolution).notices() if resolution else []
    refuse_a_runs_folder(output)
    tables, roles = RunTables.of(run), roles_in(run.summary)
    means, classes, _ = sorted_maps(run, roles)
    errors = {name: run.raster(name) for name in roles if name not in {*means, *classes}}
    if MAPPED_AREA in roles:
        raise InputError(f"The export needs the name {MAPPED_AREA}. Rename that property.")
    cutter = _Cutter(tables, roles, means, classes, errors, crs, resolution)
    zones, outcome = tables.zones_by(attribute), Outcome(warnings=notices)
    mapped = [zone for zone in zones if tables.totals_of(zone)["area_ha"].any()]
    without_maps = []
    with OutputFolder(output, "export") as folder:
        with (
            open_workspace(folder, Progress()) as workspace,
            workspace.progress.counting("Folders", len(mapped)) as advance,
        ):
            for zone in mapped:
                own = cutter.cut(replace(workspace, results=RunRecord()), zone)
                outcome.files |= {f"{zone.folder}/{name}": one for name, one in own.files.items()}
                outcome.warnings += own.warnings
                without_maps += [] if own.rasters else [zone]
                advance()
        account = _account(tables, mapped)
        outcome.warnings += _notices(zones, mapped, without_maps, account)
        outcome.files["export.json"] = {"by": attribute, **account}
        outcome.publish(folder)
    wrote = f"Wrote {counted(len(mapped), 'folder')} to {folder.path}"
    outcome.lines = [*_table(account), wrote]
    return outcome


@dataclass(frozen=True)
class _Cutter:
    tables: RunTables
    roles: Mapping[str, MapRole]
    means: Mapping[str, Raster]
    classes: Mapping[str, Raster]
    errors: Mapping[str, Raster]
    crs: str | None
    resolution: str | None

    def cut(self, workspace: Workspace, zone: Zone) -> RunRecord:
        """Fill the workspace's empty results with the zone's files."""
        results, run = workspace.results, self.tables.run
        inputs = [run.summary["outputs"], zone.name, zone.members]
        entry = workspace.cache.entry("zone-tables", inputs, partial(self.tables.write, zone))
        results.files |= {name: entry.path(name) for name in entry.checksums}
        results.sites = self.tables.sites_of(zone)
        results.summary["sites_crs"] = run.grid.crs
        results.summary["credits"] = run.summary.get("credits", [])
        results.summary["verdicts"] = verdicts_for_a_part(run.summary)
        rasters = self._rasters(workspace, zone, inputs)
        for name, raster in rasters.items():
            results.add_raster(name, raster, self.roles.get(name))
        add_workbook(workspace)
        if not rasters:
            return results
        add_map_page(workspace, zone.name)
        if self.resolution:
            self._regrid(workspace, rasters)
        add_gis_files(workspace, zone.name)
        return results

    def _rasters(self, workspace: Workspace, zone: Zone, inputs: Any) -> dict[str, Raster]:
        """None for a zone that holds the centre of no mapped cell."""
        cells = ZoneCells.of(zone.shape, self.tables.run.grid)
        if cells is None:
            return {}
        wanted = {**self.means, **self.errors, **self.classes}
        entry = workspace.cache.entry("zone-maps", inputs, partial(cells.cut, rasters=wanted))
        rasters = {name: entry.raster(name) for name in (*wanted, MAPPED_AREA)}
        return rasters if any(rasters[name].statistics["cells"] for name in self.means) else {}

    def _regrid(self, workspace: Workspace, rasters: Mapping[str, Raster]) -> None:
        """Put the means and classes on the new grid, in place of all the run's own cells."""
        results = workspace.results
        for name in rasters:
            del results.rasters[name], results.files[f"{name}.tif"]
        results.roles.clear()
        assert self.resolution
        placement = Placement.chosen(rasters[MAPPED_AREA].grid, self.crs, self.resolution)
        means, classes = ({n: rasters[n] for n in group} for group in (self.means, self.classes))
        layers = export_grid(workspace, placement, means, classes, self.roles)
        record = {
            "format": FORMAT,
            "grid": asdict(placement.new),
            "layers": layers,
            "classes": list(classes),
        }
        entry = workspace.cache.entry("zone-record", record, lambda one: one.save("export", record))
        results.files["export.json"] = entry.path("export.json")


def _account(tables: RunTables, zones: Sequence[Zone]) -> dict[str, Any]:
    """Each folder's area and totals, those of the whole run, and what lies in no folder."""

    def figures(name: str) -> dict[str, Any]:
        rows = by_zone.get_group(name)
        stocks = rows.dropna(subset="total_t").set_index("layer")["total_t"]
        return {"area_ha": rows["area_ha"].iloc[0], "total_t": stocks.to_dict()}

    by_zone = tables.totals.groupby("zone")
    whole, parts = figures(WHOLE_MAP), [figures(zone.name) for zone in zones]
    rest = {
        "area_ha": whole["area_ha"] - sum(part["area_ha"] for part in parts),
        "total_t": {
            layer: total - sum(part["total_t"].get(layer, 0) for part in parts)
            for layer, total in whole["total_t"].items()
        },
    }
    folders = [
        {"zone": zone.name, "folder": zone.folder, **part}
        for zone, part in zip(zones, parts, strict=True)
    ]
    return {"folders": folders, "in_no_folder": rest, "whole": whole}


def _notices(
    zones: Sequence[Zone], mapped: Sequence[Zone], without_maps: Sequence[Zone], account: Any
) -> Iterator[Notice]:
    rest_ha, whole_ha = account["in_no_folder"]["area_ha"], account["whole"]["area_ha"]
    if pair := overlapping_pair(np.array([zone.shape for zone in mapped], object)):
        yield caution(
            "zones_overlap",
            f"Some zones overlap, such as {mapped[pair[0]].name} and {mapped[pair[1]].name}. The "
            "folders of both hold the shared ground and its sites.",
            "Do not add them up, or cut the overlaps out and run again.",
        )
    elif rest_ha > _LEAST_SHARE_WORTH_A_WORD * whole_ha:
        problem = f"{rest_ha:,.1f} of the {whole_ha:,.1f} mapped hectares lie in no zone."
        yield caution("ground_in_no_zone", problem, "They are in no folder.")
    has_folder = {zone.name for zone in mapped}
    if unmapped := [zone.name for zone in zones if zone.name not in has_folder]:
        problem = f"Nothing is mapped in {some_of(unmapped)}."
        yield caution("zones_not_mapped", problem, "Such a zone gets no folder.")
    if without_maps:
        yield caution(
            "zones_without_cells",
            f"No mapped cell has its centre in {some_of(zone.name for zone in without_maps)}. "
            "Such a zone gets its tables, but no maps.",
            "For maps, run again with a finer grid.resolution.",
        )
    if renamed := [zone for zone in mapped if zone.folder != zone.name]:
        examples = some_of(f"{zone.name} in {zone.folder}" for zone in renamed)
        problem = f"Some names cannot be those of folders, so you will find {examples}."
        yield note("folders_renamed", problem, "export.json lists every folder.")


def _table(account: Mapping[str, Any]) -> list[str]:
    layers = list(account["whole"]["total_t"])[:3]

    def row(label: str, part: Mapping[str, Any]) -> list[str]:
        totals = (f"{part['total_t'].get(layer, 0):z,.0f}" for layer in layers)
        return [label, f"{part['area_ha']:z,.1f}", *totals]

    rows = [["folder", "ha", *(f"{layer}, t C" for layer in layers)]]
    rows += [row(part["folder"], part) for part in account["folders"][:_MOST_LINES]]
    if (more := len(account["folders"]) - _MOST_LINES) > 0:
        rows.append([f"({more:,} more)", *[""] * (1 + len(layers))])
    rows += [row("(in no folder)", account["in_no_folder"]), row("(whole run)", account["whole"])]
    return padded(rows)
