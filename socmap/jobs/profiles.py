"""`socmap profiles`: measured stocks and depth functions, with no map."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from socmap._version import __version__
from socmap.arrays import FloatArray
from socmap.config import Config
from socmap.depth.class_means import METHODS, fit_class_means
from socmap.depth.conversion import for_surface_layer
from socmap.depth.fitting.fit import deal_folds, describe_profiles, fit_depth, held_out_stocks
from socmap.depth.fitting.settings import FitSettings
from socmap.depth.lookup import Lookup
from socmap.engine.folder import OutputFolder, holds_run
from socmap.engine.keys import paths_in
from socmap.exceptions import InputError
from socmap.io.lookups import read_lookup
from socmap.io.survey.read import read_survey
from socmap.jobs.outcome import Outcome
from socmap.messages import estimate_lines, some_of
from socmap.monitoring.profile_ends import unknown_ends_warning
from socmap.names import layer_name
from socmap.notices import Notice, caution
from socmap.pipeline.classes import sites_with_classes
from socmap.pipeline.estimates.sample import StratifiedSample, gives_estimates
from socmap.pipeline.maps import stock_unit
from socmap.pipeline.settings import fit_settings, unused_keys_warning
from socmap.report.figures.depth import depth_figure
from socmap.scores import score_stocks
from socmap.soil.stocks import measured_stock
from socmap.soil.survey import CV0_ERRORS, Survey
from socmap.uncertainty.propagation import stock_rmse

_FOLDS = 5
_Z_90 = 1.6449


def study_profiles(config: Config, output: Path | None = None) -> Outcome:
    """With `depth.lookup` set, that lookup is scored against the profiles and nothing is fitted."""
    settings = fit_settings(config.depth, config.seed)
    survey = read_survey(config.samples, config.surface.depth)
    sites, class_warnings = sites_with_classes(config, survey)
    survey = replace(survey, sites=sites)
    outcome = Outcome(
        warnings=[*survey.warnings, *class_warnings, *unused_keys_warning(config.depth)]
    )
    sample = StratifiedSample.declared(config, survey) if gives_estimates(config) else None
    data = survey.horizons, sites, survey.surface_m, config.intervals_m, settings
    if config.depth.lookup is None:
        fit = fit_depth(*data)
        lookup, depth_summary = fit.lookup, fit.summary
        outcome.warnings += fit.warnings
    else:
        lookup = read_lookup(config.depth.lookup, config.depth.formula)
        lookup = for_surface_layer(lookup, survey.horizons, sites, survey.surface_m)
        depth_summary = {"source": str(config.depth.lookup)}
        outcome.warnings += lookup.cautions(config.intervals_m)
        outcome.warnings += _check_classes_have_rows(sites, lookup)
        if isinstance(config.depth.lookup, Path):
            outcome.warnings += lookup.unused_rows_warning(lookup.rows_of(sites), "site")
    profiles, unusable = describe_profiles(*data)

    factor = stock_unit(config).factor
    table, validation = _site_stocks(config, survey, lookup, settings, factor)
    outcome.files = {
        "sites.csv": table.merge(profiles, how="left", on="site"),
        "lookup.csv": lookup.table,
        **_class_means(survey, config.intervals_m, settings, factor),
        "depth_functions.png": depth_figure(survey.horizons, sites, lookup),
        "summary.json": {
            "versions": {"socmap": __version__},
            "unit": config.stock.unit,
            "crs": survey.crs,
            "surface_cm": [round(100 * depth_m, 4) for depth_m in survey.surface_m],
            "samples": survey.facts,
            "depth": stock_unit(config).scores(depth_summary),
            "validation": validation,
            "dropped": [*survey.dropped, *unusable],
            "config": config.model_dump(mode="json"),
        },
    }
    outcome.lines = _describe(outcome.files["summary.json"], len(sites), len(unusable))
    if sample:
        _add_estimates(outcome, sample, config)
    else:
        for span in config.intervals_m:
            doubts = unknown_ends_warning(sites, span[1])
            outcome.warnings += [doubt.about(layer_name(*span)) for doubt in doubts]

    target = output or config.output / ("profiles" if holds_run(config.output) else "")
    if config.depth.lookup == (target / "lookup.csv").resolve():
        # An earlier result, perhaps edited since, is now an input: it stays as it is.
        outcome.files["lookup.csv"] = config.depth.lookup
    with OutputFolder(target, "profiles", paths_in(config.samples)) as folder:
        return outcome.publish(folder)


def _add_estimates(outcome: Outcome, sample: StratifiedSample, config: Config) -> None:
    table, summary = sample.record(sample.estimates(), config)
    outcome.files["estimates.csv"], outcome.files["summary.json"]["design"] = table, summary
    outcome.warnings += sample.warnings
    outcome.lines += estimate_lines(summary)


def _site_stocks(
    config: Config, survey: Survey, lookup: Lookup, settings: FitSettings, factor: float
) -> tuple[pd.DataFrame, dict[str, dict[str, Any]]]:
    """The rows of sites.csv, and the scores of its held-out stocks."""
    sites, horizons, method = survey.sites, survey.horizons, config.errors.propagation
    cv0 = sites["cv0"].to_numpy(float)
    cv0_sd = sites[CV0_ERRORS[method]].to_numpy(float)
    rows = lookup.rows_of(sites)
    depth_m = None
    if settings.cut_at_soil_depth:
        depth_m = sites["soil_depth_m"].fillna(sites["rock_m"]).to_numpy(float)
    k = sites["k"].to_numpy(float) if config.depth.k == "sites" else None
    if config.depth.lookup is None:
        fold = deal_folds(sites, _FOLDS, config.seed)
        held_out, held_out_sd = held_out_stocks(
            horizons, sites, survey.surface_m, config.intervals_m, settings, fold, depth_m
        )

    table = sites[["site", "x", "y", "land_use", "soil", "cv0"]].assign(cv0_rmse=cv0_sd)
    validation = {}
    for position, span in enumerate(config.intervals_m):
        stock = lookup.stock(cv0, rows, *span, depth_m, k)
        rmse = stock_rmse(lookup, rows, cv0, cv0_sd, *span, method, depth_m, k, seed=config.seed)
        measured = measured_stock(horizons, sites, *span, config.depth.measured_by)
        if config.depth.lookup is None:
            predicted, sd = held_out[:, position], held_out_sd[:, position]
        else:
            predicted, sd = stock, stock * lookup.relative_sd(rows, *span, depth_m, k)
        layer = layer_name(*span)
        columns = {"": stock, "_rmse": rmse, "_measured": measured, "_predicted": predicted}
        for suffix, values in columns.items():
            table[layer + suffix] = factor * values
        if np.isfinite(measured + predicted).any():
            validation[layer] = _score(factor * measured, factor * predicted, factor * sd)
    return table, validation


def _score(measured: FloatArray, predicted: FloatArray, sd: FloatArray) -> dict[str, Any]:
    known = np.isfinite(measured + predicted)
    covered = np.abs(predicted - measured) <= _Z_90 * sd + 1e-5 * measured
    return score_stocks(measured[known], predicted[known]) | {"coverage_90": covered[known].mean()}


def _class_means(
    survey: Survey, intervals_m: list[tuple[float, float]], settings: FitSettings, factor: float
) -> dict[str, pd.DataFrame]:
    """Dincă's three methods beside the mean of the measured stocks, for each interval with any."""
    parts = []
    for span in intervals_m:
        try:
            tables = {
                method: fit_class_means(
                    survey.horizons, survey.sites, [span], replace(settings, class_mean=method)
                ).table
                for method in METHODS
            }
        except InputError:
            continue
        first = next(iter(tables.values()))
        stocks = {method: factor * table["mean_0"] for method, table in tables.items()}
        parts.append(
            first[["land_use", "soil"]].assign(
                layer=layer_name(*span),
                n=first["n"],
                measured=factor * first["measured_0"],
                **stocks,
            )
        )
    return {"class_means.csv": pd.concat(parts)} if parts else {}


def _check_classes_have_rows(sites: pd.DataFrame, lookup: Lookup) -> list[Notice]:
    without = sites[lookup.rows_of(sites) < 0]
    pairs = without[["land_use", "soil"]].astype(object).fillna("unknown").drop_duplicates()
    sentence = (
        f"The lookup has no row for {len(without):,} sites, whose land use and soil are "
        f"{some_of(sorted(f'{land_use} on {soil}' for land_use, soil in pairs.to_numpy()))}."
    )
    lacking = caution("lookup_lacks_rows", sentence, "Add rows for them, or a row with * for both.")
    if len(without) == len(sites):
        raise InputError(str(lacking))
    return [lacking] if len(without) else []


def _describe(summary: dict[str, Any], site_count: int, unusable_count: int) -> list[str]:
    depth, unit = summary["depth"], summary["unit"]
    top_cm, bottom_cm = summary["surface_cm"]
    lines = [f"{site_count:,} sites; the surface layer is {top_cm:g}-{bottom_cm:g} cm."]
    if unusable_count:
        lines.append(f"Profiles with no usable surface layer: {unusable_count:,} (see `dropped`).")
    if depth["source"] == "fitted":
        lines.append(
            f"Fitted to {depth['profiles']:,} deep profiles. Shape: {', '.join(depth['shapes'])}. "
            f"Grouping: {depth['group_by']}."
        )
    else:
        lines.append(f"Depth functions from {depth['source']}.")
    for layer, scores in summary["validation"].items():
        r = depth.get("correlation_with_surface", {}).get(layer)
        explained = "" if r is None else f"; r with the surface sample {r:.2f}"
        lines.append(
            f"{layer}: {scores['n']:,} measured, mean {scores['mean']:.2f} {unit}; held-out bias "
            f"{scores['bias']:+.2f}, RMSE {scores['rmse']:.2f}{explained}."
        )
    return lines
