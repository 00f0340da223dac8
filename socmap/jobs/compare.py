"""`socmap compare`: finished runs side by side, as in Wiese's Tables 6-8 and 6-9."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from socmap.arrays import FloatArray
from socmap.config.section import RasterSource
from socmap.engine.cache import Draft
from socmap.engine.folder import OutputFolder
from socmap.engine.progress import Progress
from socmap.engine.raster import Raster
from socmap.engine.workspace import Workspace, open_workspace
from socmap.exceptions import InputError
from socmap.grid import Window
from socmap.io.files import file_stem
from socmap.io.rasters.cog import Band
from socmap.io.rasters.read import RasterFile, open_raster
from socmap.io.tables.read import read_table
from socmap.jobs.outcome import Outcome
from socmap.messages import padded
from socmap.notices import caution, note
from socmap.pipeline.finished import FinishedRun
from socmap.pipeline.run_comparison import RunScores, compare_scores
from socmap.pipeline.units import OutputUnit
from socmap.scores import score

_SCORES = {"n": "n", "r2": "R²", "rmse": "RMSE", "bias": "bias"}
_SPREAD = ("minimum", "maximum", "mean", "sd")
_MODELLED = (
    "Against modelled stocks, in {unit} (Wiese's Table 6-8). These can flatter: the target is "
    "the depth function applied to Cv0, so the depth function's own error is not in them."
)
_MEASURED = "Against measured stocks, in {unit}. Judge the maps by these."
_RELATIVE = "Propagated error in % of the stock, over the map's cells (Wiese's Table 6-9)."


def compare_runs(paths: Sequence[Path], output: Path) -> Outcome:
    """Everything is in the first run's unit, and every difference is from the first run."""
    runs = _named([_finished(path) for path in paths])
    outcome = Outcome()
    with OutputFolder(output, "compare") as folder:
        if all("stock" in run.summary for run in runs.values()):
            _compare_stocks(runs, folder, outcome)
        _compare_errors(runs, outcome)
        if not outcome.files:
            raise InputError("The runs have no scored layer in common. Map the same ones in each.")
        return outcome.publish(folder)


def _compare_errors(runs: Mapping[str, FinishedRun], outcome: Outcome) -> None:
    held_out = {name: RunScores.read(run.folder, run.summary) for name, run in runs.items()}
    (first_name, first), *others = held_out.items()
    rows = []
    for name, other in others:
        if found := compare_scores(first, other):
            heading = f"Held-out error of {name} against {first_name}, site by site:"
            outcome.lines += [heading, *(f"  {gain}" for gain in found), ""]
            rows += [{"run": name, "against": first_name, **gain.as_row()} for gain in found]
    if rows:
        outcome.files["paired.csv"] = pd.DataFrame(rows)


def _compare_stocks(
    runs: Mapping[str, FinishedRun], folder: OutputFolder, outcome: Outcome
) -> None:
    unit = next(iter(runs.values())).summary["stock"]["unit"]
    factors = {
        name: OutputUnit.of_stocks(unit).factor
        / OutputUnit.of_stocks(run.summary["stock"]["unit"]).factor
        for name, run in runs.items()
    }
    outcome.warnings += [
        note(
            "unit_converted",
            f"The stocks of {name} are converted to {unit}.",
            "Give the runs the same stock.unit to avoid it.",
        )
        for name in runs
        if factors[name] != 1
    ]
    rows = []
    held_out: dict[str, set[frozenset[Any]]] = {}
    for name, run in runs.items():
        for layer, row, sites in _scored_layers(run, factors[name]):
            rows.append({"run": name, "layer": layer, "unit": unit, **row})
            held_out.setdefault(layer, set()).add(sites)
    if any(len(choices - {frozenset()}) > 1 for choices in held_out.values()):
        outcome.warnings.append(
            caution(
                "different_folds",
                "The runs were not scored on the same sites in the same folds, so part of "
                "any difference in their scores is chance.",
                "Give them the same `validation` and `seed`.",
            )
        )
    table = pd.DataFrame(rows).sort_values("layer", kind="stable", key=_by_first_mention)
    for heading, prefix in ((_MODELLED, "modelled"), (_MEASURED, "measured")):
        columns = {f"{prefix}_{key}": label for key, label in _SCORES.items()}
        outcome.lines += _printed(heading.format(unit=unit), table, columns)
    outcome.lines += _printed(_RELATIVE, table, {f"rmse_pct_{key}": key for key in _SPREAD})

    outcome.files["comparison.csv"] = table
    if differences := add_difference_maps(runs, factors, unit, folder, outcome):
        heading = f"Difference from {next(iter(runs))}, in {unit}, over the cells in both maps."
        columns = {key: key for key in _SPREAD}
        outcome.lines += _printed(heading, pd.DataFrame(differences), columns)


def _finished(path: Path) -> FinishedRun:
    run = FinishedRun.named_by(path)
    if not (run.summary.get("stock") or run.summary.get("validation")):
        raise InputError(f"The run in {run.folder} has no stock maps. Run it without --until.")
    return run


def _named(runs: Sequence[FinishedRun]) -> dict[str, FinishedRun]:
    """By as many of their folders' last names as it takes to tell them apart."""
    folders = [run.folder.resolve() for run in runs]
    if repeated := [folder for folder in folders if folders.count(folder) > 1]:
        raise InputError(f"The run in {repeated[0]} is given twice. Name each run once.")
    for depth in range(1, max(len(folder.parts) for folder in folders)):
        names = ["-".join(folder.parts[1:][-depth:]) for folder in folders]
        if len({name.casefold() for name in names}) == len(runs):
            return dict(zip(names, runs, strict=True))
    return {f"run{number}": run for number, run in enumerate(runs, 1)}


def _scored_layers(
    run: FinishedRun, factor: float
) -> Iterator[tuple[str, dict[str, Any], frozenset[Any]]]:
    """For each stock: its row of the table, and the sites held out with their folds."""
    sites = read_table(run.path("sites.csv"), expected=["site"]) if run.has("sites.csv") else None

    def column(name: str) -> np.ndarray:
        if sites and sites.has(name):
            return sites.numbers(name)
        return np.full(len(sites or ()), np.nan)

    for layer in run.summary["stock"]["layers"]:
        row: dict[str, Any] = {}
        predicted = factor * column(f"{layer}_predicted")
        for prefix, target in (("modelled", layer), ("measured", f"{layer}_measured")):
            scores = score(factor * column(target), predicted) or {"n": 0}
            row |= {f"{prefix}_{key}": scores.get(key) for key in _SCORES}
        relative = run.summary["maps"].get(f"{layer}_rmse_pct", {})
        row |= {f"rmse_pct_{key}": relative.get(key) for key in _SPREAD}
        fold = column(f"{layer}_fold" if sites and sites.has(f"{layer}_fold") else "fold")
        pairs = zip(sites.text("site") if sites else (), np.nan_to_num(fold), strict=True)
        scored = (pair for pair, value in zip(pairs, predicted, strict=True) if np.isfinite(value))
        yield layer, row, frozenset(scored)


def _by_first_mention(names: pd.Series) -> pd.Series:
    return pd.Series(pd.factorize(names)[0], index=names.index)


def _printed(heading: str, table: pd.DataFrame, labels: Mapping[str, str]) -> list[str]:
    rows = [["layer", "run", *labels.values()]]
    for record in table.to_dict("records"):
        rows.append([record["layer"], record["run"], *(_number(record[key]) for key in labels)])
    return [heading, *padded(rows, labels=2), ""]


def _number(value: float | None) -> str:
    if pd.isna(value):
        return "-"
    return str(value) if isinstance(value, int) else f"{value:z.2f}"


@dataclass(frozen=True)
class _Less:
    other: RasterFile
    factor: float
    first: Raster

    def __call__(self, window: Window) -> dict[str, FloatArray]:
        other = self.other.read_onto(self.first.grid, window, "values")
        return {"difference": self.factor * other - self.first.read(window)}


def add_difference_maps(
    runs: Mapping[str, FinishedRun],
    factors: Mapping[str, float],
    unit: str,
    folder: OutputFolder,
    outcome: Outcome,
) -> list[dict[str, Any]]:
    """Add the rasters to `outcome`, on the first run's grid, and return their statistics."""
    (first_name, first), *others = runs.items()
    records = []
    with open_workspace(folder, Progress()) as workspace:
        for name, run in others:
            layers = [n for n in first.summary["stock"]["layers"] if run.has(f"{n}.tif")]
            if not layers:
                outcome.warnings.append(
                    caution(
                        "no_difference_map",
                        f"{name} has no depth interval in common with {first_name}, so no "
                        "difference is mapped.",
                        "Give both the same stock.intervals.",
                    )
                )
            for layer in layers:
                band = Band(f"{layer} of {name} less that of {first_name}", unit)
                pair = run.raster(layer), first.raster(layer)
                difference = _subtract(workspace, *pair, factors[name], band)
                if not difference.statistics["cells"]:
                    outcome.warnings.append(
                        caution(
                            "no_difference_map",
                            f"{name} has no cell in common with {first_name}, so no difference is "
                            "mapped.",
                            "Check the runs' extents.",
                        )
                    )
                    break
                if run.grid != first.grid:
                    outcome.warnings.append(
                        note(
                            "resampled",
                            f"{name} is resampled to the grid of {first_name}.",
                            "Give both the same `grid` to avoid it.",
                        )
                    )
                outcome.files[f"difference_{file_stem(name)}_{layer}.tif"] = difference.path
                records.append({"run": name, "layer": layer, **difference.statistics})
    outcome.warnings = list(dict.fromkeys(outcome.warnings))
    return records


def _subtract(
    workspace: Workspace, other: Raster, first: Raster, factor: float, band: Band
) -> Raster:
    def build(draft: Draft) -> None:
        less = _Less(open_raster(RasterSource(path=other.path)), factor, first)
        workspace.map_chunks(draft, first.grid, {"difference": band}, less)

    entry = workspace.cache.entry("difference", [other, first, factor, band], build)
    return entry.raster("difference")
