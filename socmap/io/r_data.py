"""Grids out of the tables of cells in R's .rda files."""

from pathlib import Path

import numpy as np
import pandas as pd
import rasterio
from rasterio.transform import Affine

from socmap.exceptions import InputError
from socmap.io.tables.write import write_table

NODATA = -9999.0


def write_cell_table(cells: pd.DataFrame, crs: str, folder: Path) -> None:
    """Write each column of a table of cell centres (`x`, `y`) as `<column>.tif`.

    A factor becomes R's codes, from 1, with the labels in `<column>_legend.csv`.
    """
    column, width_m = _lattice(cells["x"])
    row, height_m = _lattice(-cells["y"])
    west, north = cells["x"].min() - width_m / 2, cells["y"].max() + height_m / 2
    layout = {
        "driver": "GTiff",
        "compress": "deflate",
        "count": 1,
        "height": row.max() + 1,
        "width": column.max() + 1,
        "crs": crs,
        "transform": Affine(width_m, 0, west, 0, -height_m, north),
    }
    folder.mkdir(parents=True, exist_ok=True)
    for name, series in cells.drop(columns=["x", "y"]).items():
        if isinstance(series.dtype, pd.CategoricalDtype):
            values, nodata = (series.cat.codes.to_numpy("int32") + 1).astype("uint16"), 0.0
            labels = series.cat.categories
            legend = pd.DataFrame({"code": np.arange(len(labels)) + 1, "label": labels})
            write_table(legend, folder / f"{name}_legend.csv")
        else:
            values, nodata = series.to_numpy("float32", na_value=NODATA), NODATA
        band = np.full((layout["height"], layout["width"]), nodata, values.dtype)
        band[row, column] = values
        path = folder / f"{name}.tif"
        with rasterio.open(path, "w", dtype=band.dtype, nodata=nodata, **layout) as raster:
            raster.write(band, 1)


def _lattice(centres: pd.Series) -> tuple[np.ndarray, float]:
    """Each centre's cell number along one axis, and the cell size."""
    size = float(np.diff(np.unique(centres)).min())
    position = (centres.to_numpy() - centres.min()) / size
    if not np.allclose(position, position.round(), rtol=0, atol=1e-3):
        raise InputError(f"Column {centres.name} does not hold the centres of a regular grid.")
    return position.round().astype(int), size
