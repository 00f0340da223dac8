"""The methods section, written from what a run was set to do and what it found."""

from collections.abc import Iterator, Mapping
from typing import Any

import pyproj

from socmap.map_roles import targets_in
from socmap.messages import counted, listed
from socmap.report.run_view import RunView
from socmap.report.wording import distance, name_of, percent
from socmap.soil.depth_means import LEAST_SHARE

_GROUPINGS = {
    "none": "as one group",
    "land_use": "by land use",
    "soil": "by soil",
    "both": "by land use and soil",
}
_FOLDS = {
    "knndm": "{folds}-fold cross-validation, with folds chosen to match the map's distances to the "
    "nearest site (kNNDM; Linnenbrink et al. 2024)",
    "random": "random {folds}-fold cross-validation, which is optimistic where sites cluster",
    "blocks": "{folds}-fold cross-validation in spatial blocks",
    "split": "holding out 30 % of the locations once",
    "column": "cross-validation on the {folds} folds given with the survey",
}
_ROUTES = {
    "cells": "Each cell's stock is its mapped surface density times the integral of its depth "
    "function.",
    "points": "Stocks were computed at the sites from their depth functions, and mapped by a "
    "random forest of the covariates and the surface density.",
    "anchored": "The stock that the depth function gives each cell was corrected towards the "
    "measured stocks, by a blend of models, in each depth slice with enough "
    "profiles.",
    "class_mean": "Each cell takes the mean stock of the profiles of its class, by the method "
    "“{class_mean}” of Dincă et al. (2015).",
    "pedotransfer": "Stocks were computed from land use, texture and the water table by the "
    "function of Meersmans et al. (2009), which was not fitted to this area.",
}


def methods_paragraphs(run: RunView) -> dict[str, str]:
    """By heading. A step that the run did not take has none."""
    parts = {
        "Survey": _survey,
        "Grid and covariates": _grid,
        "Surface model": _surface,
        "Depth and stocks": _stocks,
        "Properties": _properties,
        "Validation": _validation,
        "Errors": _errors,
    }
    paragraphs = {heading: " ".join(write(run.summary)) for heading, write in parts.items()}
    return {heading: text for heading, text in paragraphs.items() if text}


def crs_name(crs: str) -> str:
    system = pyproj.CRS(crs)
    name = "a custom projection" if system.name in ("unknown", "unnamed") else system.name
    return f"{name} ({crs})" if crs.startswith("EPSG:") else name


def cell_size(grid: Mapping[str, Any]) -> str:
    return " × ".join(dict.fromkeys(distance(side) for side in grid["ground_cell_m"]))


def _survey(summary: Mapping[str, Any]) -> Iterator[str]:
    if not (survey := summary.get("survey")):
        return
    if model := summary.get("model"):
        yield (
            f"The models are those that socmap {model['socmap']} saved from "
            f"{counted(model['sites'], 'site')}, fitted again to the same sites and settings."
        )
        return
    if "stock" not in summary:
        rows, sites = counted(survey["rows_read"], "row"), counted(survey["sites_read"], "site")
        yield f"The tables hold {rows} of {sites}."
        return
    yield (
        f"Of {counted(survey['rows_read'], 'row')} and {counted(survey['sites_read'], 'site')} "
        f"read, {survey['rows_used']:,} samples at {survey['sites_used']:,} sites were usable."
    )
    yield "Carbon density is carbon content times bulk density, less any stones recorded."
    for settings, table in zip(summary["config"]["samples"], survey["tables"], strict=True):
        file = table["file"]
        if str((table.get("units") or {}).get("soc")).startswith("om_"):
            yield f"Organic matter in {file} was converted to carbon."
        if settings["soc_factor"] != 1:
            yield f"Carbon in {file} was multiplied by {settings['soc_factor']:g}."
        if estimate := table.get("pedotransfer"):
            yield (
                f"Bulk density was estimated for {counted(estimate['estimated'], 'sample')} of "
                f"{file} by {name_of(estimate['function'])}, with an error of "
                f"{percent(estimate['relative_sd'])}."
            )
            if factor := estimate.get("corrected_by"):
                yield f"The estimates were multiplied by {factor:.2f}, to match measured densities."
    spread = survey["replicate_variance"]["surface"]
    origin = "assumed, for want of replicates," if spread["source"] == "default" else "found"
    yield (
        f"Neighbouring surface cores were {origin} to differ by "
        f"{percent(spread['soc_relative_sd'])} in carbon and "
        f"{percent(spread['bulk_density_relative_sd'])} in bulk density."
    )


def _grid(summary: Mapping[str, Any]) -> Iterator[str]:
    first = (
        summary["stock"]["layers"][0] if "stock" in summary else next(iter(summary["properties"]))
    )
    grid, cells = summary["grid"], summary["maps"][first]["cells"]
    yield f"The maps have {cells:,} cells of {cell_size(grid)} in {crs_name(grid['crs'])}."
    if excluded := summary["config"]["grid"]["exclude"]:
        yield f"Ground inside {listed(source['path'] for source in excluded)} is left out."
    if covariates := summary.get("covariates"):
        yield f"The covariates ({len(covariates)}) are {listed(covariates)}."


def _surface(summary: Mapping[str, Any]) -> Iterator[str]:
    if "surface" not in summary:
        return
    model = summary["surface"]["model"]
    top, bottom = summary["survey"]["surface_cm"]
    yield from _mapped(f"Carbon density at {top:g}–{bottom:g} cm (Cv0)", model)
    yield from model["sentences"]


def _properties(summary: Mapping[str, Any]) -> Iterator[str]:
    layers = summary.get("properties", {})
    if any(facts["by_spline"] for facts in layers.values()):
        yield (
            "Means between depths were taken under a mass-preserving spline through each profile, "
            f"where at least {percent(LEAST_SHARE)} of the interval was sampled."
        )
    for name, facts in layers.items():
        yield from _mapped(
            f"The layer {name}, measured at {facts['sites']:,} sites,", facts["model"]
        )
    yield from dict.fromkeys(
        one for facts in layers.values() for one in facts["model"]["sentences"]
    )


def _mapped(subject: str, model: Mapping[str, Any]) -> Iterator[str]:
    mapped = f"{subject} was mapped by"
    if weights := model.get("weights"):
        ranked = sorted(weights.items(), key=lambda item: -item[1])
        members = listed(f"{name_of(name)} ({percent(share)})" for name, share in ranked if share)
        yield f"{mapped} a blend, weighted by held-out errors, of {members}."
    else:
        yield f"{mapped} {model['title']}."


def _stocks(summary: Mapping[str, Any]) -> Iterator[str]:
    if "stock" not in summary:
        return
    settings, route = summary["config"]["depth"], summary["stock"]["route"]
    if route not in ("class_mean", "pedotransfer"):
        yield from _depth_functions(summary["depth"], settings)
    yield _ROUTES[route].format(class_mean=name_of(settings["class_mean"]))
    if soil_depth := settings["soil_depth"]:
        origin = "co-kriged from the sites" if soil_depth == "sites" else f"in {soil_depth['path']}"
        yield f"Nothing is counted below the soil depth {origin}."
        if soil_depth == "sites":
            yield (
                "A profile that did not reach rock counts as deeper than it went, and a cell's "
                "stock is the mean over the depths that its soil may have."
            )
    if any(name.endswith("_if_rock") for name in summary["maps"]):
        yield (
            "The stocks were mapped both with soil below the profiles that stop early and with "
            "rock. The map is the mean of the two, and the intervals span both."
        )


def _depth_functions(depth: Mapping[str, Any], settings: Mapping[str, Any]) -> Iterator[str]:
    if depth["source"] == "fitted":
        yield (
            f"Depth functions ({listed(map(name_of, depth['shapes']))}) were fitted to "
            f"{counted(depth['profiles'], 'profile')}, {_GROUPINGS[depth['group_by']]}."
        )
    elif depth["source"] == "hiederer":
        yield (
            "The profiles are too shallow, so the subsoil follows the European ratios of subsoil "
            "to topsoil of Hiederer (2009)."
        )
    elif settings["lookup"]:
        yield f"Depth functions were taken from the lookup {settings['lookup']}."
    if settings["k"] == "sites":
        yield "The rate k at which carbon falls with depth was co-kriged from the sites."
    if settings["formula"] == "published":
        yield "Tilled soils follow Wiese's equation as it was printed."


def _validation(summary: Mapping[str, Any]) -> Iterator[str]:
    if check := summary.get("independent"):
        yield (
            f"The maps were scored at {counted(check['sites'], 'independent site')} of "
            f"{check['file']}, which played no part in them."
        )
    if not (folds := summary.get("folds")):
        if summary["validation"]:
            yield "Nothing was fitted to the sites, so every measured stock tests the maps."
        return
    verb = "maps were scored" if "independent" not in summary else "intervals were calibrated"
    yield f"The {verb} by {_FOLDS[folds['method']].format(folds=folds['folds'])}."
    yield "The models were fitted anew without the held-out sites."
    if summary["sites"]["outside"] and folds["method"] != "column":
        yield "Only sites in the mapped area were held out, or the nearest where those are few."
    test_m, map_m = folds.get("median_test_distance_m"), folds.get("median_map_distance_m")
    if test_m and map_m:
        yield (
            f"The median distance to the nearest fitted site is {distance(test_m)} for held-out "
            f"sites and {distance(map_m)} for the map's cells."
        )
    if any(layer in summary["validation"] for layer in summary.get("stock", {}).get("layers", ())):
        by_spline = summary["config"]["depth"]["measured_by"] == "spline"
        how = "under a mass-preserving spline" if by_spline else "horizon by horizon"
        yield f"Measured stocks were summed {how}."
        if folds["method"] == "knndm":
            yield "Each stock's folds were matched to the sites where it was measured."


def _errors(summary: Mapping[str, Any]) -> Iterator[str]:
    intervals = summary.get("intervals", {})
    results = [role.name for role in targets_in(summary) if role.has_totals]
    weights = [intervals[name]["calibrated_weight"] for name in results if name in intervals]
    if any(weights):
        yield "Each cell's error and 90 % interval were calibrated on the errors at held-out sites."
    if any(weight < 1 for weight in weights):
        yield "Where too few stocks were measured, the intervals rest on stated or assumed errors."
    if any(facts["pedotransfer_relative_sd"] for facts in intervals.values()):
        yield "The error of estimated bulk density is added, and part of it is shared by all cells."
    if "totals" in summary:
        yield (
            f"{'Totals' if 'stock' in summary else 'Means'} use each cell's true ground area. "
            "Their errors add the correlated errors of neighbouring cells to the error of a "
            "Bayesian trend in position, covariates and classes, which was fitted to the sites."
        )
    if "applicability" in summary:
        yield "The area of applicability follows Meyer and Pebesma (2021), with added checks."
    if propagated := summary.get("propagated_error"):
        yield (
            "Separately, the errors of measurement and of the depth function were propagated at "
            f"the sites by {name_of(propagated['method'])} and kriged. That error leaves out "
            "interpolation, so it is not a prediction interval."
        )
