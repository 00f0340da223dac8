"""Stage `totals`: each zone's mean and tonnes with their error, and where to sample next."""

from collections.abc import Callable, Mapping, Sequence
from functools import cache, partial
from itertools import groupby, zip_longest
from typing import Any

import numpy as np
import pandas as pd
import shapely

from socmap.config import Config
from socmap.depth.curves import never_crossing
from socmap.engine.cache import Draft, Entry
from socmap.engine.raster import Raster
from socmap.engine.workspace import Workspace
from socmap.exceptions import InputError
from socmap.io.tables.write import write_table
from socmap.io.zones import read_zones, write_geopackage
from socmap.monitoring.accounting import CO2_PER_CARBON
from socmap.notices import Notice, caution, note
from socmap.pipeline.maps import MappedTarget
from socmap.pipeline.totals.by_class import BY_CLASS, without_crossed, write_totals_by_class
from socmap.pipeline.totals.cautions import total_cautions
from socmap.pipeline.totals.influence import dominant_site, influential_sites
from socmap.pipeline.totals.trend_sums import shared_errors
from socmap.pipeline.totals.zoning import Zoning
from socmap.pipeline.units import OutputUnit
from socmap.soil.target import Target
from socmap.uncertainty.totals.local import LocalError, SiteErrors
from socmap.uncertainty.totals.next_sites import sd_after_sampling
from socmap.uncertainty.totals.shared import SharedError
from socmap.uncertainty.totals.sums import ZoneSums
from socmap.uncertainty.totals.variance import SOURCES, Evidence, agrees_with_sites, zone_totals

_MAPPED_SHARE_WORTH_A_WARNING = 0.95
_CANDIDATES = 2000
_FILES = ("totals.csv", "totals.gpkg", "next_sites.csv", "next_sites.gpkg", BY_CLASS)


def run_totals(
    workspace: Workspace,
    config: Config,
    mapped: Sequence[MappedTarget],
    changes: Sequence[tuple[Target, Entry]] = (),
) -> None:
    """Each target's table is cached by itself, so that a new target sums no other again.

    The scenarios' `changes` come with their tables.
    """
    results, reader = workspace.results, mapped[0].known
    zones = cache(partial(read_zones, config.zones, reader.cells.grid.crs, every_level=True))

    def zoning(one: MappedTarget) -> Zoning:
        return Zoning(one.known.cells.mask, reader.class_maps, zones())

    # Sites are proposed for the first stock.
    new_sites = {one.target.name: 0 for one in mapped}
    if mapped[0].target.sums_to_tonnes:
        new_sites[mapped[0].target.name] = config.errors.new_sites
    by_entry = {f"totals of {one.target.name}": one for one in mapped}

    def sum_missing(drafts: dict[str, Draft]) -> None:
        # Targets with the same cells share one pass over them.
        for _, names in groupby(drafts, lambda name: by_entry[name].known.cells.mask.key):
            group = {name: by_entry[name] for name in names}
            own = zoning(next(iter(group.values())))
            rasters = {name: one.rasters for name, one in group.items()}
            sums = summed(workspace, own, rasters)
            shared = shared_errors(workspace, own, group, next(iter(sums.values())))
            for name, one in group.items():
                mapped_m2 = float(sums[name].amounts()["area_m2"][0])
                evidence = evidence_of(own, one, mapped_m2, shared.get(name, ()))
                count = new_sites[one.target.name]
                _save_totals(drafts[name], config, own, one, sums[name], evidence, count)

    inputs = {
        name: [*totals_inputs(config, one), reader.class_maps, new_sites[one.target.name]]
        for name, one in by_entry.items()
    }
    entries = list(workspace.cache.entries(inputs, sum_missing).values())
    targets = [one.target for one in mapped] + [target for target, _ in changes]
    tables = entries + [entry for _, entry in changes]
    write = partial(_write, targets, tables, lambda: zoning(mapped[0]))
    written = workspace.cache.entry("totals", [tables, config.zones, reader.cells.grid], write)
    for entry in (written, *entries):
        results.files |= {name: entry.path(name) for name in _FILES if name in entry.checksums}
    totals = results.summary["totals"] = written.load("summary")
    for one, entry in zip(mapped, entries, strict=True):
        total = totals[one.target.name]
        total["influential_sites"] = sites = influential_sites(one, total)
        results.warnings += [*entry.notices(), *total_cautions(one, total)]
        results.warnings += dominant_site(one.target.name, sites, total)


def totals_inputs(config: Config, one: MappedTarget) -> list[Any]:
    """All that a target's totals depend on."""
    return [
        *(one.target, one.unit, one.rasters, one.site_errors, one.model.density_error),
        *(one.sites.is_inside, one.model.if_rock and one.model.if_rock.losses),
        *(one.known.cells.mask, one.known.class_maps, config.zones),
    ]


def summed(
    workspace: Workspace, zoning: Zoning, rasters: Mapping[str, Mapping[str, Raster]]
) -> dict[str, ZoneSums]:
    """Each target's sums over the zones, in one pass."""
    chunks = zoning.grid.whole.split(workspace.chunk)
    parts = workspace.runner.each("Totals", partial(zoning.sums, rasters), chunks)
    return {name: ZoneSums.joined([part[name] for part in parts if part]) for name in rasters}


def _save_totals(
    draft: Draft,
    config: Config,
    zoning: Zoning,
    one: MappedTarget,
    sums: ZoneSums,
    evidence: Sequence[Evidence],
    new_sites: int,
) -> None:
    model = one.model
    losses = model.if_rock.losses if model.if_rock else None
    blocks = zoning.table["block"].to_numpy()
    totals = zone_totals(sums, blocks, evidence, model.density_error[1], losses, one.target.bounds)
    table = zone_table(zoning, one.target, one.unit, totals)
    summary = _summary(one, totals.loc[0])
    warnings = zoning.warnings + _unmapped_zones(config, table)
    if new_sites and evidence:
        summary["next_sites"] = _write_next_sites(
            draft, one, evidence, sums, totals.loc[0], new_sites
        )
    elif new_sites:
        problem = "errors.new_sites is ignored, because this map rests on no sites."
        warnings.append(note("keys_unused", problem, "Remove the key."))
    draft.save("table", table.reset_index(names="number"))
    draft.save("summary", summary)
    draft.save_notices(warnings)


def _write(
    targets: Sequence[Target],
    entries: Sequence[Entry],
    zoning: Callable[[], Zoning],
    draft: Draft,
) -> None:
    tables, summary = {}, {}
    for target, entry in zip(targets, entries, strict=True):
        tables[target.name] = entry.load("table").set_index("number")
    stocks = {one.interval_m: tables[one.name] for one in targets if one.is_stock}
    for column in ("total_q05_t", "total_q95_t", "mean_q05", "mean_q95"):
        limits = never_crossing({part: own[column].to_numpy() for part, own in stocks.items()})
        for part, table in stocks.items():
            table[column] = limits[part]
    for target, entry in zip(targets, entries, strict=True):
        whole_map = tables[target.name].loc[0].drop(["zone", "layer", "kind", "mapped_share"])
        whole_map = whole_map.drop(["level", "parent"], errors="ignore")
        shown = [name for name in whole_map.index if target.sums_to_tonnes or name[-2:] != "_t"]
        summary[target.name] = whole_map[shown].to_dict() | entry.load("summary")
    draft.save("summary", summary)

    # A zone's stocks stand together, and each property and change follows them.
    rows = [pd.concat(stocks.values()).sort_index(kind="stable")] if stocks else []
    rows += [tables[target.name] for target in targets if not target.is_stock]
    write_table(without_crossed(pd.concat(rows)), draft.path("totals.csv"))
    # Classes are shown by their own rasters; tracing those would take longer than the run.
    zones = zoning()
    write_totals_by_class(pd.concat(rows), zones, draft.path(BY_CLASS))
    tables = {name: without_crossed(table) for name, table in tables.items()}
    shapes = np.full(len(zones.table), None)
    shapes[0] = shapely.box(*zones.grid.bounds)
    shapes[zones.first_of_users :] = zones.users.shapes
    layers = {name: (table, shapes[table.index]) for name, table in tables.items()}
    write_geopackage(draft.path("totals.gpkg"), layers, zones.grid.crs, "MultiPolygon")


def evidence_of(
    zoning: Zoning, one: MappedTarget, mapped_m2: float, shared: Sequence[SharedError]
) -> list[Evidence]:
    found = []
    for (weight, sites), of_trend in zip_longest(one.site_errors, shared):
        columns = (sites[column].to_numpy() for column in ("fold", "error", "sd"))
        errors = SiteErrors(sites[["x", "y"]].to_numpy(), *columns)
        fields = zoning.fields(sites["row"].to_numpy(), sites["column"].to_numpy(), mapped_m2)
        trend = of_trend.trend if of_trend else None
        local = LocalError(zoning.lattice, errors, mapped_m2, trend, fields)
        found.append(Evidence(weight, local, of_trend))
    return found


def zone_table(
    zoning: Zoning, target: Target, unit: OutputUnit, totals: pd.DataFrame
) -> pd.DataFrame:
    """A user's zone with no mapped cell keeps its row, with empty figures."""
    zones = zoning.table
    zones = zones[zones.index.isin(totals.index) | (zones.index >= zoning.first_of_users)]
    totals = totals.reindex(zones.index)
    total_t, sd_t = totals["total_kg"] / 1000, totals["total_sd_kg"] / 1000
    whole_cells = pd.Series(zoning.users.area_in_cells(zoning.grid))
    whole_cells.index += zoning.first_of_users
    table = pd.DataFrame(
        {
            "zone": zones["zone"],
            "layer": target.name,
            "area_ha": totals["area_m2"].fillna(0) / 10_000,
            "mean": unit.values(totals["total_kg"]) / totals["area_m2"],
            "mean_sd": unit.values(totals["total_sd_kg"]) / totals["area_m2"],
            "total_t": total_t,
            "total_sd_t": sd_t,
            "total_q05_t": totals["q05_kg"] / 1000,
            "total_q95_t": totals["q95_kg"] / 1000,
            "co2e_t": CO2_PER_CARBON * total_t,
            "co2e_sd_t": CO2_PER_CARBON * sd_t,
            "independent_sd_t": np.sqrt(totals["independent_kg2"]) / 1000,
            "kind": zones["kind"],
            "mapped_share": (totals["cells"].fillna(0) / whole_cells).round(6),
            "unit": unit.name,
            "share_outside": (1 - totals["inside_m2"] / totals["area_m2"]).round(6).abs(),
            "total_if_rock_t": totals["if_rock_kg"] / 1000,
            "total_if_soil_t": totals["if_soil_kg"].where(totals["if_rock_kg"].notna()) / 1000,
            "mean_q05": unit.values(totals["q05_kg"]) / totals["area_m2"],
            "mean_q95": unit.values(totals["q95_kg"]) / totals["area_m2"],
        }
    )
    table = table.join(zones.filter(["level", "parent"]))
    if not target.sums_to_tonnes:
        table[[name for name in table if name.endswith("_t")]] = np.nan
    return table


def _summary(one: MappedTarget, totals: pd.Series) -> dict[str, Any]:
    variance = totals["total_sd_kg"] ** 2 or 1
    summary = {"variance_shares": {name: totals[name] / variance for name in SOURCES}}
    measured = one.measured_inside
    if len(measured) < 2:
        return summary
    mean, se = measured.mean(), measured.std(ddof=1) / len(measured) ** 0.5
    plain = {"n": len(measured), "mean": one.unit.values(mean), "se": one.unit.values(se)}
    return summary | {"measured": plain | {"agrees": agrees_with_sites(totals, mean, se)}}


def _unmapped_zones(config: Config, table: pd.DataFrame) -> list[Notice]:
    shares = table.set_index("zone")["mapped_share"].dropna()
    if config.zones is None:
        return []
    if not shares.any():
        raise InputError(
            f"No zone of {config.zones.path} lies on the map. Check the file and its coordinate "
            "system."
        )
    short = shares[shares < _MAPPED_SHARE_WORTH_A_WARNING].sort_values(kind="stable")
    if short.empty:
        return []
    examples = ", ".join(f"{zone} {share:.0%}" for zone, share in short.head(5).items())
    return [
        caution(
            "zones_partly_mapped",
            f"{len(short)} of {len(shares)} zones are not wholly mapped ({examples}). Their "
            "totals are of the mapped part only.",
            "See mapped_share in totals.csv.",
        )
    ]


def _write_next_sites(
    draft: Draft,
    one: MappedTarget,
    evidence: Sequence[Evidence],
    sums: ZoneSums,
    whole_map: pd.Series,
    count: int,
) -> dict[str, Any]:
    """Write next_sites.csv and .gpkg, and return what all the sites together should gain."""
    reader = one.known.cells
    grid = reader.grid
    rows, columns = reader.sample(max(_CANDIDATES, 2 * count))
    _, sites = max(one.site_errors, key=lambda item: item[0])
    free = ~np.isin(rows * grid.width + columns, sites["row"] * grid.width + sites["column"])
    x, y = grid.centres(rows[free], columns[free])
    error = max(evidence, key=lambda item: item.weight).local
    proposal = error.propose(sums, 0, np.column_stack(grid.to_metres(x, y)), count)

    before_kg, after_kg = whole_map["total_sd_kg"], sd_after_sampling(whole_map, proposal.remaining)
    table = pd.DataFrame(
        {
            "rank": np.arange(len(after_kg)) + 1,
            "x": x[proposal.chosen],
            "y": y[proposal.chosen],
            "layer": one.target.name,
            "total_sd_t": after_kg / 1000,
            "gain_pct": 100 * (before_kg - after_kg) / (before_kg or 1),
        }
    )
    write_table(table, draft.path("next_sites.csv"))
    layer = table, np.asarray(shapely.points(table["x"], table["y"]))
    write_geopackage(draft.path("next_sites.gpkg"), {"next_sites": layer}, grid.crs, "Point")
    return {"n": len(table), "gain_pct": float(table["gain_pct"].max()) if len(table) else 0.0}
