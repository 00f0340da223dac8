"""Maps of how far each cell is from the sites where a target was measured."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

from socmap.engine.cache import Draft, Entry
from socmap.engine.cells import Cells
from socmap.engine.chunks import TALLY
from socmap.engine.raster import Raster
from socmap.engine.workspace import Workspace
from socmap.grid import Grid
from socmap.io.rasters.cog import Band
from socmap.mapping.area import SurveyedArea
from socmap.mapping.ground import Ground
from socmap.messages import some_of
from socmap.notices import Notice, caution, serious
from socmap.pipeline.ground import GroundReader, map_ground
from socmap.pipeline.maps import MappedTarget
from socmap.uncertainty.extrapolation import SHARE_THAT_MATTERS

_SHARE_THAT_IS_SERIOUS = 0.3
_CLASSES = {0: "outside", 1: "inside"}
_BANDS = {
    "inside": Band("Near the sites, with covariates like theirs", "1", "categorical", _CLASSES),
    "dissimilarity": Band("Dissimilarity index", internal=True),
    "distance_m": Band("Distance to the nearest site", "m", internal=True),
}
"""The fields of `Remoteness`."""


def with_applicability(workspace: Workspace, mapped: Sequence[MappedTarget]) -> list[MappedTarget]:
    """Map and record each target's area. Stocks come after the Cv0 that they rest on."""
    results, found = workspace.results, []
    rasters: dict[str, dict[str, Raster]] = {}
    facts: dict[str, dict[str, Any]] = {}
    for one in mapped:
        area, surface = one.model.area, one.model.surface
        if area is None:
            found.append(one)
            continue
        if area.name not in rasters:
            within = {area.within.name: rasters[area.within.name]} if area.within else {}
            entry = _map(workspace, area, GroundReader(one.known.cells, remoteness=within))
            rasters[area.name] = {name: entry.raster(name) for name in _BANDS}
            facts[area.name] = entry.load("summary")
        inside, own = rasters[area.name]["inside"], facts[area.name]
        one.publish(workspace, "applicability", inside)
        if "applicability" not in results.rasters:
            results.add_raster("applicability", inside)
        section = results.summary.setdefault("applicability", own | {"layers": {}})
        section["layers"][one.target.name] = own
        of_cv0 = facts[surface.target.name] if surface else None
        results.warnings += _extrapolation(one, own, of_cv0)
        known = replace(one.known, remoteness={area.name: rasters[area.name]})
        found.append(replace(one, known=known, rasters={**one.rasters, "inside": inside}))
    return found


def _map(workspace: Workspace, area: SurveyedArea, reader: GroundReader) -> Entry:
    def build(draft: Draft) -> None:
        sampled, applicability = area.sampled_range, area.applicability
        assert sampled is not None
        function = partial(_remoteness, area, sampled.near_m, reader.cells.grid)
        tally = map_ground(workspace, draft, reader, _BANDS, function)
        summary = {
            # Rounded, so that the order of the chunks does not show.
            "share_outside": round(tally["outside_m2"] / tally["area_m2"], 9),
            "share_far": round(tally["far_m2"] / tally["area_m2"], 9),
            "threshold": applicability.threshold if applicability else None,
            "near_m": sampled.near_m,
            "sites": int(area.measured.sum()),
            "unsampled_ends": list(dict.fromkeys(gap.name for gap in sampled.gaps)),
        }
        draft.save("summary", summary)

    return workspace.cache.entry("applicability", [area, reader], build)


def _remoteness(
    area: SurveyedArea, near_m: float, grid: Grid, ground: Ground, cells: Cells
) -> dict[str, Any]:
    found = area.remoteness(ground)
    area_m2 = grid.cell_area_m2(cells.window).ravel()[cells.positions]
    tally = {
        "area_m2": area_m2.sum(),
        "outside_m2": area_m2[~found.inside].sum(),
        "far_m2": area_m2[found.distance_m > near_m].sum(),
    }
    return vars(found) | {TALLY: tally}


def _extrapolation(
    one: MappedTarget, facts: Mapping[str, Any], of_cv0: Mapping[str, Any] | None
) -> list[Notice]:
    outside, least = facts["share_outside"], SHARE_THAT_MATTERS
    # A stock that is little worse off than Cv0 needs no warning of its own.
    if of_cv0 and of_cv0["share_outside"] > SHARE_THAT_MATTERS:
        least = of_cv0["share_outside"] + SHARE_THAT_MATTERS / 2
    if outside <= least:
        return []
    where = f" where {one.target.name} was measured" if one.target.has_totals else ""
    sentences = [
        f"On {outside:.0%} of the map the ground is unlike that of any site{where}, or far from "
        f"it, so the validation does not speak for it. {one.role('applicability').raster}.tif is "
        "0 there, and the errors are widened."
    ]
    if facts["unsampled_ends"]:
        sentences.append(f"The sites miss one end of {some_of(facts['unsampled_ends'], 3)}.")
    if facts["share_far"] > SHARE_THAT_MATTERS / 2:
        share, near_m = facts["share_far"], facts["near_m"]
        sentences.append(f"{share:.0%} of the map is over {near_m:,.0f} m from one.")
    level = serious if outside > _SHARE_THAT_IS_SERIOUS else caution
    remedy = "Sample that ground, or map only the land near the sites with grid.boundary: sites."
    return [level("extrapolation", " ".join(sentences), remedy)]
