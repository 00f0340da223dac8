"""Stage `report`: report.html, its figures for print, map.html and the workbook."""

from functools import lru_cache
from pathlib import Path
from typing import Any

import pandas as pd
import pyogrio

from socmap.config import Config
from socmap.engine.cache import Draft
from socmap.engine.keys import paths_in
from socmap.engine.workspace import RunRecord, Workspace
from socmap.io.files import plain
from socmap.io.lookups import read_lookup
from socmap.pipeline.map_page import add_map_page, read_totals
from socmap.pipeline.open_data import record_open_data
from socmap.pipeline.overviews import mapped_frame, overview
from socmap.pipeline.totals.workbook import add_workbook
from socmap.report.run_view import RunView
from socmap.soil.survey import Survey

_FILES_SHOWN = ("lookup.csv", "totals.gpkg", "next_sites.gpkg")


def run_report(workspace: Workspace, config: Config, survey: Survey | None) -> None:
    """`survey.sites` should hold the classes that the depth functions were fitted by."""
    results = workspace.results
    record_open_data(results)
    summary = shown_summary(results, config)
    sites = results.sites if results.sites.empty else results.site_table()
    files = {name: results.files[name] for name in _FILES_SHOWN if name in results.files}

    def build(draft: Draft) -> None:
        # A run that finds its report in the cache never imports the drawing code.
        from socmap.report.page import render_report
        from socmap.report.verdicts import recorded_verdicts

        layers = [*summary.get("stock", {}).get("layers", ()), *summary.get("properties", ())]
        lookup = files.get("lookup.csv")
        frame = mapped_frame(results.rasters[layers[0]])
        run = RunView(
            summary=summary,
            overview=lru_cache(4)(lambda name: overview(results.rasters[name], frame)),
            sites=sites,
            totals=read_totals(files.get("totals.gpkg")),
            next_sites=_read_points(files.get("next_sites.gpkg")),
            lookup=read_lookup(lookup, config.depth.formula) if lookup else None,
            survey=survey,
        )
        for name, text in render_report(run).items():
            draft.path(name).write_bytes(text.encode(errors="replace"))
        draft.save("verdicts", recorded_verdicts(run))

    profiles = survey and [survey.sites, survey.horizons]
    entry = workspace.cache.entry(
        "report", [summary, results.rasters, sites, files, profiles], build
    )
    for name in [name for name in entry.checksums if name != "verdicts.json"]:
        results.files[name if name == "report.html" else f"figures/{name}"] = entry.path(name)
    results.summary["verdicts"] = entry.load("verdicts")
    add_map_page(workspace, config.title)
    add_workbook(workspace)


def shown_summary(results: RunRecord, config: Config) -> dict[str, Any]:
    """Without what differs between runs of one job: timings, the chunk size and folders."""
    summary = plain(results.whole_summary())
    summary["config"]["grid"].pop("chunk")
    for key in ("output", "cache"):
        summary["config"].pop(key)
    inputs = sorted([Path(path).name, checksum] for path, checksum in summary["inputs"].items())
    paths = {*summary["inputs"], *map(str, paths_in(config))}
    kept = {key: summary[key] for key in summary if key not in ("stages", "run_key", "inputs")}
    return _by_name(kept, sorted(paths, key=len, reverse=True)) | {"inputs": inputs}


def _by_name(value: Any, paths: list[str]) -> Any:
    if isinstance(value, dict):
        return {key: _by_name(item, paths) for key, item in value.items()}
    if isinstance(value, list):
        return [_by_name(item, paths) for item in value]
    for path in paths if isinstance(value, str) else ():
        if path in value:
            value = value.replace(path, Path(path).name)
    return value


def _read_points(path: Path | None) -> pd.DataFrame:
    return pd.DataFrame(pyogrio.read_dataframe(path) if path else None)
