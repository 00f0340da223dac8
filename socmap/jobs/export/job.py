"""Which of a run's maps are exported, and the proof that their totals were kept."""

import math
from collections.abc import Callable, Mapping
from dataclasses import asdict, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from socmap.arrays import FloatArray
from socmap.engine.cache import Draft
from socmap.engine.folder import OutputFolder, holds_run
from socmap.engine.progress import Progress
from socmap.engine.raster import Raster
from socmap.engine.workspace import Workspace, open_workspace
from socmap.exceptions import InputError
from socmap.grid import Window
from socmap.io.rasters.cog import Band
from socmap.jobs.export.new_grid import Placement
from socmap.jobs.export.regridding import M2_PER_HA, Regridding
from socmap.jobs.outcome import Outcome
from socmap.map_roles import MapRole, roles_in
from socmap.messages import padded
from socmap.names import PER_KG_M2
from socmap.notices import serious
from socmap.pipeline.finished import FinishedRun
from socmap.pipeline.gis.files import add_gis_files
from socmap.pipeline.gis.saved_project import saved_project_kept

_WHY_LEFT_OUT = {
    "error": "Error maps (_sd, _q05, _q95, _rmse) are left out: they are of the run's own cells, "
    "and errors do not average like a stock. For the error of a larger area, give it as `zones`.",
    "input": "Continuous covariates and the depth function's coefficients are left out: they are "
    "inputs, and their means would not give these stocks.",
}
_OLD_CELLS_ACROSS_A_CHUNK = 2048
_TOLERANCE = 1e-5


def export_run(path: Path, crs: str | None, resolution: str, output: Path) -> Outcome:
    run = FinishedRun.named_by(path)
    placement = Placement.chosen(run.grid, crs, resolution)
    refuse_a_runs_folder(output)
    roles = roles_in(run.summary)
    means, classes, left_out = sorted_maps(run, roles)
    outcome = Outcome(warnings=placement.notices())
    with OutputFolder(output, "export") as folder:
        with open_workspace(folder, Progress()) as workspace:
            results = workspace.results
            layers = export_grid(workspace, placement, means, classes, roles)
            results.summary["verdicts"] = run.summary.get("verdicts", {})
            results.summary["credits"] = run.summary.get("credits", [])
            add_gis_files(workspace, run.summary.get("config", {}).get("title"))
            outcome.files |= results.files
            outcome.warnings += results.warnings
        outcome.files["export.json"] = {
            "grid": asdict(placement.new),
            "layers": layers,
            "classes": list(classes),
            "left_out": {name: _WHY_LEFT_OUT[kind] for name, kind in left_out.items()},
        }
        outcome.lines += _table(layers)
        outcome.lines += [why for kind, why in _WHY_LEFT_OUT.items() if kind in left_out.values()]
        with saved_project_kept(folder.path) as notices:
            outcome.warnings += notices
            outcome.publish(folder)
    new, count = placement.new, sum(name.endswith(".tif") for name in outcome.files)
    outcome.lines[-1] = (
        f"Wrote {count} maps of {new.width:,} by {new.height:,} cells to {folder.path}"
    )
    return outcome


def refuse_a_runs_folder(output: Path) -> None:
    if holds_run(output):
        raise InputError(f"{output} holds the maps of a run. Use another --output.")


def export_grid(
    workspace: Workspace,
    placement: Placement,
    means: Mapping[str, Raster],
    classes: Mapping[str, Raster],
    roles: Mapping[str, MapRole],
) -> dict[str, dict[str, Any]]:
    """Add the new rasters to the results. Returns each mean's figures, before and after."""
    results, layers = workspace.results, _regrid(workspace, placement, means, classes)
    results.roles |= {name: roles[name] for name in results.rasters if name in roles}
    for name, facts in layers.items():
        if name in roles and roles[name].sums_to_tonnes:
            t_ha = PER_KG_M2["t/ha"] / PER_KG_M2[facts["unit"]]
            for side in (facts["run"], facts["export"]):
                side["total_t"] = t_ha * side["mean"] * side["area_ha"]
        areas = facts["run"]["area_ha"], facts["export"]["area_ha"]
        if not math.isclose(*areas, rel_tol=_TOLERANCE):
            problem = f"The mapped area of {name} was not kept, so neither is its total."
            remedy = "The conversion jumps within the map: give a --crs on the run's datum."
            results.warnings.append(serious("area_not_kept", problem, remedy))
    return layers


def sorted_maps(
    run: FinishedRun, roles: Mapping[str, MapRole]
) -> tuple[dict[str, Raster], dict[str, Raster], dict[str, str]]:
    """Those to average, the class maps, and the kind of each that is left out."""
    summary = run.summary
    if not roles:
        raise InputError(f"The run in {run.folder} has no maps yet. Run it without --until.")
    averaged = [name for name, role in roles.items() if role.is_a_mean]
    averaged.sort(key=lambda name: (roles[name].name != name, not roles[name].has_totals))
    averaged.append("parameters/soil_depth")
    means = {name: run.raster(name) for name in averaged if name in summary["maps"]}
    classes, left_out = {}, {}
    for name, facts in summary["maps"].items():
        if "cells_by_code" in facts:
            classes[name] = run.raster(name)
        elif name not in means:
            left_out[name] = "error" if name in roles else "input"
    return means, classes, left_out


def _regrid(
    workspace: Workspace,
    placement: Placement,
    means: Mapping[str, Raster],
    classes: Mapping[str, Raster],
) -> dict[str, dict[str, Any]]:
    """Add the new rasters to the workspace's results. Returns each mean's area and mean."""
    first = next(iter(means))
    before = {
        name: _summed(workspace, raster, placement.old.cell_area_m2, means[first])
        for name, raster in means.items()
    }
    prefixes = {first: ""} | {name: f"{name}_" for name in means if before[name][2]}
    bands = {name: raster.band for name, raster in {**means, **classes}.items()}
    for prefix in prefixes.values():
        if taken := {f"{prefix}mapped_area", f"{prefix}mapped_share"} & set(bands):
            raise InputError(f"The export needs the name {min(taken)}. Rename that property.")
        bands[f"{prefix}mapped_area"] = Band("Mapped area in the cell", "ha")
        bands[f"{prefix}mapped_share"] = Band("Share of the cell that is mapped")

    def build(draft: Draft) -> None:
        # Large new cells get small chunks, so that every worker has some.
        side = math.ceil(_OLD_CELLS_ACROSS_A_CHUNK / math.sqrt(placement.old_cells_per_new))
        regridding = Regridding(placement, placement.blocks(), means, classes, prefixes)
        chunked = replace(workspace, chunk=min(side, workspace.chunk))
        chunked.map_chunks(draft, placement.new, bands, regridding)

    entry = workspace.cache.entry("export", [placement, means, classes], build)
    for name in bands:
        workspace.results.add_raster(name, entry.raster(name))
    layers = {}
    for name, raster in means.items():
        area = f"{prefixes.get(name, '')}mapped_area"
        new = entry.raster(name)
        after = _summed(workspace, new, partial(_in_m2, entry.raster(area)), new)
        layers[name] = {"unit": raster.band.unit, "area_map": f"{area}.tif"} | {
            side: {"area_ha": m2 / M2_PER_HA, "mean": amount / m2 if m2 else math.nan}
            for side, (amount, m2, _) in (("run", before[name]), ("export", after))
        }
    return layers


def _in_m2(area_ha: Raster, window: Window) -> FloatArray:
    return area_ha.read(window).astype(float) * M2_PER_HA


def _summed(
    workspace: Workspace, raster: Raster, area_m2: Callable[[Window], FloatArray], like: Raster
) -> list[float]:
    """Value times area; area; and the cells that only one of the two rasters has."""

    def sums(window: Window) -> list[float]:
        values = raster.read(window)
        known = np.isfinite(values)
        area = area_m2(window)[known]
        unlike = known != np.isfinite(like.read(window))
        return [float(values[known] @ area), area.sum(), unlike.sum()]

    parts = workspace.runner.each("Totals", sums, raster.grid.whole.split(workspace.chunk))
    return np.sum(parts, axis=0).tolist()


def _table(layers: Mapping[str, Mapping[str, Any]]) -> list[str]:
    rows = [["layer", "unit", "mean: run", "export", "total t C: run", "export"]]
    for name, facts in layers.items():
        figures = [
            format(facts[side][key], how) if key in facts[side] else "-"
            for key, how in (("mean", ".3f"), ("total_t", ",.0f"))
            for side in ("run", "export")
        ]
        rows.append([name, facts["unit"], *figures])
    return padded(rows, labels=2)
