"""Finished work, stored in folders named by the key of what went into it."""

import dataclasses
import hashlib
import json
import re
import shutil
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from threading import Lock
from typing import Any

import pandas as pd

from socmap.engine.keys import Keys
from socmap.engine.raster import Raster
from socmap.grid import Grid
from socmap.io.files import (
    PARTIAL_SUFFIX,
    file_stem,
    patiently,
    read_json,
    read_record,
    sha256,
    write_json,
)
from socmap.io.frames import read_frame, write_frame
from socmap.io.rasters.cog import Band
from socmap.notices import Notice, read_notices

FORMAT = 1
_MANIFEST = "manifest.json"
_ENTRY_NAME = re.compile(r".+-[0-9a-f]{24}(\.partial)?")
# So that going back to the settings of a moment ago costs nothing.
_RUNS_KEPT = 2


class Entry:
    """A complete, verified result."""

    def __init__(self, folder: Path, checksums: Mapping[str, str]) -> None:
        self.folder = folder
        self.checksums = checksums
        # By content: a step that runs again to the same result leaves later steps cached.
        self.key = hashlib.sha256(json.dumps(checksums, sort_keys=True).encode()).hexdigest()

    def path(self, file_name: str) -> Path:
        return self.folder / file_name

    def load(self, name: str) -> Any:
        if f"{name}.npz" in self.checksums:
            return read_frame(self.path(f"{name}.npz"))
        return read_json(self.path(f"{name}.json"))

    def notices(self) -> list[Notice]:
        return read_notices(self.load("notices"))

    def raster(self, name: str) -> Raster:
        file_name = f"{file_stem(name)}.tif"
        facts = self.load(file_name)
        classes = {int(code): label for code, label in facts["band"]["classes"].items()}
        band = Band(**facts["band"] | {"classes": classes})
        grid, key = Grid(**facts["grid"]), self.checksums[file_name]
        return Raster(self.path(file_name), key, grid, band, facts["statistics"])


class Draft:
    """An entry being made. Its `chunks` outlive a killed run, for the next to go on from."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.chunks = folder / "chunks"
        self.chunks.mkdir(parents=True, exist_ok=True)
        for leftover in folder.iterdir():
            if leftover.is_file():
                leftover.unlink()

    def path(self, file_name: str) -> Path:
        return self.folder / file_name

    def save(self, name: str, value: Any) -> None:
        """Store a data frame or JSON data, for `Entry.load`."""
        if isinstance(value, pd.DataFrame):
            write_frame(value, self.path(f"{name}.npz"))
        else:
            write_json(value, self.path(f"{name}.json"))

    def save_notices(self, notices: Iterable[Notice]) -> None:
        self.save("notices", [notice.as_json() for notice in notices])

    def raster_path(self, name: str) -> Path:
        return self.path(f"{file_stem(name)}.tif")

    def record_raster(
        self, name: str, grid: Grid, band: Band, statistics: Mapping[str, Any]
    ) -> None:
        """Note what `write_cog` wrote to `raster_path(name)`, for `Entry.raster`."""
        facts = {"grid": dataclasses.asdict(grid), "band": dataclasses.asdict(band)}
        self.save(self.raster_path(name).name, facts | {"statistics": statistics})


class Cache:
    def __init__(self, folder: Path, keys: Keys) -> None:
        self.folder = folder
        self.keys = keys
        self._built: list[Path] = []
        self._used: set[str] = set()
        self._locks: dict[Path, Lock] = {}

    def entry(self, name: str, inputs: Any, build: Callable[[Draft], None]) -> Entry:
        """The result for these inputs, built first if need be.

        `inputs` must hold all that `build` depends on: JSON data, configuration sections, paths,
        dataclasses, rasters and other entries.
        """
        folder = self._folder(name, inputs)
        # Steps that run side by side may ask for the same result.
        with self._locks.setdefault(folder, Lock()):
            if entry := _verified(folder):
                return entry
            draft = _draft_of(folder)
            build(draft)
            return self._finish(draft)

    def entries(
        self, inputs: Mapping[str, Any], build: Callable[[dict[str, Draft]], None]
    ) -> dict[str, Entry]:
        """An entry for each name, with one call of `build` for all that are missing."""
        folders = {name: self._folder(name, own) for name, own in inputs.items()}
        found = {name: _verified(folder) for name, folder in folders.items()}
        drafts = {name: _draft_of(folders[name]) for name in found if not found[name]}
        if drafts:
            build(drafts)
        return {name: entry or self._finish(drafts[name]) for name, entry in found.items()}

    def _finish(self, draft: Draft) -> Entry:
        checksums = _checksums(draft.folder)
        write_json({"format": FORMAT, "files": checksums}, draft.path(_MANIFEST))
        folder = draft.folder.with_suffix("")
        shutil.rmtree(folder, ignore_errors=True)
        patiently(draft.folder.rename, folder)
        shutil.rmtree(folder / draft.chunks.name, ignore_errors=True)
        self._built.append(folder)
        return Entry(folder, checksums)

    @property
    def built(self) -> int:
        """How many entries this run has made."""
        return len(self._built)

    def discard_built(self) -> None:
        """For when their keys cannot be trusted, because an input changed while it was read."""
        for folder in self._built:
            shutil.rmtree(folder, ignore_errors=True)

    def _folder(self, name: str, inputs: Any) -> Path:
        # The key holds the whole name. Windows allows a path only 260 characters.
        folder = self.folder / f"{file_stem(name)[:24]}-{self.keys.of(name, inputs)}"
        self._used.add(folder.name)
        return folder

    def prune(self, user: str, is_whole_run: bool = True) -> None:
        """Remove the entries that the latest runs of no output folder (`user`) rest on."""
        record = self.folder / "users.json"
        users = {k: v for k, v in read_record(record).items() if isinstance(v, list) and v}
        runs = users.get(user, [[]])
        if is_whole_run and runs[0] != sorted(self._used):
            users[user] = [sorted(self._used), *runs][:_RUNS_KEPT]
        elif not is_whole_run:
            users[user] = [sorted(self._used.union(runs[0])), *runs[1:]]
        write_json(users, record)
        kept = {name for runs in users.values() for run in runs for name in run}
        for folder in self.folder.iterdir():
            if folder.is_dir() and _ENTRY_NAME.fullmatch(folder.name) and folder.name not in kept:
                shutil.rmtree(folder, ignore_errors=True)


def _verified(folder: Path) -> Entry | None:
    manifest = read_record(folder / _MANIFEST)
    if manifest.get("format") != FORMAT or manifest.get("files") != _checksums(folder):
        return None
    return Entry(folder, manifest["files"])


def _draft_of(folder: Path) -> Draft:
    return Draft(folder.with_name(folder.name + PARTIAL_SUFFIX))


def _checksums(folder: Path) -> dict[str, str]:
    files = sorted(file for file in folder.iterdir() if file.is_file())
    return {f.name: sha256(f) for f in files if f.name != _MANIFEST and f.suffix != PARTIAL_SUFFIX}
