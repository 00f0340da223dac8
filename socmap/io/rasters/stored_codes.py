"""Stored numbers that are not what a layer's header makes of them: fill codes, a stale scale."""

from dataclasses import replace

import numpy as np

from socmap.config.section import RasterSource
from socmap.io.rasters.raster_file import RasterFile
from socmap.notices import Notice, caution

_FILL_CODES = 8
# No measured value comes this near to the codes.
_CLEAR_SHARE = 0.6


def with_fill_codes(file: RasterFile) -> RasterFile:
    """Products such as MODIS mark water, towns and snow by the last few numbers of their type."""
    if not file.data_type.startswith(("int", "uint")):
        return file
    last = np.iinfo(file.data_type).max
    if not (last in file.nodata or file.is_bytes_without_nodata):
        return file
    codes = np.arange(last - _FILL_CODES + 1, last + 1, dtype=float)
    stored = np.unique((file.some_values() - file.offset) / file.scale).round()
    is_code = np.isin(stored, codes)
    # A lone 255 that is not declared may be a value, and is only pointed out.
    if last not in file.nodata and is_code.sum() < 2:
        return file
    if (~is_code).sum() < 3 or stored[~is_code].max() > _CLEAR_SHARE * codes[0]:
        return file
    return replace(file, sentinels=(*file.sentinels, *codes.tolist()))


def stale_scale_warnings(file: RasterFile, source: RasterSource) -> list[Notice]:
    """A scale packs values into whole numbers, so on fractions it is often left over."""
    if file.own_scale == 1 or source.scale is not None or not file.data_type.startswith("float"):
        return []
    stored = (file.some_values() - file.offset) / file.scale
    if np.allclose(stored, stored.round(), rtol=0, atol=1e-3):
        return []
    problem = (
        f"{file.path.name} holds fractional numbers from {stored.min():.4g} to {stored.max():.4g} "
        f"under a scale of {file.scale:g}, which was applied."
    )
    remedy = (
        f"Beside the path, add `scale: 1` if they are the values, or else `scale: {file.scale:g}`."
    )
    return [caution("doubtful_scale", problem, remedy)]
