"""Keys that change exactly when a result could: with content, settings or code."""

import dataclasses
import hashlib
import json
from bisect import bisect_left
from collections.abc import Iterator, Mapping
from functools import cache, partial
from importlib.metadata import version
from pathlib import Path
from typing import Any

from pydantic import BaseModel

from socmap._version import __version__
from socmap.exceptions import InputError
from socmap.io.files import read_record, sha256, write_json

_PACKAGE = Path(__file__).parents[1]
_LIBRARIES = (
    "numpy",
    "scipy",
    "pandas",
    "scikit-learn",
    "numba",
    "rasterio",
    "pyproj",
    "dask",
    "shapely",
    "pyogrio",
    "exactextract",
    "netCDF4",
)


@cache
def source_checksum() -> str:
    """Of socmap's own files, so that a changed checkout counts as another version."""
    digest = hashlib.sha256()
    for path in sorted(_PACKAGE.rglob("*")):
        if path.is_file() and "__pycache__" not in path.parts:
            digest.update(path.relative_to(_PACKAGE).as_posix().encode() + path.read_bytes())
    return digest.hexdigest()


@cache
def versions() -> dict[str, str]:
    libraries = {name: version(name) for name in _LIBRARIES}
    return {"socmap": __version__, "socmap_source": source_checksum()[:16], **libraries}


def paths_in(value: Any) -> Iterator[Path]:
    """Every file that a configuration, or a part of one, names."""
    if isinstance(value, Path):
        yield value
    elif isinstance(value, BaseModel | Mapping):
        yield from paths_in(list(dict(value).values()))
    elif isinstance(value, list | tuple):
        for item in value:
            yield from paths_in(item)


def _missing(value: Any) -> None:
    """pandas' missing value is the one thing without a JSON form that may enter a key."""
    if type(value).__name__ != "NAType":
        raise TypeError(f"a {type(value).__name__} cannot be part of a key")


def _digest(described: Any) -> str:
    return hashlib.sha256(json.dumps(described, default=_missing).encode()).hexdigest()


def _listed(values: Any) -> Any:
    """An array or a column. Many floats are far quicker to hash than to print."""
    if values.ndim == 0 or str(values.dtype) not in ("float32", "float64"):
        return values.tolist()
    import numpy as np

    numbers = np.asarray(values, np.float64)
    same_nan = np.where(np.isnan(numbers), np.nan, numbers)
    return [numbers.shape, hashlib.sha256(same_nan.tobytes()).hexdigest()]


def _stamp(file: Path) -> list[int]:
    status = file.stat()
    # The change time cannot be set back, unlike the modification time.
    return [status.st_size, status.st_mtime_ns, status.st_ctime_ns, status.st_ino]


class Keys:
    """Makes keys, reading an input file again only when the file system says it has changed."""

    def __init__(self, record: Path) -> None:
        self._record = record
        self._known = read_record(record)
        self._files: dict[Path, list[Path]] = {}
        self._listings: dict[Path, list[str]] = {}

    def checksum(self, file: Path) -> str:
        try:
            stamp = _stamp(file)
            match self._known.get(str(file)):
                case [known_stamp, str(checksum)] if known_stamp == stamp:
                    return checksum
            checksum = sha256(file)
        except OSError as error:
            raise InputError(f"{file} cannot be read ({error.strerror}).") from error
        self._known[str(file)] = [stamp, checksum]
        return checksum

    def files_of(self, path: Path) -> list[Path]:
        """A dataset's files. GDAL is loaded and asked only if they or their namesakes changed."""
        if path not in self._files:
            match self._known.get(f"files of {path}"):
                case [str(state), list(names)] if state == self._state(path, names):
                    pass
                case _:
                    from socmap.io.companions import files_of

                    names = [str(file) for file in files_of(path)]
                    self._known[f"files of {path}"] = [self._state(path, names), names]
            self._files[path] = [Path(name) for name in names]
        return self._files[path]

    def _state(self, path: Path, names: list[str]) -> str | None:
        files = [path, *map(Path, names)]
        # A dataset that is a folder may gain a file of any name.
        if path.is_dir() or path.suffix.lower() == ".adf":
            files += sorted({Path(name).parent for name in names})
        try:
            state: list[Any] = [versions(), *([_stamp(f), self._namesakes(f)] for f in files)]
        except OSError:
            return None
        # A VRT may name its sources from the working directory.
        state += [str(Path.cwd()) for file in files if file.suffix.lower() == ".vrt"]
        return hashlib.sha256(json.dumps(state).encode()).hexdigest()

    def _namesakes(self, file: Path) -> list[str]:
        if file.parent not in self._listings:
            self._listings[file.parent] = sorted(f.name.lower() for f in file.parent.iterdir())
        names, stem = self._listings[file.parent], file.stem.lower()
        return names[bisect_left(names, f"{stem}.") : bisect_left(names, f"{stem}/")]

    def save(self) -> None:
        write_json(self._known, self._record)

    def of(self, *inputs: Any) -> str:
        """Files count by name and content, frames and lookups by content,
        and anything with a `key` by that key."""
        return _digest([versions(), self._described(inputs, {})])[:24]

    def _described(self, value: Any, digests: dict[int, str]) -> Any:
        """Models share their parts, so `digests` keeps those of the dataclasses met so far."""
        described = partial(self._described, digests=digests)
        if isinstance(value, Path):
            return [[file.name, self.checksum(file)] for file in self.files_of(value)]
        if isinstance(value, BaseModel | Mapping):
            return [[str(name), described(item)] for name, item in dict(value).items()]
        if isinstance(value, list | tuple):
            return [described(item) for item in value]
        if hasattr(value, "columns"):
            return [[name, _listed(column)] for name, column in value.items()]
        if hasattr(value, "key"):
            return value.key
        if hasattr(value, "table") and hasattr(value, "formula"):
            return [described(value.table), value.formula]
        if dataclasses.is_dataclass(value):
            if id(value) not in digests:
                names = [field.name for field in dataclasses.fields(value) if field.compare]
                digests[id(value)] = _digest([described(getattr(value, name)) for name in names])
            return digests[id(value)]
        return _listed(value) if hasattr(value, "tolist") else value
