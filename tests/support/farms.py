"""Synthetic farms in strips, whose edges run through the centres of cells."""

from itertools import pairwise

import rasterio
import shapely

from tests.support import quick_run, write_polygons

SCRIPT = "<script>alert(1)</script>"
FARMS = ["../x", "CON", "Ashgrove", "ASHGROVE", SCRIPT, "=all"]
FIELDS = ["Top 10", "Top 9"]


def run_with_farms(catchment, folder):
    with rasterio.open(catchment.with_name("dem.tif")) as dem:
        columns = [
            -1,
            *(dem.width * n // len(FARMS) + 0.5 for n in range(1, len(FARMS))),
            dem.width,
        ]
        rows = [-1, dem.height // 2 + 0.5, dem.height]
        shapes = [
            shapely.box(*dem.transform @ (left, bottom), *dem.transform @ (right, top))
            for top, bottom in pairwise(rows)
            for left, right in pairwise(columns)
        ]
        names = {"farm": FARMS * 2, "field": [field for field in FIELDS for _ in FARMS]}
        path = write_polygons(folder / "fields.gpkg", shapes, dem.crs, **names)
    zones = f"zones.path={path}", "zones.field=[farm, field]"
    return quick_run(catchment, folder / "out", *zones, "stock.intervals=[0, 30]")
