"""A small run that publishes nothing, to meet every refusal that the real one would."""

import math
from dataclasses import replace
from typing import Any

from socmap.config import Config
from socmap.engine.folder import OutputFolder
from socmap.engine.progress import Progress
from socmap.engine.workspace import RunRecord, Workspace
from socmap.io.qgis.project import PROJECT
from socmap.pipeline import STAGES
from socmap.pipeline.gis.saved_project import has_saved_project
from socmap.pipeline.grid.stage import GridStage
from socmap.pipeline.run import input_files, output_files, prepared, provenance_of
from socmap.pipeline.stage_order import run_stages

_MOST_CELLS = 100_000
_TREES = 10
_MARGIN_CELLS = 3


def trial_run(workspace: Workspace, config: Config, layers: GridStage) -> None:
    """All the sites and folds, with few trees and, on a large map, coarser cells."""
    config = prepared(config)
    inputs = input_files(config, workspace.cache.keys)
    update: dict[str, Any] = {"surface": config.surface.model_copy(update={"trees": _TREES})}
    # A saved model needs cells of its own size.
    if layers.grid.cells > _MOST_CELLS and not config.model:
        update |= _coarser(config, layers)
    trial = replace(workspace, results=RunRecord(), progress=Progress(quiet=True))
    trial.results.summary |= provenance_of(config, workspace.cache.keys, inputs, STAGES[-1])
    run_stages(trial, config.model_copy(update=update), STAGES[-1])
    if has_saved_project(config.output):
        trial.results.files.pop(PROJECT)
    output_files(OutputFolder(config.output, "run"), trial.results, inputs)


def _coarser(config: Config, layers: GridStage) -> dict[str, Any]:
    grid = layers.grid
    factor = math.ceil(math.sqrt(layers.area.statistics["cells"] / _MOST_CELLS))
    cell_m = factor * max(grid.cell_width, grid.cell_height) * grid.metres_per_unit
    changes = {"margin": _MARGIN_CELLS * cell_m} | ({"resolution": cell_m} if factor > 1 else {})
    scales = config.covariates.scales.model_copy(update={"coarse_m": None})
    return {
        "grid": config.grid.model_copy(update=changes),
        "covariates": config.covariates.model_copy(update={"scales": scales}),
    }
