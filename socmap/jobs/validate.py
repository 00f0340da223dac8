"""`socmap validate`: a run's scores, without its maps."""

import tempfile
from pathlib import Path
from typing import Any

from socmap.config import Config
from socmap.engine.folder import SUMMARY, OutputFolder
from socmap.engine.keys import paths_in, versions
from socmap.engine.progress import Progress
from socmap.engine.workspace import RunRecord, open_workspace
from socmap.exceptions import InputError
from socmap.io.files import plain, read_record
from socmap.jobs.outcome import Outcome
from socmap.messages import padded
from socmap.pipeline import STAGES
from socmap.pipeline.run import input_files, prepared
from socmap.pipeline.stage_order import run_stages

_SECTIONS = (
    *("cross_validation", "independent", "statistics", "folds", "covariates", "sites_crs"),
    *("sites", "model", "survey", "properties", "surface", "depth", "stock"),
)
_ABOUT_MAPS = (
    "area_chosen",
    "resolution_chosen",
    "cells_lost",
    "unsampled_classes",
    "extrapolation",
)
_COLUMNS = {
    "n": ("held out", "d"),
    "r2": ("R²", ".2f"),
    "concordance": ("concordance", ".2f"),
    "rmse": ("RMSE", ".3g"),
    "bias": ("bias", ".2g"),
    "bias_p_value": ("its p", ".2f"),
    "coverage_90": ("in 90 %", ".0%"),
}


def validate(
    config: Config, output: Path | None, workers: int | None, progress: Progress
) -> Outcome:
    if not (config.samples or config.model or config.validation.samples):
        raise InputError("The configuration needs `samples`, the table of the soil survey.")
    config = prepared(config)
    holds_run = "run_key" in read_record(config.output / SUMMARY)
    path = output or (config.output / "validation" if holds_run else config.output)
    with (
        OutputFolder(path, "validate", paths_in(config)) as folder,
        tempfile.TemporaryDirectory(prefix="socmap-validate-") as scratch,
        OutputFolder(Path(scratch), "validate") as private,
        open_workspace(private, progress, workers, chunk=config.grid.chunk) as workspace,
    ):
        folder.refuse_foreign([SUMMARY, "sites.csv"])
        keys, results = workspace.cache.keys, workspace.results
        inputs = {str(file): keys.checksum(file) for file in input_files(config, keys)}
        run_stages(workspace, config, STAGES[-1], makes_maps=False)
        written: dict[str, Any] = {"validation": {}, **results.summary}
        summary = {name: written[name] for name in ("validation", *_SECTIONS) if name in written}
        summary |= {"dropped": results.dropped, "versions": versions(), "inputs": inputs}
        summary["config"] = config.writing_to(path).model_dump(mode="json")
        warnings = [one for one in dict.fromkeys(results.warnings) if one.code not in _ABOUT_MAPS]
        files = {SUMMARY: plain(summary), "sites.csv": results.site_table()}
        return Outcome(_table(results), warnings, files).publish(folder)


def _table(results: RunRecord) -> list[str]:
    rows = [("layer", *(heading for heading, _ in _COLUMNS.values()))]
    for layer, scores in results.summary.get("validation", {}).items():
        cells = (
            "-" if scores.get(key) is None else format(scores[key], how)
            for key, (_, how) in _COLUMNS.items()
        )
        rows.append((layer, *cells))
    return padded(rows)
