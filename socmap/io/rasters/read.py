"""Opening a user's raster: one file in any format, or tiles."""

import warnings
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pyproj
import rasterio
from affine import Affine

from socmap.config.section import RasterSource
from socmap.exceptions import InputError
from socmap.grid import Window
from socmap.io.crs import crs_text, file_crs
from socmap.io.files import require_file
from socmap.io.local_files import check_raster
from socmap.io.rasters.missing_codes import SENTINELS, SENTINELS_BY_TYPE
from socmap.io.rasters.mosaic import join_tiles
from socmap.io.rasters.netcdf import NetcdfFile, read_netcdf_header
from socmap.io.rasters.raster_file import Header, RasterFile, opened
from socmap.io.rasters.resampling import Smoothness
from socmap.io.units import FACTORS, unit_named

__all__ = ["RasterFile", "open_raster"]

MAX_BLOCK_BYTES = 2**29


def open_raster(source: RasterSource, smoothness: Smoothness = "classes") -> RasterFile:
    """`smoothness` is for tiles that do not share one lattice."""
    tiles = [_open_file(source, path) for path in (source.path, *source.tiles)]
    if source.tiles and not getattr(source, "unit", None):
        _refuse_unit_of_some(tiles)
    return join_tiles(tiles, smoothness) if source.tiles else tiles[0]


def _refuse_unit_of_some(tiles: list[RasterFile]) -> None:
    """Heights with no unit are metres, so they cannot take on another from a neighbour."""
    others = set(FACTORS["length"]) - {"m"}
    stated = next((tile for tile in tiles if unit_named(tile.unit or "") in others), None)
    silent = next((tile for tile in tiles if not tile.unit), None)
    if stated and silent:
        raise InputError(
            f"{stated.path} is in {stated.unit}, but the tile {silent.path.name} states no unit. "
            "Bring the tiles into one unit and record it in each, or for a DEM set `dem.unit`."
        )


def _open_file(source: RasterSource, path: Path) -> RasterFile:
    require_file(path)
    # SAGA users know a grid by its header file.
    path = path.with_suffix(".sdat") if path.suffix.lower() == ".sgrd" else path
    check_raster(path)
    if found := read_netcdf_header(path, source.variable):
        header, layout = found
        return NetcdfFile(**vars(_describe(source, path, header)), layout=layout)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", rasterio.errors.NotGeoreferencedWarning)
        address = _address(path, source.variable)
        with opened(address, path) as dataset:
            return _describe(source, path, _header(address, dataset, source.band))


def _address(path: Path, variable: str | None) -> str:
    with opened(str(path), path) as dataset:
        variables = {name.rsplit(":", 1)[-1]: name for name in dataset.subdatasets}
        has_bands = dataset.count > 0
        only_variable = dataset.tags(1).get("NETCDF_VARNAME") if has_bands else None
    if variable in variables:
        return variables[variable]
    if has_bands and variable in (None, only_variable):
        return str(path)
    choices = ", ".join(variables) or only_variable or "none"
    raise InputError(f"{path}: choose one of its variables with `variable`. It has: {choices}.")


def _header(address: str, dataset: Any, band: int | None) -> Header:
    index = min(band or 1, dataset.count) - 1
    tags = {name.lower(): text for name, text in (dataset.tags() | dataset.tags(index + 1)).items()}
    nodata = dataset.nodatavals[index]
    return Header(
        address=address,
        bands=sum(colour.name != "alpha" for colour in dataset.colorinterp),
        crs=dataset.crs.to_wkt() if dataset.crs else None,
        transform=dataset.transform,
        shape=dataset.shape,
        block=dataset.block_shapes[index],
        data_type=dataset.dtypes[index],
        nodata=() if nodata is None else (nodata,),
        scale=dataset.scales[index],
        offset=dataset.offsets[index],
        unit=dataset.units[index] or tags.get("units") or tags.get("unit"),
        description=dataset.descriptions[index] or "",
    )


def _describe(source: RasterSource, path: Path, header: Header) -> RasterFile:
    band = source.band or 1
    if band > header.bands or (source.band is None and header.bands > 1):
        raise InputError(
            f"{path} has {header.bands} band(s). Choose one from 1 to {header.bands}, "
            "as in {path: ..., band: 1}."
        )
    crs = file_crs(header.crs, source.crs, str(path))
    if header.transform.is_identity or header.transform.is_degenerate:
        raise InputError(f"{path} has no position or cell size. Georeference it in a GIS.")
    _check_storage(path, header.data_type, header.block)
    transform = header.transform
    if header.metres_per_step and crs.is_projected:
        per_step = header.metres_per_step / crs.axis_info[0].unit_conversion_factor
        transform = Affine.scale(per_step) @ transform if abs(per_step - 1) > 1e-4 else transform
    nodata = header.nodata + (() if source.nodata is None else (source.nodata,))
    file = RasterFile(
        path=path,
        address=header.address,
        band=band,
        crs=crs_text(crs),
        is_in_degrees=crs.is_geographic,
        transform=transform,
        whole=Window(0, 0, *header.shape),
        unit=header.unit or _vertical_unit(crs),
        description=header.description,
        nodata=nodata,
        sentinels=SENTINELS + SENTINELS_BY_TYPE.get(header.data_type, ()),
        data_type=header.data_type,
        is_bytes_without_nodata=header.data_type == "uint8" and not nodata,
        scale=header.scale if source.scale is None else source.scale,
        offset=header.offset if source.offset is None else source.offset,
        own_scale=header.scale,
    )
    _check_coordinates(file, crs)
    if crs.is_geographic and file.bounds[0] >= 180:
        # As a DEM it is compared with a boundary, whose longitudes stop at 180.
        return replace(file, transform=Affine.translation(-360, 0) @ file.transform)
    return file


def _check_storage(path: Path, data_type: str, block: tuple[int, int]) -> None:
    if data_type.startswith("complex"):
        raise InputError(f"{path} holds complex numbers. Save the part you want as a GeoTIFF.")
    if block[0] * block[1] * np.dtype(data_type).itemsize > MAX_BLOCK_BYTES:
        raise InputError(
            f"{path} is stored in blocks of {block[0]:,} by {block[1]:,} cells, too large to read. "
            "Save it in tiles, as with gdal_translate -co TILED=YES."
        )


def _check_coordinates(file: RasterFile, crs: pyproj.CRS) -> None:
    if not np.isfinite(file.bounds).all():
        raise InputError(f"{file.path} has no position or cell size. Georeference it in a GIS.")
    # The edge of a global grid may lie half a cell beyond the pole.
    fits_degrees = (np.abs(file.bounds) <= (362, 92, 362, 92)).all()
    if crs.is_geographic and not fits_degrees:
        raise InputError(
            f"{file.path} is declared to be in degrees, but its corner is at {file.bounds[0]:.0f}, "
            f"{file.bounds[3]:.0f}. Give its projected system with `crs`."
        )
    cell = abs(file.transform.determinant) ** 0.5
    if crs.is_projected and fits_degrees and cell < 0.01:
        raise InputError(
            f"{file.path} is declared to be projected, but its corner and its cells of {cell:.2g} "
            "look like degrees. Give its system with `crs`, such as EPSG:4326."
        )


def _vertical_unit(crs: pyproj.CRS) -> str | None:
    return next((axis.unit_name for axis in crs.axis_info if axis.direction == "up"), None)
