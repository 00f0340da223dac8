"""Terrain layers and spectral indices as cached rasters.

Each layer is a cache entry of its own, keyed by what it alone depends on. Those that are missing
are made together, so that they share work.
"""

import math
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass

import numpy as np

from socmap.arrays import FloatArray
from socmap.config.covariates import Covariates, refuse_terrain
from socmap.covariates import spectral
from socmap.covariates.catalogue import BANDS, INDICES, LAYERS, LOCAL, Scales
from socmap.covariates.terrain import Terrain
from socmap.engine.cache import Draft
from socmap.engine.chunks import ChunkFunction
from socmap.engine.raster import Raster
from socmap.engine.workspace import Workspace
from socmap.exceptions import InputError
from socmap.grid import Grid, Window
from socmap.io.rasters.cog import Band
from socmap.notices import Notice, caution
from socmap.pipeline.covariates.whole_dem import coarsening, make_whole_dem_layers
from socmap.pipeline.grid.alignment import UnwrittenLayer

MAX_HALO_CELLS = 1000
# The integers that stand for a reflectance of 0.
_SENTINEL_2_BLACK, _LANDSAT_BLACK = 1000, 7273


def derive_layers(
    workspace: Workspace,
    grid: Grid,
    elevation: Raster | None,
    bands: Mapping[str, Raster],
    settings: Covariates,
    also: Iterable[str] = (),
) -> dict[str, Raster]:
    """The chosen terrain layers and those in `also`, then the bands, then their indices."""
    wanted = {*settings.terrain, *also}
    if elevation is None:
        refuse_terrain(wanted)
    indices = [name for name, index in INDICES.items() if set(index.bands) <= set(bands)]
    terrain, from_bands = workspace.side_by_side(
        lambda own: terrain_layers(own, grid, elevation, wanted, settings) if elevation else {},
        lambda own: index_layers(own, grid, bands, indices),
    )
    return {**terrain, **{name: bands[name] for name in BANDS if name in bands}, **from_bands}


def check_scales(grid: Grid, elevation: Raster, settings: Covariates) -> list[Notice]:
    """Refuse what `terrain_layers` would, without deriving anything."""
    scales = Scales(**settings.scales.model_dump(exclude={"coarse_m"}))
    whole = [name for name in settings.terrain if LAYERS[name].family != LOCAL]
    for name in settings.terrain:
        if name not in whole:
            local_job(grid, elevation, scales, [name])
    return coarsening(grid, whole, settings.scales.coarse_m)[1]


def terrain_layers(
    workspace: Workspace, grid: Grid, elevation: Raster, wanted: set[str], settings: Covariates
) -> dict[str, Raster]:
    scales = Scales(**settings.scales.model_dump(exclude={"coarse_m"}))
    names = [name for name in LAYERS if name in wanted]
    local = [name for name in names if LAYERS[name].family == LOCAL and name != "elevation"]
    whole = [name for name in names if LAYERS[name].family != LOCAL]
    factor, warnings = coarsening(grid, whole, settings.scales.coarse_m)
    workspace.results.warnings.extend(warnings)

    def make(drafts: dict[str, Draft]) -> None:
        # Chunks left by a killed run are kept with the first layer of a pass, so all the layers
        # of one pass must depend on the same settings.
        passes = defaultdict(list)
        for name in filter(drafts.__contains__, local):
            passes[LAYERS[name].scales].append(name)
        jobs = [local_job(grid, elevation, scales, members) for members in passes.values()]
        targets = {name: (drafts[name], terrain_band(name)) for name in whole if name in drafts}
        workspace.side_by_side(
            lambda own: make_whole_dem_layers(own.runner, elevation, scales, factor, targets),
            *(
                _in_chunks(drafts, grid, {n: terrain_band(n) for n in job.names}, job)
                for job in jobs
            ),
        )

    inputs = {
        name: [
            elevation,
            [getattr(scales, scale) for scale in LAYERS[name].scales],
            factor if name in whole else 1,
        ]
        for name in [*local, *whole]
    }
    layers = {"elevation": elevation} | cached_layers(workspace, inputs, make)
    return {name: layers[name] for name in names}


def index_layers(
    workspace: Workspace, grid: Grid, bands: Mapping[str, Raster], names: Iterable[str]
) -> dict[str, Raster]:
    jobs = {name: IndexChunk(name, {b: bands[b] for b in INDICES[name].bands}) for name in names}
    scaled = [name for name, job in jobs.items() if INDICES[name].needs_scale and job.white != 1]
    if offset := _offset_warning(jobs):
        workspace.results.warnings.append(offset)
    if scaled:
        workspace.results.warnings.append(
            caution(
                "bands_rescaled",
                "The bands are not reflectances from 0 to 1, so they were divided by "
                f"{jobs[scaled[0]].white:g} for {', '.join(scaled)}.",
                "If that is wrong, give each band its `scale` and `offset`.",
            )
        )

    def make(drafts: dict[str, Draft]) -> None:
        made = {name: Band(INDICES[name].description, is_input=True) for name in drafts}
        workspace.side_by_side(
            *(_in_chunks(drafts, grid, {name: band}, jobs[name]) for name, band in made.items())
        )

    return cached_layers(workspace, {name: job.bands for name, job in jobs.items()}, make)


def _in_chunks(
    drafts: dict[str, Draft], grid: Grid, bands: Mapping[str, Band], function: ChunkFunction
) -> Callable[[Workspace], object]:
    return lambda workspace: workspace.map_chunks(drafts, grid, bands, function)


def _offset_warning(jobs: Mapping[str, "IndexChunk"]) -> Notice | None:
    """Integers in which even the darkest land is bright probably have an offset left in."""
    bands = {name: band for job in jobs.values() for name, band in job.bands.items()}
    if not bands or min(band.statistics["maximum"] for band in bands.values()) <= 255:
        return None
    samples = [band.overview(256) for band in bands.values()]
    darkest = min(
        (np.quantile(one[one > 0], 0.02) for one in samples if (one > 0).any()), default=0
    )
    if darkest < 0.95 * _SENTINEL_2_BLACK:
        return None
    landsat = "scale: 0.0000275, offset: -0.2 for Landsat Collection 2"
    sentinel = "scale: 0.0001, offset: -0.1 for Sentinel-2 since January 2022"
    first, second = (landsat, sentinel) if darkest > 0.95 * _LANDSAT_BLACK else (sentinel, landsat)
    return caution(
        "band_offset",
        f"The bands are integers that hardly fall below {darkest:,.0f}, so they may hold an offset "
        f"that the files do not record. It would distort {', '.join(jobs)}.",
        f"Give each band {first}, or {second}, or only its scale if it has no offset.",
    )


def cached_layers(
    workspace: Workspace, inputs: Mapping[str, object], make: Callable[[dict[str, Draft]], None]
) -> dict[str, Raster]:
    """One raster for each name in `inputs`, with one call of `make` for all that are missing."""

    def build(drafts: dict[str, Draft]) -> None:
        make({name.removeprefix("layer_"): draft for name, draft in drafts.items()})

    entries = workspace.cache.entries({f"layer_{name}": inputs[name] for name in inputs}, build)
    return {name: entries[f"layer_{name}"].raster(name) for name in inputs}


def terrain_band(name: str) -> Band:
    layer = LAYERS[name]
    return Band(
        layer.description,
        layer.unit,
        layer.kind,
        dict(enumerate(layer.classes, start=1)),
        is_input=True,
    )


@dataclass(frozen=True)
class LocalChunk:
    elevation: Raster | UnwrittenLayer
    cell_m: tuple[float, float]
    scales: Scales
    names: list[str]
    halo: int

    def __call__(self, window: Window) -> dict[str, FloatArray]:
        heights_m = self.elevation.read(window, self.halo)
        terrain = Terrain(heights_m, self.cell_m, self.scales, self.elevation.grid.bearings_deg)
        core = window.within(window.grown(self.halo)).slices
        return {name: values[core] for name, values in terrain.derive(self.names)}


def local_job(
    grid: Grid, elevation: Raster | UnwrittenLayer, scales: Scales, names: list[str]
) -> LocalChunk:
    # Imported here because it loads numba, which a cached run does not need.
    from socmap.covariates.local import halo_cells

    cell_m = grid.ground_cell_m
    halo = max(halo_cells(name, scales, cell_m) for name in names)
    if halo > MAX_HALO_CELLS:
        [scale] = LAYERS[names[0]].scales
        raise InputError(
            f"covariates.scales.{scale} is {getattr(scales, scale)} m, which is over "
            f"{MAX_HALO_CELLS} cells of {min(cell_m):g} m. Use at most "
            f"{math.floor(0.98 * MAX_HALO_CELLS * min(cell_m))} m, or a coarser grid."
        )
    return LocalChunk(elevation, cell_m, scales, names, halo)


@dataclass(frozen=True)
class IndexChunk:
    name: str
    bands: Mapping[str, Raster]

    @property
    def white(self) -> float:
        facts = [band.statistics for band in self.bands.values()]
        return spectral.white_level(
            max(fact.get("mean", 0) for fact in facts),
            max(fact.get("maximum", 0) for fact in facts),
        )

    def __call__(self, window: Window) -> dict[str, FloatArray]:
        cells = {name: band.read(window) for name, band in self.bands.items()}
        return {self.name: spectral.spectral_index(self.name, cells, self.white)}
