"""Whether a new run's layers are the quantities that a saved model was fitted to."""

import math
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from socmap.arrays import FloatArray
from socmap.config import Config
from socmap.covariates.catalogue import INDICES, LAYERS
from socmap.exceptions import InputError
from socmap.io.units import unit_named
from socmap.mapping.ground import CLASS_MAPS
from socmap.messages import some_of
from socmap.names import name_key
from socmap.notices import Notice, serious
from socmap.pipeline.covariates.stage import MapCells
from socmap.pipeline.covariates.whole_dem import coarsening
from socmap.pipeline.site_layers import SiteLayers

# Slopes and curvatures shrink as cells grow. Within this ratio, as between a DEM of 25 m and one
# of 30 m, they change less than between two DEMs of one size.
_LIKE_CELLS = 1.25
_OTHER_UNIT = 8
"""Short of the 10 that parts most units, and beyond what parts two landscapes."""
_FEWEST_TO_COMPARE = 10


def _given_layers(config: Config) -> dict[str, str]:
    """By name, the key that gives each."""
    keys = {name: name for name in ("dem", *CLASS_MAPS) if getattr(config, name)}
    keys |= {name: f"covariates.rasters.{name}" for name in config.covariates.rasters}
    keys |= {name: f"covariates.bands.{name}" for name in config.covariates.bands}
    if config.depth.soil_depth not in (None, "sites"):
        keys["soil_depth"] = "depth.soil_depth"
    return keys


def describe_layers(config: Config, cells: MapCells) -> dict[str, Any]:
    """What `check_named_layers` and `check_layers` need of the run that fits a model."""
    reader, grid = cells.reader, cells.reader.cells.grid
    cell_m = math.sqrt(math.prod(grid.ground_cell_m))
    factor = coarsening(grid, config.covariates.terrain, config.covariates.scales.coarse_m)[0]
    rasters = reader.cells.covariates
    return {
        "layers": _given_layers(config),
        "covariates": {n: {"kind": one.kind, "unit": one.band.unit} for n, one in rasters.items()},
        "depth_layers": list(reader.layers),
        "cell_m": cell_m,
        "whole_dem_cell_m": cell_m * (cells.terrain.factor if cells.terrain else factor),
    }


def check_named_layers(config: Config, record: Mapping[str, Any]) -> None:
    """Before any is read."""
    fitted, given = set(record["layers"].values()), set(_given_layers(config).values())
    if lacking := sorted(fitted - given):
        raise InputError(
            f"The model was fitted with {some_of(lacking, 20)}, which this run does not give. Add "
            "the same layers of the new ground, under the same names."
        )
    if extra := sorted(given - fitted - {"dem"}):
        raise InputError(
            f"The model was fitted without {some_of(extra, 20)}, and so cannot use that. Remove "
            "it, or fit a new model from `samples`."
        )
    if lacking := sorted(set(record["learners"]) - set(config.learners)):
        raise InputError(
            f"The model was fitted with the learner {some_of(lacking)}, which no file can hold. "
            "Pass it to socmap.run in `learners` again."
        )


def with_terrain_as_fitted(config: Config, record: Mapping[str, Any]) -> Config:
    """Layers that need the whole DEM are worked out on the cells that the model's were."""
    scales = config.covariates.scales.model_copy(update={"coarse_m": record["whole_dem_cell_m"]})
    covariates = config.covariates.model_copy(update={"scales": scales})
    return config.model_copy(update={"covariates": covariates})


def check_layers(
    record: Mapping[str, Any], cells: MapCells, fitted: SiteLayers, here: SiteLayers
) -> list[Notice]:
    """`fitted` is what the model's layers held at its sites, and `here` what this run's do."""
    reader = cells.reader.cells
    _check_cell_size(record, cells)
    notices: list[Notice] = []
    for name, was in record["covariates"].items():
        raster, at_sites = reader.covariates[name], fitted.covariates[name].dropna()
        if raster.kind != was["kind"]:
            raise InputError(
                f"The model's layer {name} is {was['kind']}, and this run's is {raster.kind}. Set "
                "`categorical` as it was set when the model was fitted."
            )
        # The others are derived from these.
        if name not in (*record["layers"], "elevation") or name in INDICES:
            continue
        if raster.kind == "categorical":
            _check_classes(name, set(raster.classes.values()), fitted.class_keys[name])
            continue
        units = [unit_named(unit) for unit in (was["unit"], raster.band.unit)]
        if all(units) and units[0] != units[1]:
            raise InputError(
                f"The model's layer {name} was in {was['unit']}, and this run's is in "
                f"{raster.band.unit}. Convert the file to the model's unit."
            )
        notices += _compare(name, at_sites, here.covariates[name], cells.sample.covariates[name])
    return notices


def _check_cell_size(record: Mapping[str, Any], cells: MapCells) -> None:
    derived = [name for name in record["covariates"] if name in LAYERS and name != "elevation"]
    derived = [name for name in derived if name not in record["layers"]]
    cell_m = math.sqrt(math.prod(cells.reader.cells.grid.ground_cell_m))
    if derived and abs(math.log(cell_m / record["cell_m"])) > math.log(_LIKE_CELLS):
        raise InputError(
            f"The model was fitted on cells of {record['cell_m']:.4g} m, and this run's are "
            f"{cell_m:.4g} m, where {some_of(derived, 3)} mean something else. Set "
            f"grid.resolution: {record['cell_m']:.4g}, with a DEM at least that fine."
        )


def _check_classes(name: str, classes: set[str], sampled: set[str]) -> None:
    """Single classes that have no site are named later, as in any run."""
    if not set(map(name_key, classes)) & sampled:
        raise InputError(
            f"The model knows none of the classes of {name}. It has "
            f"{some_of(sorted(sampled), 10)}, "
            f"and this map has {some_of(sorted(classes), 10)}. Give the map's codes the model's "
            "names, under `classes` or by a `legend`."
        )


def _compare(name: str, fitted: pd.Series, here: pd.Series, mapped: FloatArray) -> Iterator[Notice]:
    """At the model's own sites if the new layer covers them, and otherwise by their ranges."""
    both = pd.DataFrame({"fitted": fitted, "here": here}).dropna().astype(float)
    is_paired = len(both) >= _FEWEST_TO_COMPARE
    old, new = (both["fitted"], both["here"]) if is_paired else (fitted, pd.Series(mapped))
    (old_low, old_high), (low, high) = (np.quantile(own, [0.05, 0.95]) for own in (old, new))
    found = (
        f"{name} runs mostly from {low:.4g} to {high:.4g} here, and ran from {old_low:.4g} to "
        f"{old_high:.4g} at the model's sites"
    )
    size = max(abs(low), abs(high)) / (max(abs(old_low), abs(old_high)) or np.nan)
    is_apart = high < old.min() or low > old.max()
    is_unlike = is_paired or is_apart or size > 1
    # Heights are checked when they are read, and may differ by any factor.
    if name != "elevation" and is_unlike and (size > _OTHER_UNIT or size < 1 / _OTHER_UNIT):
        raise InputError(
            f"The layer {found}. It is in another unit, or from another sensor. Give it the "
            "`scale` and `offset` that make it the model's quantity."
        )
    # As far from the fitted values as their own mean is.
    if is_apart or (is_paired and np.sqrt(np.mean((new - old) ** 2)) > old.std()):
        same = "At the same sites, the layer" if is_paired else "The layer"
        yield serious(
            "layer_unlike_model",
            f"{same} {found}, with other values, so it may be in another unit or from "
            "another sensor.",
            "Check it, and give it a `scale` and `offset` if so.",
        )
