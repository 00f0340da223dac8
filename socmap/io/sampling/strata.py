"""The table of a design's strata, and the raster that `socmap design` writes beside it."""

from pathlib import Path

import numpy as np
import pandas as pd
import pyproj
import rasterio
from rasterio.errors import RasterioError

from socmap.exceptions import InputError
from socmap.grid import Grid
from socmap.io.crs import crs_text
from socmap.io.rasters.cog import Band
from socmap.io.tables.read import read_table
from socmap.names import name_key
from socmap.notices import Notice

STRATA_BAND = "Strata of the sample"
_LAND_ON_EARTH_HA = 1.5e10


def read_strata(path: Path) -> tuple[pd.DataFrame, list[Notice]]:
    """`stratum`, `area_ha`, and the `sites` that were planned (NaN if not given), in file order."""
    table = read_table(path, expected=["stratum", "area_ha", "sites"])
    names, areas = table.text("stratum"), table.numbers("area_ha")
    planned = table.numbers("sites") if table.has("sites") else np.full(len(table), np.nan)
    if not len(table):
        raise InputError(f"{path}: there are no strata below the header.")
    if (unit := table.unit("area_ha")) not in (None, "ha"):
        raise InputError(f"{path}, column area_ha: the areas are in {unit}. Give them in hectares.")
    for faulty, problem in (
        (names.isna(), "has no name. Name it as in the survey"),
        (names.map(name_key).duplicated(), "is listed twice. Give it one row, with its whole area"),
        (~((areas > 0) & (areas < _LAND_ON_EARTH_HA)), "needs its area_ha, in hectares above 0"),
        ((planned < 0) | (planned % 1 > 0), "needs a whole number of `sites`, or none"),
    ):
        if faulty.any():
            first = int(np.argmax(faulty))
            name = f" {names[first][:60]!r}" if names[first] else ""
            raise InputError(f"{path}, row {table.rows[first]}: the stratum{name} {problem}.")
    return pd.DataFrame({"stratum": names, "area_ha": areas, "sites": planned}), table.warnings


def describe_strata_map(path: Path) -> tuple[Grid, Band] | None:
    """None for a GeoTIFF that `socmap design` did not write."""
    try:
        with rasterio.open(path, driver="GTiff") as file:
            tags, step = file.tags(1), file.transform
            is_ours = file.descriptions[0] == STRATA_BAND and file.dtypes[0] == "uint16"
            if not (is_ours and file.crs and file.crs.is_projected):
                return None
            crs = crs_text(pyproj.CRS(file.crs.to_wkt()))
            grid = Grid(crs, step.c, step.f, step.a, -step.e, file.height, file.width)
    except RasterioError as error:
        raise InputError(
            f"{path} cannot be read ({error}). Put back the strata.tif of `socmap design`, or "
            "move it away from the table of strata."
        ) from error
    codes = {key.removeprefix("CLASS_"): name for key, name in tags.items()}
    classes = {int(code): name for code, name in codes.items() if code.isdecimal()}
    return (grid, Band(STRATA_BAND, "class", "categorical", classes)) if classes else None
