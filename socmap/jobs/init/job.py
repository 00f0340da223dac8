"""`socmap init`: from the user's files to a commented configuration."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from socmap.config import load_config
from socmap.exceptions import InputError
from socmap.io.gathered import credits_for, gathered_area
from socmap.io.layer_previews import RasterPreview
from socmap.io.shell import quoted
from socmap.io.survey.read import read_survey
from socmap.jobs.init.draft import MARK, Guess, comment, yaml_lines
from socmap.jobs.init.inventory import Inventory, take_inventory
from socmap.jobs.init.joins import Samples, assemble
from socmap.jobs.init.layers import draft_layers
from socmap.jobs.init.positions import Extent, coordinates
from socmap.jobs.init.rasters import Topsoil, choose_dem, overlaps, with_tiles_joined
from socmap.jobs.init.samples import doubts_about, draft_samples
from socmap.jobs.outcome import Outcome
from socmap.messages import counted, listed
from socmap.notices import caution, note, serious

_HEADER = f"""\
# Written by `socmap init`. Paths are relative to this file.
# Settle each line marked {MARK}. A key shown as "# key: ?" needs a value and its # removed.
"""
_FOOTER = """
# Often wanted, shown with their defaults:
# output: out
# stock:
#   intervals: [[0, 30], [0, 100]]  # cm
#   unit: kg/m2  # or t/ha
"""
_MOST_SITES_COMPARED = 300
# From shallower samples than this, a run does not extrapolate to the default depths.
_LEAST_REACH_M = 0.2


def write_configuration(files: Sequence[Path], output: Path) -> Outcome:
    path = output if output.suffix.lower() in (".yaml", ".yml") else output / "config.yaml"
    if path.exists():
        raise InputError(f"{path} exists and is left as it is. Name another file with --output.")
    found = take_inventory(files)
    outcome = Outcome(warnings=found.warnings)
    blocks = [list(yaml_lines({key: value}, path.parent)) for key, value in _draft(found).items()]
    blocks.append([comment(f"Not used: {file.name} ({why})") for file, why in found.unused.items()])
    used = (raster.path for raster in found.rasters if raster.path not in found.unused)
    caveats = [f"{one.title}: {one.caveat}" for one in credits_for(used) if one.caveat]
    blocks.append(list(map(comment, caveats)))
    outcome.warnings += [note("source_caveat", caveat, "") for caveat in caveats]
    body = "".join("\n" + "\n".join(block) + "\n" for block in blocks if block)
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with path.open("x", encoding="utf-8") as stream:
            stream.write(_HEADER + body + _FOOTER)
    except OSError as error:
        raise InputError(
            f"{path}: cannot be written ({error.strerror}). Check --output."
        ) from error

    outcome.lines.append(f"Wrote {path}, with {body.count(f'# {MARK}:')} lines marked {MARK}.")
    _try_draft(path, outcome)
    name = quoted(path)
    outcome.lines.append(
        f"Settle those, then: socmap check {name}, and socmap run {name}"
        if found.rasters
        else f"Settle those, then: socmap profiles {name}. To map, get layers with socmap gather."
    )
    return outcome


def _draft(found: Inventory) -> dict[str, Any]:
    rasters, surveys = with_tiles_joined(found.rasters), assemble(found.tables)
    if not (surveys or rasters):
        raise InputError(
            "\n".join(notice.problem for notice in found.warnings)
            or "No table of samples was recognised. Give a CSV, .xlsx or point layer with columns "
            "such as site, x, y, top, bottom and soc, and a DEM."
        )
    placed = [one for one in rasters if one.has_crs]
    dem = choose_dem(placed)
    first = sorted(placed, key=lambda one: not (dem and one is dem[0]))
    maps = [Extent(one.file.crs, one.bounds) for one in first]
    maps += [Extent(one.crs, one.bounds) for one in found.polygons if one.crs and one.bounds]
    areas = (gathered_area(one.path.parent) for one in rasters)
    stated = next((str(area["crs"]) for area in areas if area.get("kind") == "sites"), None)
    entries = [draft_samples(samples, maps, stated) for samples in surveys]
    for samples in surveys:
        found.warnings += doubts_about(samples)
    _note_spare_tables(found, surveys)

    topsoil = _topsoil(surveys[0], entries[0][0].get("crs")) if surveys else None
    rasters = [one if one.has_crs else _placed_like_others(one, placed, topsoil) for one in rasters]
    tables = [entry for some in entries for entry in some]
    missing = Guess(None, "no table of samples was recognised")
    draft = {"samples": tables[0] if len(tables) == 1 else tables or missing}
    return draft | draft_layers(rasters, found.polygons, topsoil, found.unused)


def _note_spare_tables(found: Inventory, surveys: Sequence[Samples]) -> None:
    used = {samples.own for samples in surveys}
    used |= {link.other for samples in surveys for link in samples.links}
    legends = {raster.legend_path for raster in found.rasters}
    for one in found.tables:
        if one not in used and (path := one.table.path) not in legends:
            named = path.with_name(one.label.replace("/", " "))
            found.unused[named] = "it joins no samples, or adds nothing that socmap reads"
            held = [
                one.column(r) for r in ("soc", "bulk_density", "stones") if r not in one.by_values
            ]
            if any(held):
                problem = f"{one.label} is not used, though it has {listed(filter(None, held))}."
                remedy = (
                    "If it describes the samples, add it under `join`, with the columns to match."
                )
                found.warnings.append(caution("table_not_used", problem, remedy))


def _topsoil(samples: Samples, guess: Guess | None) -> Topsoil | None:
    found = samples.joined
    points, crs = coordinates(found), found.table.crs or (guess and guess.value)
    if not (points and crs):
        return None
    carbon = found.values("soc" if found.column("soc") else "stock")
    carbon = np.ones(len(found.table)) if carbon is None else carbon
    depth = np.zeros(len(carbon)) if found.depth is None else found.depth
    rows = np.flatnonzero(np.isfinite(points[0] + points[1] + depth) & (carbon > 0))
    rows = rows[np.argsort(depth[rows], kind="stable")]
    rows = rows[np.unique(np.column_stack(points)[rows], axis=0, return_index=True)[1]]
    rows = rows[:: 1 + len(rows) // _MOST_SITES_COMPARED]
    return Topsoil(points[0][rows], points[1][rows], crs, carbon[rows]) if len(rows) else None


def _placed_like_others(
    raster: RasterPreview, placed: Sequence[RasterPreview], topsoil: Topsoil | None
) -> RasterPreview:
    """A raster with no coordinate system, in one that lays it over the other maps or the sites."""
    for crs in dict.fromkeys(
        [*(one.file.crs for one in placed), *([topsoil.crs] if topsoil else [])]
    ):
        try:
            tried = raster.borrowing(crs)
        except InputError:
            continue
        on_sites = topsoil and Extent(crs, tried.bounds).share_of(topsoil.x, topsoil.y, topsoil.crs)
        if on_sites or any(overlaps(tried, one) for one in placed):
            return tried
    return raster


def _try_draft(path: Path, outcome: Outcome) -> None:
    """Read the samples as drafted, so that a wrong guess shows at once."""
    try:
        survey = read_survey(load_config(path).samples)
    except InputError as error:
        outcome.warnings.append(
            serious(
                "draft_unreadable",
                f"As drafted, the samples cannot be read yet. {error}",
                "Correct the marked lines.",
            )
        )
        return
    outcome.warnings += [one for one in survey.warnings if one.level == "serious" or one.weight]
    top_cm, bottom_cm = (100 * depth for depth in survey.surface_m)
    if survey.sites["sampled_to_m"].quantile(0.99) < _LEAST_REACH_M:
        layers = Guess(
            [[f"{top_cm:g}", f"{bottom_cm:g}"]], "the samples say nothing of deeper soil"
        )
        with path.open("a", encoding="utf-8") as stream:
            stream.write("\n".join(["", *yaml_lines({"stock": {"intervals": layers}}, path), ""]))
    outcome.lines.append(
        f"As drafted: {counted(len(survey.sites), 'site')}, with a median of "
        f"{survey.sites['cv0'].median():.3g} kg/m³ of carbon at {top_cm:g}-{bottom_cm:g} cm."
    )
