"""The public functions, and what a run returns."""

import os
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr


@dataclass(frozen=True)
class Result:
    """A finished run. Its tables and maps are read from `folder` when first asked for."""

    folder: Path
    summary: Mapping[str, Any] = field(repr=False)
    """The content of summary.json."""

    @cached_property
    def maps(self) -> "xr.Dataset":
        """Every map, named as its file without `.tif`, and `k` and `b`. Backed by dask."""
        from socmap.io.datasets import open_maps

        rasters = [name for name in self.summary["outputs"] if name.endswith(".tif")]
        return open_maps([self.folder / n for n in rasters if not n.startswith("covariates/")])

    @cached_property
    def sites(self) -> "pd.DataFrame":
        """sites.csv."""
        return self._table("sites.csv", text=("site", "land_use", "soil", "role"))

    @cached_property
    def totals(self) -> "pd.DataFrame":
        """totals.csv."""
        return self._table("totals.csv", text=("zone", "layer", "kind", "unit"))

    def _table(self, file_name: str, text: tuple[str, ...]) -> "pd.DataFrame":
        from socmap.io.datasets import read_output_table
        from socmap.pipeline.finished import FinishedRun

        return read_output_table(FinishedRun(self.folder).path(file_name), text)


def run(
    config: str | os.PathLike[str] | Mapping[str, Any],
    *,
    output: str | os.PathLike[str] | None = None,
    until: str | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: bool = False,
    learners: Mapping[str, Any] | None = None,
) -> Result:
    """Map stocks or properties, redoing only what has changed since the folder's last run.

    `config` is the path of a YAML file, or a mapping with the same keys whose paths start from the
    working directory. The other arguments are those of `socmap run`, but for `learners`:
    scikit-learn regressors by name, which join the blends. A fault in the input raises
    `InputError` and leaves earlier results as they were.
    """
    from socmap.config import load_config
    from socmap.engine.progress import Progress
    from socmap.pipeline.run import run_config

    settings = load_config(config).writing_to(output).with_learners(learners or {})
    summary = run_config(settings, Progress(quiet=not progress), until, workers, scheduler)
    return Result(settings.output, summary)


def open(folder: str | os.PathLike[str]) -> Result:
    """A finished run. It needs neither the run's inputs nor its cache, and changes nothing."""
    from socmap.pipeline.finished import FinishedRun

    path = Path(folder).resolve()
    return Result(path, FinishedRun(path).summary)


def terrain(dem: "xr.DataArray", names: str | Iterable[str] | None = None) -> "xr.Dataset":
    """Terrain layers on the cells of `dem`, whose heights are in metres.

    `names` are those of docs/covariates.md, or `all`; the default is a run's. A DEM without a
    coordinate system is taken to have x and y in metres. The work is done in memory.

    >>> import xarray as xr
    >>> ramp = xr.DataArray([[0.0, 10], [0, 10]], {"y": [10, 0], "x": [0, 10]})
    >>> float(terrain(ramp, ["slope"])["slope"].mean())
    45.0
    """
    from socmap.io.rasters.dem_arrays import terrain_dataset

    return terrain_dataset(dem, names)
