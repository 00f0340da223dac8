"""estimates.csv of a run: the design's estimate, and the one that the map assists."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from socmap.config import Config
from socmap.engine.cache import Draft
from socmap.engine.raster import Raster
from socmap.engine.workspace import Workspace
from socmap.grid import Window
from socmap.io.crs import move_points
from socmap.io.tables.write import write_table
from socmap.messages import counted
from socmap.monitoring.stratified import Estimate, model_assisted
from socmap.notices import Notice, caution
from socmap.pipeline.estimates.sample import StratifiedSample
from socmap.pipeline.maps import Tested

_SIDE = 512
_WHOLLY_COVERED = 0.99
_LEAST_COVERED = 0.9
_POPULATION = "population"


def run_estimates(
    workspace: Workspace,
    config: Config,
    sample: StratifiedSample,
    area: Raster,
    stocks: Sequence[tuple[Tested, Raster]],
) -> None:
    """`area` is the ground to map. Without `stocks` and their maps, the design stands alone."""
    results, strata = workspace.results, sample.strata
    results.warnings += sample.warnings
    maps = {one.target.name: mean for one, mean in stocks if one.target.name in sample.measured}
    sums = _sum_over(workspace, strata.map or area, maps)
    estimates = sample.estimates()
    # The map's errors at single places say nothing of its errors over whole polygons.
    assisted = [one for one, _ in stocks if one.target.name in maps and sample.areas_ha is None]
    for stock in assisted:
        name = stock.target.name
        mapped_m2, carbon_kg = sums[name]
        # Without a map of the strata, only their area can show that the two grounds differ.
        ratios = mapped_m2 / sums[_POPULATION][0], mapped_m2 / 10_000 / strata.area_ha
        covered = ratios[0] if strata.map else min(*ratios, 1 / ratios[1])
        found, doubts = _assisted(sample, stock, carbon_kg / (mapped_m2 or 1), covered)
        results.warnings += [doubt.about(name) for doubt in doubts]
        if found:
            estimates[name]["model_assisted"] = found
    table, results.summary["design"] = sample.record(estimates, config)

    def write(draft: Draft) -> None:
        write_table(table, draft.path("estimates.csv"))

    entry = workspace.cache.entry("estimates", [results.summary["design"]], write)
    results.files["estimates.csv"] = entry.path("estimates.csv")


def _assisted(
    sample: StratifiedSample, stock: Tested, map_mean: float, covered: float
) -> tuple[Estimate | None, list[Notice]]:
    measured = sample.measured[stock.target.name]
    held_out = sample.sites.map(dict(zip(stock.names, stock.predicted, strict=True))).to_numpy(
        float
    )
    unpredicted = int((np.isfinite(measured) & np.isnan(held_out)).sum())
    remedy = "Make the map and the strata cover the same ground."
    if covered < _LEAST_COVERED:
        why = f"the map covers only {covered:.0%} of the strata."
        return None, [_refusal(why, remedy)]
    # Ground with no map gets more or fewer sites than its share, by chance.
    if unpredicted > 2 * (1 - _LEAST_COVERED) * np.isfinite(measured).sum():
        why = f"{counted(unpredicted, 'site')} had no held-out prediction."
        return None, [_refusal(why, "Use a validation.method that holds out every site.")]
    # A map that is its own mean wherever it has no value covers all the strata, with that mean.
    held_out = np.where(np.isnan(held_out), map_mean, held_out)
    found = model_assisted(measured, held_out, map_mean, sample.stratum, sample.strata.areas_ha)
    if covered >= _WHOLLY_COVERED:
        return found, []
    problem = (
        f"the map and the strata differ by {1 - covered:.0%} of their ground, where the "
        "model-assisted estimate takes the map to be at its mean."
    )
    return found, [caution("map_short_of_strata", problem, remedy)]


def _refusal(why: str, remedy: str) -> Notice:
    return caution("no_model_assisted", f"there is no model-assisted estimate, as {why}", remedy)


@dataclass(frozen=True)
class _Sums:
    population: Raster
    maps: Mapping[str, Raster]

    def __call__(self, window: Window) -> list[tuple[float, float]]:
        """For the population and then each map: the area with a value, and Σ area × value."""
        grid = self.population.grid
        rows, columns = inside = np.nonzero(np.isfinite(self.population.read(window)))
        area_m2 = grid.cell_area_m2(window)[inside]
        centres = grid.centres(rows + window.row, columns + window.column)
        sums = [(float(area_m2.sum()), 0.0)]
        for raster in self.maps.values():
            if raster.grid == grid:
                values = raster.read(window)[inside]
            else:
                x, y = move_points(*centres, grid.crs, raster.grid.crs)
                values = raster.at(*raster.grid.locate(x, y)[:2])
            known = np.isfinite(values)
            sums.append((float(area_m2[known].sum()), float(area_m2[known] @ values[known])))
        return sums


def _sum_over(
    workspace: Workspace, population: Raster, maps: Mapping[str, Raster]
) -> dict[str, list[float]]:
    """The maps are read at the centres of the population's cells, where its sites are drawn."""
    sums = _Sums(population, maps)
    build = partial(_save_sums, workspace, sums)
    return workspace.cache.entry("sums-over-strata", [sums], build).load("sums")


def _save_sums(workspace: Workspace, sums: _Sums, draft: Draft) -> None:
    parts = workspace.runner.each("Strata", sums, sums.population.grid.whole.split(_SIDE))
    draft.save("sums", dict(zip([_POPULATION, *sums.maps], np.sum(parts, axis=0), strict=True)))
