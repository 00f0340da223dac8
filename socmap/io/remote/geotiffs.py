"""Windows of a GeoTIFF on a server. GDAL decodes; it never touches the network itself."""

import io
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from itertools import product
from typing import Any

import numpy as np
import rasterio
from rasterio.enums import MaskFlags
from rasterio.windows import Window as Slices

from socmap.arrays import FloatArray
from socmap.grid import Window
from socmap.io.remote.downloads import RemoteFile, StaleError

_LEAST_REQUEST_BYTES = 2**14
# Blocks this close in the file are asked for together.
_BRIDGED_BYTES = 2**10
_SETTINGS = {
    "GDAL_DISABLE_READDIR_ON_OPEN": "EMPTY_DIR",
    "GDAL_PAM_ENABLED": "NO",
    "GDAL_CACHEMAX": 2**27,
}


@contextmanager
def open_geotiffs() -> Iterator[ExitStack]:
    """The `stack` that a `RemoteGeotiff` needs. Those opened with it close when it ends."""
    with rasterio.Env(**_SETTINGS), ExitStack() as stack:
        yield stack


class _Reader(io.RawIOBase):
    """GDAL would swallow an exception, so it is put in `errors` and the read comes up short."""

    def __init__(self, file: RemoteFile, errors: list[BaseException]) -> None:
        self._file, self._errors, self._position = file, errors, 0

    def tell(self) -> int:
        return self._position

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        self._position = offset + (0, self._position, self._file.size or 0)[whence]
        return self._position

    def read(self, size: int = -1) -> bytes:
        start = self._position
        stop = start + size if size >= 0 else self._file.size or 0
        if self._errors:
            return b""
        try:
            if self._file.lacks(start, stop):
                self._file.get(start, max(stop, start + _LEAST_REQUEST_BYTES))
            content = self._file.read(start, stop)
        except BaseException as error:
            self._errors.append(error)
            return b""
        self._position += len(content)
        return content


class RemoteGeotiff:
    """Raises `AbsentError` if the server has no such file."""

    def __init__(self, file: RemoteFile, stack: ExitStack) -> None:
        self.file = file
        self._errors: list[BaseException] = []
        file.get(0, _LEAST_REQUEST_BYTES)
        with self._reading():
            self.dataset: Any = rasterio.open("tile.tif", driver="GTiff", opener=self._open)
            stack.callback(self.dataset.close)

    def _open(self, name: str, mode: str = "rb") -> _Reader:
        if name != "tile.tif":
            raise FileNotFoundError(name)
        return _Reader(self.file, self._errors)

    @contextmanager
    def _reading(self) -> Iterator[None]:
        try:
            yield
        except rasterio.errors.RasterioError as error:
            if not self._errors:
                self.file.discard()
                raise StaleError(
                    f"{self.file.address} arrived damaged, or is not a GeoTIFF."
                ) from error
        if self._errors:
            raise self._errors[0]

    def read(self, band: int, window: Window) -> FloatArray:
        """Stored numbers as float32, NaN where the file declares them missing."""
        with self._reading():
            for start, stop in self._spans(band, window):
                self.file.get(start, stop)
            cells = Slices.from_slices(*window.slices)
            stored = self.dataset.read(band, window=cells)
            values = stored.astype(np.float32)
            if MaskFlags.per_dataset in self.dataset.mask_flag_enums[band - 1]:
                values[self.dataset.read_masks(band, window=cells) == 0] = np.nan
        if self.dataset.nodata is not None:
            values[stored == self.dataset.nodata] = np.nan
        return values

    def _spans(self, band: int, window: Window) -> list[list[int]]:
        """Where in the file the blocks under a window lie."""
        rows, columns = (
            range(cells.start // side, (cells.stop - 1) // side + 1)
            for cells, side in zip(window.slices, self.dataset.block_shapes[band - 1], strict=True)
        )
        blocks = []
        for row, column in product(rows, columns):
            start, size = (
                int(self.dataset.get_tag_item(f"BLOCK_{what}_{column}_{row}", "TIFF", band) or 0)
                for what in ("OFFSET", "SIZE")
            )
            blocks += [(start, start + size)] if size else []
        spans: list[list[int]] = []
        for start, stop in sorted(blocks):
            if spans and start - spans[-1][1] <= _BRIDGED_BYTES:
                spans[-1][1] = stop
            else:
                spans.append([start, stop])
        return spans
