"""Part of stage `errors`: the total error and 90 % interval of each map, and their coverage."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from socmap.config import Config
from socmap.engine.cache import Draft, Entry
from socmap.engine.cells import Cells
from socmap.engine.chunks import TALLY
from socmap.engine.workspace import Workspace
from socmap.io.rasters.cog import Band
from socmap.mapping.ground import Ground
from socmap.mapping.model import SOURCES, MapModel, Prediction
from socmap.notices import Notice, caution
from socmap.pipeline.errors.applicability import with_applicability
from socmap.pipeline.ground import map_ground
from socmap.pipeline.maps import MappedTarget, known_ground
from socmap.uncertainty.intervals import SITES_FOR_FULL_TRUST, interval_scores
from socmap.uncertainty.spread import Spread

_MAPS = {"sd": "standard deviation of the error", "q05": "5 % limit", "q95": "95 % limit"}


def with_intervals(
    workspace: Workspace, config: Config, mapped: Sequence[MappedTarget]
) -> list[MappedTarget]:
    """Calibrate the targets' errors and, if they were mapped, map them in one pass.

    Stocks come together with their Cv0, which is first.
    """
    if not config.errors.intervals:
        return list(mapped)
    models = [one.model for one in mapped]
    calibrated = workspace.cache.entry("calibration", [models], partial(_calibrate, models))
    facts = {model.target.name: calibrated.load(model.target.name) for model in models}
    at_sites = {name: calibrated.load(f"sites of {name}") for name in facts}
    if mapped[0].rasters:
        mapped = with_applicability(workspace, mapped)
        maps = _map(workspace, mapped, facts)
        mapped = [_with_maps(workspace, one, maps, facts, at_sites) for one in mapped]
    for one in mapped:
        name, results = one.target.name, workspace.results
        one.tested.record(results, [at_sites[name][end].to_numpy() for end in ("q05", "q95")])
        results.summary.setdefault("intervals", {})[name] = facts[name]
        results.warnings += _too_few_sites(name, facts[name])
    return list(mapped)


def _calibrate(models: Sequence[MapModel], draft: Draft) -> None:
    for model in models:
        name, predicted = model.target.name, model.held_out.predicted
        q05, q95 = model.withheld_error.limits(predicted, model.target.bounds)
        table = pd.DataFrame({"q05": q05, "q95": q95, "sd": model.sd_at_sites})
        draft.save(f"sites of {name}", table)
        facts = {
            "calibration_sites": int(np.isfinite(model.target.values - predicted).sum()),
            "calibrated_weight": model.intervals.trust,
            "pedotransfer_relative_sd": model.density_error[0],
            "pedotransfer_shared_relative_sd": model.density_error[1],
        }
        draft.save(name, facts)


def _parts_for_totals(one: MappedTarget, facts: Mapping[str, Any]) -> list[str]:
    parts = ["own"] if one.target.has_totals else []
    if facts[one.target.name]["calibrated_weight"] < 1:
        parts += ["shared", "group"]
    return parts


def _map(workspace: Workspace, mapped: Sequence[MappedTarget], facts: Mapping[str, Any]) -> Entry:
    models, reader, bands = [one.model for one in mapped], known_ground(mapped), {}
    for one in mapped:
        target = one.target
        for part, text in _MAPS.items():
            bands[f"{target.name}_{part}"] = Band(f"{target.description}: {text}", target.unit)
        for part in _parts_for_totals(one, facts):
            bands[f"{target.name}_{part}"] = Band("Part of the error", internal=True)

    def build(draft: Draft) -> None:
        # Fitted here, once, rather than by every worker.
        for model in models:
            model.trends  # noqa: B018
        tally = map_ground(workspace, draft, reader, bands, partial(_predict, models))
        for name in facts:
            variances = {source: max(tally[f"{name} {source}"], 0) for source in SOURCES}
            total = sum(variances.values()) or 1
            draft.save(name, {source: round(own / total, 6) for source, own in variances.items()})

    return workspace.cache.entry("intervals", [models, reader, bands], build)


def _predict(models: Sequence[MapModel], ground: Ground, _: Cells) -> dict[str, Any]:
    rasters: dict[str, Any] = {}
    tally: dict[str, float] = {}
    known: dict[str, Prediction] = {}
    for model in models:
        name, found = model.target.name, model.predict(ground, known)
        parts = {"sd": found.sd, "q05": found.q05, "q95": found.q95, **found.for_totals}
        rasters |= {f"{name}_{part}": values for part, values in parts.items()}
        tally |= {f"{name} {source}": own for source, own in found.variances.items()}
    return rasters | {TALLY: tally}


def _with_maps(
    workspace: Workspace,
    one: MappedTarget,
    maps: Entry,
    facts: Mapping[str, Any],
    at_sites: Mapping[str, pd.DataFrame],
) -> MappedTarget:
    name, (rows, columns) = one.target.name, one.sites.cells
    facts[name]["variance_shares"] = maps.load(name)
    if as_mapped := _scores_as_mapped(one, at_sites[name]):
        facts[name]["as_mapped"] = one.unit.scores(as_mapped)
    parts = {
        part: maps.raster(f"{name}_{part}") for part in (*_MAPS, *_parts_for_totals(one, facts))
    }
    for part in _MAPS:
        one.publish(workspace, part, parts[part])

    def errors(model: MapModel) -> pd.DataFrame:
        places, error = model.sites.places, model.target.values - model.held_out.predicted
        table = pd.DataFrame({"x": places.x, "y": places.y, "row": rows, "column": columns})
        sd = at_sites[model.target.name]["sd"]
        table = table.assign(fold=model.held_out.fold, error=error, sd=sd)
        return table[np.isfinite(model.target.values)]

    site_errors = [(weight, errors(model)) for weight, model in one.model.evidence]
    return replace(one, rasters={**one.rasters, **parts}, site_errors=site_errors)


def _scores_as_mapped(one: MappedTarget, at_sites: pd.DataFrame) -> dict[str, float]:
    """Of the held-out limits, widened as the maps are by errors that no site can show.

    Empty if there are no such errors.
    """
    model, predicted = one.model, one.model.held_out.predicted
    if not (model.if_rock or model.density_error[0]):
        return {}
    q05, q95, sd = (at_sites[column].to_numpy() for column in ("q05", "q95", "sd"))
    observable = Spread(sd, predicted - q05, q95 - predicted)
    spread, centre = model.intervals.with_pedotransfer(observable, predicted), predicted
    if model.if_rock:
        if_soil, if_rock = (one.rasters[part].at(*one.sites.cells) for part in ("mean", "if_rock"))
        spread = model.if_rock.losses.spanned(spread, if_soil - if_rock)
        centre = predicted - (if_soil - if_rock) / 2
    return interval_scores(model.target.values, *spread.limits(centre, model.target.bounds))


def _too_few_sites(name: str, facts: Mapping[str, Any]) -> list[Notice]:
    count, weight = facts["calibration_sites"], facts["calibrated_weight"]
    if weight < 1:
        problem = (
            f"The intervals and totals of {name} rest {'partly' if weight else 'wholly'} on the "
            f"depth model's stated errors: it was measured at {count} of the held-out sites, and "
            f"{SITES_FOR_FULL_TRUST} are needed to do without them."
        )
        return [caution("intervals_not_calibrated", problem, "Add profiles through these depths.")]
    if count < SITES_FOR_FULL_TRUST:
        problem = f"The errors of {name} rest on only {count} held-out sites."
        return [caution("few_held_out", problem, "Add sites.")]
    return []
