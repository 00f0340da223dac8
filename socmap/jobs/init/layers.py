"""Drafting the roles of the user's rasters and polygons.

The DEM is the finest of those so named. Land use, soil, soil depth and bands go by file names and
band descriptions, and land-use classes by the words of their legend. Other rasters are covariates,
categorical if they hold few whole numbers. A raster with no system takes that of the other maps, if
it then lies over them.
"""

import re
from collections import defaultdict
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from socmap.covariates.catalogue import INDICES, LAYERS
from socmap.io.crs import move_points
from socmap.io.gathered import STOCK_SOURCE, source_of
from socmap.io.layer_previews import RasterPreview, VectorPreview
from socmap.jobs.init import layer_names as names
from socmap.jobs.init.draft import Guess
from socmap.jobs.init.layer_names import says, words
from socmap.jobs.init.rasters import (
    Topsoil,
    choose_dem,
    holds_classes,
    is_mask,
    is_named_as_heights,
    looks_like_carbon,
    overlaps,
    repeats_heights,
)
from socmap.messages import some_of

# Built land, snow and ice, and water, in WorldCover.
_NOT_SOIL = (50, 70, 80)
# A DEM this many times the size of the survey is mostly land that no site speaks for.
_FAR_LARGER = 4


def draft_layers(
    rasters: Sequence[RasterPreview],
    polygons: Sequence[VectorPreview],
    topsoil: Topsoil | None,
    unused: dict[Path, str],
) -> dict[str, Any]:
    """Every key that names a map. Files that find no role go into `unused`, with the reason."""
    dem, why = choose_dem(rasters, topsoil) or (
        None,
        "none was recognised; `socmap gather` gets one",
    )
    draft: dict[str, Any] = {"dem": Guess(dem and _source(dem), why), "grid": {}}
    draft |= {"land_use": None, "soil": None, "covariates": {"rasters": {}, "bands": {}}}
    for layer in polygons:
        if not _place_polygons(layer, draft):
            unused[layer.path] = "polygons whose role is already taken"
    # The user's own maps have first call on each role.
    for raster in sorted(rasters, key=lambda one: bool(source_of(one.path))):
        if raster is not dem and (
            reason := _unfit(raster, dem, topsoil) or _place_raster(raster, draft)
        ):
            unused[raster.path] = reason
    if topsoil and dem and "boundary" not in draft["grid"] and _reaches_far(dem, topsoil):
        why = "the land near the sites; give polygons to map a known area"
        draft["grid"]["boundary"] = Guess("sites", why)
    return draft


def _reaches_far(dem: RasterPreview, topsoil: Topsoil) -> bool:
    x, y = move_points(topsoil.x, topsoil.y, topsoil.crs, dem.file.crs)
    west, south, east, north = dem.bounds
    on = (x >= west) & (x <= east) & (y >= south) & (y <= north)
    if source_of(dem.path):
        return True
    return bool(
        on.sum() > 9
        and (east - west) * (north - south) > _FAR_LARGER * np.ptp(x[on]) * np.ptp(y[on])
    )


def _source(raster: RasterPreview, **more: Any) -> Any:
    options = {**raster.options, **more}
    if not raster.has_crs:
        options["crs"] = Guess(None, "the file has no coordinate system; give it, as in EPSG:32736")
    elif raster.is_crs_borrowed:
        options["crs"] = Guess(raster.file.crs, "the file has none, but lies where the others do")
    path = [tile.path for tile in raster.tiles] or raster.path
    return {"path": path, **options} if options else path


def _unfit(raster: RasterPreview, dem: RasterPreview | None, topsoil: Topsoil | None) -> str | None:
    is_placed = dem is not None and dem.has_crs
    if dem and is_placed and not raster.has_crs:
        return "it has no coordinate system, and does not fit that of the others"
    if dem and is_placed and not overlaps(raster, dem):
        return "it lies outside the DEM"
    if len(raster.values) and np.ptp(raster.values) == 0 and not is_mask(raster):
        return None if source_of(raster.path) == "land_cover" else "it seems to hold one value only"
    if dem and is_named_as_heights(raster) and repeats_heights(raster, dem):
        return "another elevation model"
    if source_of(raster.path) == STOCK_SOURCE:
        return "a carbon map, kept as a yardstick; as a covariate it could flatter the validation"
    if why := looks_like_carbon(raster, topsoil):
        return f"a carbon map, {why}; if made from these samples it would flatter the validation"
    return None


def _place_raster(raster: RasterPreview, draft: dict[str, Any]) -> str | None:
    """Give a raster its role in the draft, or say why it has none."""
    covariates = draft["covariates"]
    if is_mask(raster):
        if "boundary" in draft["grid"]:
            return "a mask, and there is a boundary already"
        draft["grid"]["boundary"] = Guess(_source(raster), "a mask; only the land inside is mapped")
        return None
    if says(raster.name, names.SOIL_DEPTH) and "depth" not in draft:
        why = "by its name; it must be in cm, and cuts each cell's stock"
        draft["depth"] = {"soil_depth": Guess(_source(raster), why)}
        return None
    if (band := names.band_named(raster.name)) and band[0] not in covariates["bands"]:
        covariates["bands"][band[0]] = Guess(_source(raster), band[1])
        return None
    if source_of(raster.path) == "land_cover" or says(raster.name, r"world ?cover.* map\b"):
        codes = Guess(list(_NOT_SOIL), "built land, ice and water are left out of maps and totals")
        _excluded(draft).append(_source(raster, codes=codes))
    elif not source_of(raster.path) and (without_soil := _without_soil(raster.legend)):
        _excluded(draft).append(_source(raster, codes=without_soil))

    count = len(np.unique(raster.values))
    guess = Guess(_source(raster), "a covariate")
    if holds_classes(raster):
        for role, pattern in names.CLASS_MAPS.items():
            if says(raster.name, pattern) and draft[role] is None:
                classes: dict[str, Any] = _land_use_classes(raster) if role == "land_use" else {}
                if raster.legend and not (classes or source_of(raster.path)) and raster.legend_path:
                    classes = {"legend": raster.legend_path}
                draft[role] = Guess(_source(raster, **classes), f"by its name; {count} codes seen")
                return None
        why = f"{count} whole-number codes; if it is the land-use or soil map, move it there"
        guess = Guess(_source(raster, categorical=True), why)
    key = re.sub(r"\W+", "_", raster.name.lower()).strip("_") or "layer"
    while key in {
        *LAYERS,
        *INDICES,
        *names.BANDS,
        *names.CLASS_MAPS,
        "cv0",
        *covariates["rasters"],
    }:
        key = f"my_{key}"
    covariates["rasters"][key] = guess
    return None


def _has_no_soil(label: str) -> bool:
    with_soil = "|".join([names.HAS_SOIL, *names.LAND_USES.values()])
    return says(label, names.NOT_SOIL) and not says(label, with_soil)


def _without_soil(legend: Mapping[str, str]) -> Guess | None:
    """The codes of water, ice and built land."""
    found = {code: name for code, name in legend.items() if code.isdecimal() and _has_no_soil(name)}
    if not 0 < len(found) < len(legend):
        return None
    return Guess(list(found), f"water, ice or built land, by the legend: {some_of(found.values())}")


def _excluded(draft: dict[str, Any]) -> list[Any]:
    return draft["grid"].setdefault("exclude", Guess([], "left out of the map")).value


def _land_use_classes(raster: RasterPreview) -> dict[str, Guess]:
    if source_of(raster.path):
        return {}
    classes = defaultdict(list)
    for code, label in raster.legend.items():
        hits = {use: re.search(pattern, words(label)) for use, pattern in names.LAND_USES.items()}
        if found := [(hit.start(), use) for use, hit in hits.items() if hit]:
            classes[min(found)[1]].append(code)
    if len(classes) < 2:
        return {}
    grouped = {**dict(sorted(classes.items())), "other": "other"}
    return {"classes": Guess(grouped, "grouped by words in the raster's legend")}


def _place_polygons(layer: VectorPreview, draft: dict[str, Any]) -> bool:
    name = f"{layer.path.stem} {layer.layer or ''}"
    source: dict[str, Any] = {"path": layer.path, **({"layer": layer.layer} if layer.layer else {})}

    def field(pattern: str) -> Guess:
        choices = [*(one for one in layer.fields if says(one, pattern)), *layer.text_fields]
        varied = [one for one in (*choices, *layer.fields) if len(layer.labels[one]) > 1]
        return _one_of(layer, [*varied, *choices, *layer.fields][0])

    has_soil_units = any(says(one, names.SOIL_UNIT_FIELDS) for one in layer.fields)
    for role, pattern in names.CLASS_MAPS.items():
        is_named = says(name, pattern) or (role == "soil" and has_soil_units and layer.features > 1)
        if is_named and draft[role] is None and layer.fields:
            column = field(f"{pattern}|{names.CLASSES}|{names.SOIL_UNIT_FIELDS}")
            why = "by its name or its fields"
            if barren := list(filter(_has_no_soil, layer.labels[column.value])):
                why += f"; put its water, ice or built land ({some_of(barren)}) under grid.exclude"
            draft[role] = Guess(source | {"field": column}, why)
            return True
    if says(name, names.EXCLUDED):
        _excluded(draft).append(source)
    elif (says(name, names.BOUNDARY) or layer.features == 1) and "boundary" not in draft["grid"]:
        draft["grid"]["boundary"] = Guess(source, "only the land inside is mapped")
    elif "zones" not in draft:
        named = {"field": _one_of(layer, _telling_apart(layer))} if layer.fields else {}
        draft["zones"] = Guess(source | named, f"{layer.features} polygons to total the carbon in")
    else:
        return False
    return True


def _one_of(layer: VectorPreview, field: str) -> Guess:
    return Guess(field, f"one of {', '.join(layer.fields[:20])}")


def _telling_apart(layer: VectorPreview) -> str:
    """Of several levels of names the finest, or its codes where two polygons are namesakes."""

    def merit(field: str) -> tuple[bool | int, ...]:
        is_name, is_code = says(field, r"\bn[ao]m"), says(field, r"\b(g?id|\w?code?|key|no|nr)\b")
        count = len(layer.labels[field])
        # A number for each polygon would part a field that is drawn in two pieces.
        is_text = field in layer.text_fields
        return count > 1, is_text and (is_name or is_code), is_text or is_code, count, is_name

    return max(layer.fields, key=merit)
