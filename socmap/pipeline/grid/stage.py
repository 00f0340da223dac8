"""Stage `grid`: every input layer on one grid, and the cells inside the boundary."""

from collections.abc import Callable, Mapping
from dataclasses import asdict, dataclass, replace
from functools import partial
from typing import Any

from socmap.config import Config
from socmap.config.covariates import CovariateSource
from socmap.config.maps import Dem, GridSettings
from socmap.config.section import LayerSource, RasterSource
from socmap.engine.raster import Raster
from socmap.engine.workspace import RunRecord, Workspace
from socmap.exceptions import InputError
from socmap.grid import Grid
from socmap.io.rasters.missing_codes import ZERO_CELLS
from socmap.io.rasters.read import open_raster
from socmap.notices import note
from socmap.pipeline.classes import CLASS_MAPS, ClassLayer
from socmap.pipeline.grid.alignment import (
    align_band,
    align_classes,
    align_dem,
    align_depth_layer,
    align_values,
)
from socmap.pipeline.grid.area import area_to_map
from socmap.pipeline.grid.boundary import RasterBoundary, open_boundary
from socmap.pipeline.grid.choice import choose_grid, grid_over, ground_cell_m2
from socmap.pipeline.grid.surroundings import Surroundings, cut_to_boundary, surroundings_of
from socmap.pipeline.grid.zeros import are_zeros_unmapped
from socmap.pipeline.samples import run_samples
from socmap.soil.survey import Survey


@dataclass(frozen=True)
class GridStage:
    grid: Grid
    elevation: Raster | None
    """The whole DEM in metres, if there is one."""
    area: Raster
    """1 where there is a height, inside the boundary and outside the exclusions."""
    class_maps: dict[str, ClassLayer]
    """`land_use` and `soil`, where given."""
    rasters: dict[str, Raster]
    bands: dict[str, Raster]
    depth_layers: dict[str, Raster]
    """`soil_depth` and the pedotransfer layers, where given."""
    surroundings: Surroundings | None = None
    """For a run that learns from ground beyond its grid."""


def align_elevation(
    workspace: Workspace, dem: Dem, settings: GridSettings, survey: Survey | None = None
) -> Raster:
    """Choose the grid and put the DEM on it."""
    grid, warnings = choose_grid(open_raster(dem), settings, open_boundary(settings, survey))
    workspace.results.warnings += warnings
    return align_dem(workspace, grid, dem)


def layer_sources(config: Config) -> list[RasterSource]:
    """Every layer but the DEM."""
    class_maps = [source for name in CLASS_MAPS if (source := getattr(config, name))]
    covariates = [*config.covariates.rasters.values(), *config.covariates.bands.values()]
    return [*class_maps, *covariates, *depth_sources(config).values()]


def _raster_sources(config: Config) -> list[RasterSource]:
    return [source for source in layer_sources(config) if not getattr(source, "field", None)]


def _is_near_sites(config: Config) -> bool:
    has_no_extent = not (config.dem or config.grid.boundary or _raster_sources(config))
    return has_no_extent or config.grid.boundary == "sites"


def lay_grid(
    workspace: Workspace, config: Config, survey: Survey | None
) -> tuple[Grid, Raster | None, GridSettings]:
    """The grid, the DEM on it, and the settings with the boundary that applies."""
    grid, _, settings = _choose(workspace, config, survey)
    return grid, align_dem(workspace, grid, config.dem) if config.dem else None, settings


def _choose(
    workspace: Workspace, config: Config, survey: Survey | None
) -> tuple[Grid, Grid, GridSettings]:
    """The grid, the same cut to a small boundary, and the settings."""
    settings = config.grid
    if settings.boundary is None and _is_near_sites(config):
        if survey is None:
            raise InputError("Nothing says where to map. Give `dem`, a raster or grid.boundary.")
        settings = settings.model_copy(update={"boundary": "sites"})
        problem = "No raster or boundary gives the area, so the land near the sites is mapped."
        workspace.results.warnings.append(
            note("area_chosen", problem, "Set grid.boundary to map a field or a district.")
        )
    rasters = [
        open_raster(one) for one in ([config.dem] if config.dem else _raster_sources(config))
    ]
    boundary = open_boundary(settings, survey)
    if isinstance(boundary, RasterBoundary) and not config.dem:
        rasters.append(boundary.file)
    if rasters:
        finest = rasters[0]
        if len(rasters) > 1:
            # Rounded, so that of layers with like cells the first is taken.
            finest = min(rasters, key=lambda file: float(f"{ground_cell_m2(file):.2g}"))
        grid, warnings = choose_grid(finest, settings, boundary, is_dem=bool(config.dem))
        cut = cut_to_boundary(finest, settings, boundary, grid)
    else:
        assert boundary is not None
        grid, warnings = grid_over(boundary, settings)
        cut = grid
    workspace.results.warnings += warnings
    return grid, cut, settings


def run_grid(
    workspace: Workspace, config: Config, survey: Survey | None = None, *, for_models: bool = False
) -> GridStage:
    """The survey is read if the land near its sites is to be mapped, and it is not given.

    A grid `for_models` may be cut to its boundary, and has surroundings.
    """
    if survey is None and config.samples and _is_near_sites(config):
        survey = run_samples(replace(workspace, results=RunRecord()), config).survey
    grid, cut, settings = _choose(workspace, config, survey)
    surroundings = None
    if for_models:
        grid, surroundings = cut, surroundings_of(cut, grid, config, survey)
    elevation = align_dem(workspace, grid, config.dem) if config.dem else None
    workspace.results.summary["grid"] = asdict(grid) | {"ground_cell_m": grid.ground_cell_m}
    class_maps = {name: source for name in CLASS_MAPS if (source := getattr(config, name))}
    groups: list[tuple[Callable[..., Any], Mapping[Any, Any]]] = [
        (align_classes, class_maps),
        (align_covariate, config.covariates.rasters),
        (align_band, config.covariates.bands),
        (align_depth_layer, depth_sources(config)),
    ]
    area, *aligned = workspace.side_by_side(
        lambda own: area_to_map(own, grid, elevation, settings, survey),
        *(
            partial(align, grid=grid, name=name, source=source)
            for align, sources in groups
            for name, source in sources.items()
        ),
    )
    named = [{name: aligned.pop(0) for name in sources} for _, sources in groups]
    classes, rasters, bands, of_depth = named
    layers = GridStage(grid, elevation, area, classes, rasters, bands, of_depth, surroundings)
    forget_unmapped_zeros(workspace, config, layers)
    return layers


def forget_unmapped_zeros(workspace: Workspace, config: Config, layers: GridStage) -> None:
    """Withdraw the warnings about zeros that lie off the mapped cells."""
    warnings = workspace.results.warnings
    if not any(warning.code == ZERO_CELLS for warning in warnings):
        return
    needed = [layers.area, *(layer.raster for layer in layers.class_maps.values())]
    for rasters in (layers.rasters, layers.bands, layers.depth_layers):
        needed += rasters.values()
    groups: list[tuple[dict[str, Raster], Mapping[Any, Any], Callable[..., Raster]]] = [
        (layers.rasters, config.covariates.rasters, align_covariate),
        (layers.bands, config.covariates.bands, align_band),
        (layers.depth_layers, depth_sources(config), align_depth_layer),
    ]
    for rasters, sources, align in groups:
        for name, raster in rasters.items():
            # From the cache, to learn which warnings are this layer's.
            alone = replace(workspace, results=RunRecord())
            align(alone, layers.grid, name, sources[name])
            for warning in alone.results.warnings:
                if warning.code == ZERO_CELLS and are_zeros_unmapped(workspace, raster, needed):
                    warnings.remove(warning)


def align_covariate(workspace: Workspace, grid: Grid, name: str, source: CovariateSource) -> Raster:
    if source.categorical or source.legend:
        return align_classes(workspace, grid, name, source).raster
    return align_values(workspace, grid, name, source)


def depth_sources(config: Config) -> dict[str, LayerSource]:
    named: dict[str, Any] = {"soil_depth": config.depth.soil_depth}
    if config.stock.route == "pedotransfer":
        named |= dict(config.depth.pedotransfer or {})
    return {name: source for name, source in named.items() if isinstance(source, LayerSource)}
