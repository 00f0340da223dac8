"""A quick look at rasters and vector layers whose role is not known yet."""

import re
import warnings
import zipfile
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Self
from xml.etree import ElementTree

import numpy as np
import pyogrio
import rasterio

from socmap.arrays import FloatArray
from socmap.config.section import RasterSource
from socmap.exceptions import InputError
from socmap.grid import Bounds
from socmap.io.crs import crs_text, move_points, parse_crs
from socmap.io.local_files import check_raster, check_vectors, open_dataset
from socmap.io.rasters.legends import own_legend, read_legend
from socmap.io.rasters.raster_file import RasterFile
from socmap.io.rasters.read import open_raster

RASTER_SUFFIXES = {
    *(".tif", ".tiff", ".asc", ".bil", ".flt", ".hgt", ".img", ".jp2", ".nc", ".rst", ".sdat"),
    *(".sgrd", ".vrt"),
}
_MAX_FEATURES = 50_000
_MAX_BANDS = 20
_MAX_SHEETS = 20
_LEGEND = re.compile("legend|leyenda|légende", re.IGNORECASE)


@dataclass(frozen=True, eq=False)
class RasterPreview:
    path: Path
    options: dict[str, int | str]
    """`band` or `variable`, for a file with several."""
    name: str
    """The file's name, with the band's description."""
    file: RasterFile
    has_crs: bool
    values: FloatArray
    """Valid values from patches all over the raster."""
    tiles: tuple["RasterPreview", ...] = ()
    """All the files, where this is the first of several."""
    is_crs_borrowed: bool = False

    @property
    def bounds(self) -> Bounds:
        corners = np.array([one.file.bounds for one in self.tiles or [self]])
        (west, south), (east, north) = corners[:, :2].min(axis=0), corners[:, 2:].max(axis=0)
        return west, south, east, north

    @cached_property
    def legend_path(self) -> Path | None:
        """A table such as landuse_legend.csv beside landuse.tif."""
        beside = sorted(self.path.parent.glob("*.csv"))
        named = (path for path in beside if path.stem.startswith(self.path.stem))
        return next((path for path in named if _LEGEND.search(path.stem)), None)

    @cached_property
    def legend(self) -> dict[str, str]:
        try:
            return (
                read_legend(self.legend_path, self.file)
                if self.legend_path
                else own_legend(self.file)
            )
        except InputError:
            return {}

    def at(self, x: FloatArray, y: FloatArray, crs: str) -> FloatArray:
        x, y = move_points(x, y, crs, self.file.crs)
        return np.fmax.reduce([one.file.at(x, y) for one in self.tiles or [self]])

    def borrowing(self, crs: str) -> Self:
        """In a system that the file does not state."""
        file, tiles = _open(self.path, self.options, crs), [t.borrowing(crs) for t in self.tiles]
        return replace(self, file=file, tiles=tuple(tiles), has_crs=True, is_crs_borrowed=True)


@dataclass(frozen=True)
class VectorPreview:
    path: Path
    layer: str | None
    """Named only in a file with several."""
    has_polygons: bool
    features: int
    fields: list[str]
    text_fields: list[str]
    labels: dict[str, list[str]]
    """The distinct values of each field."""
    crs: str | None
    bounds: Bounds | None


def preview_raster(path: Path) -> list[RasterPreview]:
    """One preview for each band or variable."""
    data = path.with_suffix(".sdat") if path.suffix == ".sgrd" else path
    check_raster(data)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", rasterio.errors.NotGeoreferencedWarning)
            with open_dataset(str(data)) as file:
                variables = [name.rsplit(":", 1)[-1] for name in file.subdatasets]
                bands = [i for i, c in enumerate(file.colorinterp, 1) if c.name != "alpha"]
                described, states_crs, cell = file.descriptions, bool(file.crs), file.transform.a
    except rasterio.errors.RasterioError as error:
        raise InputError(f"{path} cannot be read as a raster ({error}).") from error
    parts: list[tuple[dict[str, int | str], str]] = [({}, "")]
    if len(bands) > 1:
        parts = [({"band": band}, described[band - 1] or f"band{band}") for band in bands]
    elif variables and not bands:
        parts = [({"variable": name}, name) for name in variables]
    previews = []
    for options, label in parts[:_MAX_BANDS]:
        try:
            raster, has_crs = _open(path, options, None), True
        except InputError:
            if states_crs:
                raise
            # Any system will do for looking at the values.
            stand_in = "EPSG:4326" if abs(cell) < 0.01 else "EPSG:3857"
            raster, has_crs = _open(path, options, stand_in), False
        name = f"{path.stem} {label}".strip()
        previews.append(RasterPreview(path, options, name, raster, has_crs, raster.some_values()))
    return previews


def _open(path: Path, options: dict[str, int | str], crs: str | None) -> RasterFile:
    return open_raster(RasterSource.model_validate({"path": path, "crs": crs, **options}))


def sheet_names(path: Path) -> list[str | None]:
    """The visible sheets of a workbook that has several, and otherwise None alone."""
    if path.suffix.lower() not in (".xlsx", ".xlsm"):
        return [None]
    try:
        with zipfile.ZipFile(path) as archive, archive.open("xl/workbook.xml") as part:
            sheets = ElementTree.fromstring(part.read(2**22)).findall(".//{*}sheet")
    except (OSError, KeyError, zipfile.BadZipFile, ElementTree.ParseError):
        return [None]
    shown = [one.get("name") for one in sheets if one.get("state", "visible") == "visible"]
    return shown[:_MAX_SHEETS] if len(sheets) > 1 else [None]


def preview_vectors(path: Path) -> list[VectorPreview]:
    """One preview for each layer."""
    check_vectors(path)
    previews = []
    try:
        names = [str(name) for name, _ in pyogrio.list_layers(path)]
        for name in names:
            info = pyogrio.read_info(path, layer=name, force_feature_count=True)
            kind = info["geometry_type"] or ""
            if kind == "Unknown":
                first = pyogrio.read_dataframe(path, layer=name, max_features=1, columns=[])
                kind = " ".join(first.geom_type.dropna())
            fields = list(info["fields"])
            text = [f for f, dtype in zip(fields, info["dtypes"], strict=True) if dtype == "object"]
            layer = name if len(names) > 1 else None
            crs = info["crs"] and crs_text(parse_crs(info["crs"], str(path)))
            previews.append(
                VectorPreview(
                    path,
                    layer,
                    "Polygon" in kind,
                    info["features"],
                    fields,
                    text,
                    _labels(path, name) if "Polygon" in kind else {},
                    crs,
                    info["total_bounds"],
                )
            )
    except (pyogrio.errors.DataSourceError, pyogrio.errors.DataLayerError) as error:
        raise InputError(f"{path} cannot be read as points or polygons ({error}).") from error
    return previews


def _labels(path: Path, layer: str) -> dict[str, list[str]]:
    frame = pyogrio.read_dataframe(path, layer, read_geometry=False, max_features=_MAX_FEATURES)
    return {name: list(cells.dropna().map(str).unique()) for name, cells in frame.items()}
