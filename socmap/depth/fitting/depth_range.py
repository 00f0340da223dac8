"""Fitting one set of profiles: as deep as they go, with a stated fallback below that."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from socmap.arrays import FloatArray
from socmap.depth.fitting.choice import (
    FEWEST_TO_CHOOSE,
    FOLDS,
    borrowing_classes,
    choose,
    describe_groups,
    fit_rows,
    interval_scores,
)
from socmap.depth.fitting.groups import Classes, Profiles
from socmap.depth.fitting.layered_profiles import LayeredProfiles, layer_profiles
from socmap.depth.fitting.settings import FitSettings
from socmap.depth.fitting.trendlines import Increments
from socmap.depth.presets import SUBSOIL_FALLBACK, Row
from socmap.exceptions import InputError
from socmap.names import layer_name
from socmap.notices import Notice, caution, note
from socmap.soil.thin_soils import in_proportion

FEWEST_PROFILES = 3
_LITTLE_EXPLAINED = 0.3
_NEARLY = 0.95
"""A profile to 95 cm, or whose last increment ends at 97.5 cm, serves a fit to 1 m."""

Spans = Sequence[Sequence[float]]


@dataclass
class SoilGroupFit:
    """The result for the mineral or for the organic profiles."""

    rows: list[Row]
    summary: dict[str, Any]
    warnings: list[Notice] = field(default_factory=list)


def fit_part(
    horizons: pd.DataFrame,
    sites: pd.DataFrame,
    surface_m: Sequence[float],
    intervals_m: Spans,
    settings: FitSettings,
) -> SoilGroupFit:
    horizons = horizons[horizons["site"].isin(sites["site"])]
    sampled_m = horizons.groupby("site")["bottom_m"].max().reindex(sites["site"]).to_numpy(float)
    needed_m = max(bottom for _, bottom in intervals_m)
    on_rock = (sites["rock_m"].to_numpy(float) <= sampled_m + 1e-6) & in_proportion(sites, needed_m)
    known_m = np.where(on_rock & (not settings.cut_at_soil_depth), np.inf, sampled_m)
    reach_m = _reached_by(sampled_m, FEWEST_PROFILES)
    if _reached_by(known_m, FEWEST_PROFILES) >= needed_m and on_rock.mean() > 0.5:
        reach_m = max(reach_m, needed_m)
    extrapolating = reach_m < _NEARLY * needed_m
    has_trend = reach_m > surface_m[1] + 1e-6 and reach_m >= min(0.5, 0.6 * needed_m)
    if extrapolating and not has_trend and reach_m < 0.2 - 1e-6:
        end_m = max(reach_m, surface_m[1])
        raise InputError(
            f"No depth function can be fitted for stocks to {100 * needed_m:g} cm: fewer than "
            f"{FEWEST_PROFILES} sites with a surface sample go deeper than {100 * end_m:g} cm. "
            f"{_map_the_sampled(surface_m[0], end_m)} To go deeper, add profiles to `samples`, "
            "or borrow a depth function with depth.lookup, such as the preset thesis_c1."
        )

    depth_m = min(reach_m, depth_to_fit(intervals_m))
    if depth_m > needed_m:
        # A few deeper profiles must not decide the errors of a shallower map.
        enough = max(settings.min_profiles, int(np.sum(sampled_m >= _NEARLY * needed_m)) // 2)
        depth_m = float(np.clip(_reached_by(sampled_m, enough), needed_m, depth_m))
    layered = layer_profiles(horizons, sites, intervals_m, depth_m, settings)
    explained, correlation = _explained_by_surface(layered), _correlation_with_surface(layered)
    if extrapolating and not has_trend:
        part = _extend_topsoil(layered, reach_m, needed_m)
    else:
        increments = Increments.from_horizons(horizons, sites, depth_m)
        profiles = Profiles(
            layered=layered,
            increments=increments,
            k_and_k_prime=np.column_stack([increments.k(), increments.k_prime()]),
            land_use=Classes.of(sites["land_use"]),
            soil=Classes.of(sites["soil"]),
            deep=known_m >= _NEARLY * min(needed_m, depth_m),
            sample_counts=np.bincount(increments.profile, minlength=len(sites)),
        )
        part = _fit_curves(profiles, settings, extrapolating)
        part.rows = [row | {"max_depth": round(100 * depth_m, 4)} for row in part.rows]
        if extrapolating:
            part.warnings.append(
                caution(
                    "depth_extrapolated",
                    f"The profiles end at {100 * reach_m:g} cm, so from there to "
                    f"{100 * needed_m:g} cm the fitted curves are extrapolated and their "
                    "error is unknown.",
                    f"{_map_the_sampled(0, reach_m)} Or add deeper profiles.",
                )
            )
    part.summary |= {
        "fitted_to_cm": round(100 * depth_m, 4),
        "explained_by_surface": explained,
        "correlation_with_surface": correlation,
    }
    part.warnings += [
        caution(
            "surface_explains_little",
            f"The measured {layer} correlates with the surface sample at r = "
            f"{correlation[layer]:.2f}, but is not in proportion to it (R² {share:.2f} for one "
            "ratio). So Cv0 and a depth function give its mean, but say little about one place.",
            "Measured profiles improve the map more than surface samples would.",
        )
        for layer, share in explained.items()
        if share is not None and share < _LITTLE_EXPLAINED
    ]
    return part


def _fit_curves(profiles: Profiles, settings: FitSettings, extrapolating: bool) -> SoilGroupFit:
    choice = choose(profiles, settings, extrapolating)
    borrowing, count = borrowing_classes(profiles, choice), int(profiles.deep.sum())
    summary: dict[str, Any] = {
        "source": "fitted",
        "profiles": count,
        "group_by": choice.grouping,
        "shapes": list(dict.fromkeys(choice.shapes.values())),
        "groups": describe_groups(profiles, choice, settings.plough_depth_cm / 100),
        "without_own_row": borrowing,
        "folds": FOLDS,
        "comparison": choice.comparison,
    }
    warnings = []
    if count < FEWEST_TO_CHOOSE:
        warnings.append(
            caution(
                "few_deep_profiles",
                f"Only {count} profiles are deep enough for the depth fit, too few to test it "
                "or to choose a model by leaving some out; the shape is "
                f"{summary['shapes'][0]}.",
                "Add deep profiles.",
            )
        )
    if thin := borrowing.get("land_use"):
        warnings.append(
            note(
                "land_use_without_curve",
                "Too few deep profiles for a depth function of their own, so these land uses "
                "take that of the whole survey: "
                f"{', '.join(thin[:12])}{', ...' * (len(thin) > 12)}.",
                "Add profiles in them, or merge them under `classes`.",
            )
        )
    column = "soil" if choice.grouping in ("soil", "both") else "land_use"
    found = any(own.soils if column == "soil" else own.land_use >= 0 for own in choice.shapes)
    if choice.grouping != "none" and not found:
        warnings.append(
            note(
                "grouping_without_effect",
                f"depth.group_by is {choice.grouping}, but no {column} class has a row of its "
                "own: the classes are unknown, have too few deep profiles, or do not differ "
                "significantly.",
                "Check the classes, or remove the key.",
            )
        )
    return SoilGroupFit(fit_rows(profiles, choice, settings), summary, warnings)


def _extend_topsoil(layered: LayeredProfiles, reach_m: float, needed_m: float) -> SoilGroupFit:
    """Hiederer's subsoil ratios under the survey's own ratio of topsoil density to Cv0."""
    share = ((0.3 - layered.tops_m) / layered.thickness_m).clip(0, 1) * ~layered.is_interval
    last = np.flatnonzero(share)[-1]
    reaching = layered.exposure[:, last] > 0
    stock, exposure = layered.stock[reaching] @ share, layered.exposure[reaching]
    unscaled = exposure @ (share * layered.thickness_m)
    scale = stock.sum() / unscaled.sum()
    scale_sd = np.sqrt(np.sum((stock - scale * unscaled) ** 2) / np.sum(unscaled**2))
    topsoil = {
        "scale": round(scale, 6),
        "scale_sd": round(scale_sd, 6),
        "scale_n": int(reaching.sum()),
    }
    summary = {"source": "hiederer", "profiles": int(reaching.sum()), "group_by": "land_use"}
    warning = caution(
        "borrowed_subsoil",
        f"The profiles end at {100 * reach_m:g} cm, so stocks to {100 * needed_m:g} cm "
        "rest on Hiederer's European ratios of subsoil to topsoil (cropland 0.44, "
        "grassland 0.34, forest 0.28, any other class 0.27), which this survey cannot "
        "check.",
        f"{_map_the_sampled(0, reach_m)} Or add deep profiles, or choose another preset with "
        "depth.lookup.",
    )
    empty = {"shapes": ["ratio"], "groups": [], "without_own_row": {}, "comparison": []}
    return SoilGroupFit([row | topsoil for row in SUBSOIL_FALLBACK], summary | empty, [warning])


def _explained_by_surface(layered: LayeredProfiles) -> dict[str, float | None]:
    """R² of Cv0 times one ratio, each profile's ratio being that of all the others."""
    others = (layered.exposure.sum(axis=0) - layered.exposure).clip(1e-12)
    predicted = layered.exposure * (layered.stock.sum(axis=0) - layered.stock) / others
    scores = interval_scores(layered, predicted)
    return {
        name: own["r2"] if own["n"] >= FEWEST_TO_CHOOSE else None for name, own in scores.items()
    }


def _correlation_with_surface(layered: LayeredProfiles) -> dict[str, float]:
    """Of Cv0 with each interval's measured stock; 0 where either is constant."""
    found = {}
    for column in np.flatnonzero(layered.is_interval):
        if (known := layered.exposure[:, column] > 0).sum() >= FEWEST_TO_CHOOSE:
            pair = np.array([layered.cv0[known], layered.stock[known, column]])
            vary = all(pair.std(axis=1) > 1e-9 * pair.mean(axis=1))
            name = layer_name(layered.tops_m[column], layered.bottoms_m[column])
            found[name] = np.corrcoef(pair).item(0, 1) if vary else 0.0
    return found


def _map_the_sampled(top_m: float, bottom_m: float) -> str:
    return f"To map what was sampled, set stock.intervals: [[{100 * top_m:g}, {100 * bottom_m:g}]]."


def _reached_by(depths_m: FloatArray, count: int) -> float:
    known = np.sort(depths_m[~np.isnan(depths_m)])
    return float(known[-count]) if len(known) >= count else 0.0


def depth_to_fit(intervals_m: Spans) -> float:
    """At least a metre, so that the lookup can be used again for the usual intervals."""
    return max(1.0, *(bottom for _, bottom in intervals_m))
