"""What every stage works with: the cache, the runner, and the results gathered so far."""

from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import asdict, dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd
from filelock import FileLock, Timeout

from socmap.engine.cache import Cache, Draft
from socmap.engine.chunks import ChunkFunction, map_chunks
from socmap.engine.folder import OutputFolder
from socmap.engine.keys import Keys
from socmap.engine.progress import Progress
from socmap.engine.raster import Raster
from socmap.engine.runner import Runner, open_runner
from socmap.grid import Grid
from socmap.io.rasters.cog import Band
from socmap.map_roles import MapRole
from socmap.notices import Notice, recorded
from socmap.summary import Summary


@dataclass
class RunRecord:
    """Stages add to this whether they ran or were cached; it is published when all have ended."""

    files: dict[str, Path] = field(default_factory=dict)
    """Each output file's name, with where it is in the cache."""
    rasters: dict[str, Raster] = field(default_factory=dict)
    """The rasters among them, by name without `.tif`."""
    roles: dict[str, MapRole] = field(default_factory=dict)
    """Of the rasters that belong to a target."""
    summary: Summary = field(default_factory=lambda: Summary())
    warnings: list[Notice] = field(default_factory=list)
    dropped: list[dict[str, Any]] = field(default_factory=list)
    sites: pd.DataFrame = field(default_factory=pd.DataFrame)
    """What becomes sites.csv."""

    def add_site_column(self, name: str, sites: pd.Series, values: Any) -> None:
        column = self.sites["site"].map(dict(zip(sites, values, strict=True)))
        # The copy joins up the columns, of which pandas otherwise complains past a hundred.
        self.sites = self.sites.assign(**{name: column}).copy()

    def add_sites(self, more: pd.DataFrame) -> None:
        """Rows below the others, empty in the columns that they lack."""
        whole = [name for name, kind in self.sites.dtypes.items() if kind.kind == "i"]
        both = pd.concat([self.sites, more.dropna(axis=1, how="all")], ignore_index=True)
        self.sites = both.astype(dict.fromkeys(whole, "Int64"))

    def site_table(self) -> pd.DataFrame:
        """The columns in their documented order, whichever stage added them."""
        first = ["site", "x", "y", "land_use", "soil", "cv0", "cv0_rmse"]
        layers = ["cv0", *(self.summary["stock"]["layers"] if "stock" in self.summary else ())]
        ends = ("", "_rmse", "_measured", "_predicted")
        order = dict.fromkeys(
            [*first, *(name + end for name in layers for end in ends), *self.sites]
        )
        return self.sites[[name for name in order if name in self.sites]]

    def whole_summary(self) -> dict[str, Any]:
        maps = {
            name: {"description": raster.band.description, "unit": raster.band.unit}
            | {key: value for key, value in raster.statistics.items() if value != {}}
            for name, raster in self.rasters.items()
        }
        for name, role in self.roles.items():
            maps[name]["target"] = asdict(role)
        notes = recorded(self.warnings) | {"dropped": self.dropped}
        summary: dict[str, Any] = {"validation": {}, **self.summary, "maps": maps, **notes}
        # What a reader looks for first comes first.
        return dict.fromkeys(("format", "stages", "validation", "warnings")) | summary

    def add_raster(self, name: str, raster: Raster, role: MapRole | None = None) -> None:
        self.rasters[name] = raster
        self.files[f"{name}.tif"] = raster.path
        if role:
            self.roles[name] = role


@dataclass
class Workspace:
    cache: Cache
    runner: Runner
    progress: Progress
    chunk: int = 512
    results: RunRecord = field(default_factory=RunRecord)

    def map_chunks(
        self,
        drafts: Draft | Mapping[str, Draft],
        grid: Grid,
        bands: Mapping[str, Band],
        function: ChunkFunction,
    ) -> Counter[str]:
        """Make rasters from `function(window) -> {name: cells}`, which runs on any worker."""
        return map_chunks(self.runner, drafts, grid, self.chunk, bands, function)

    def side_by_side(self, *steps: Callable[["Workspace"], Any]) -> list[Any]:
        """As the runner's. Steps may record only warnings, which are kept in the steps' order."""
        own = [replace(self, results=RunRecord()) for _ in steps]
        try:
            return self.runner.side_by_side(list(map(partial, steps, own)))
        finally:
            self.results.warnings += [found for one in own for found in one.results.warnings]


@contextmanager
def open_workspace(
    folder: OutputFolder,
    progress: Progress,
    workers: int | None = None,
    scheduler: str | None = None,
    chunk: int = 512,
    shared_cache: Path | None = None,
    is_whole_run: bool = True,
) -> Iterator[Workspace]:
    """A workspace for an open folder. Its cache is pruned if the block ends well."""
    # A subfolder, so that pruning never meets a user's own files.
    cache_folder = shared_cache / "socmap-cache" if shared_cache else folder.private / "cache"
    cache_folder.mkdir(parents=True, exist_ok=True)
    lock = FileLock(cache_folder / "lock")
    try:
        lock.acquire(timeout=0)
    except Timeout:
        progress.say(f"Waiting for another run to finish with {cache_folder}")
        lock.acquire()
    try:
        cache = Cache(cache_folder, Keys(folder.private / "checksums.json"))
        with open_runner(workers, scheduler, progress, cache_folder) as runner:
            yield Workspace(cache, runner, progress, chunk)
        cache.keys.save()
        cache.prune(f"{folder.command} {folder.path if shared_cache else ''}", is_whole_run)
    finally:
        lock.release()
