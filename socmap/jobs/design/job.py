"""A stratified random sample of an area, and the files that take it to the field."""

from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any, Literal

import numpy as np
import pandas as pd
import shapely

from socmap._version import __version__
from socmap.config import Config
from socmap.engine.folder import OutputFolder
from socmap.engine.keys import paths_in
from socmap.engine.progress import Progress
from socmap.engine.raster import Raster
from socmap.engine.workspace import open_workspace
from socmap.exceptions import InputError
from socmap.io.crs import move_points
from socmap.io.sampling.gpx import write_gpx
from socmap.io.zones import write_geopackage
from socmap.jobs.design.edges import Interior
from socmap.jobs.design.field_sheet import field_sheet
from socmap.jobs.design.size import Planner, pilot_spread, stated_spread
from socmap.jobs.design.strata import SIDE, Stratification, make_strata
from socmap.jobs.outcome import Outcome
from socmap.messages import counted, padded
from socmap.monitoring.change import MIN_SITES, Detection
from socmap.monitoring.draw import CellLottery, with_reserves
from socmap.pipeline.maps import stock_intervals
from socmap.pipeline.overviews import mapped_frame, overview
from socmap.report.monitoring.design_map import save_design_map

FIELD_SHEET = "field_sheet.csv"
_STRATA_PRINTED = 20


@dataclass(frozen=True)
class DesignSettings:
    strata: Stratification
    sites: int | None = None
    reserve: float = 0.25
    edge_m: float = 0
    allocation: Literal["proportional", "optimal"] = "proportional"
    pilot: Path | None = None
    cv_pct: float | None = None
    mean: float | None = None
    precision_pct: float | None = None
    confidence: float = 0.9
    detection: Detection = field(default_factory=Detection)
    workers: int | None = None

    def __post_init__(self) -> None:
        if self.sites is None and not (self.precision_pct or self.detection.target):
            raise InputError("Give --sites, or a --precision or --target to work them out from.")
        if self.allocation == "optimal" and not self.pilot:
            raise InputError("--allocation optimal needs each stratum's spread: add a --pilot.")
        if self.pilot and (self.cv_pct or self.mean):
            raise InputError("--pilot measures the spread and the mean. Leave out --cv and --mean.")
        if self.detection.target and not (self.pilot or self.mean):
            raise InputError("--target needs the size of the stock: add --mean, or a --pilot.")


def make_design(config: Config, settings: DesignSettings, output: Path) -> Outcome:
    with OutputFolder(output, "design") as folder:
        _spare_a_design_in_use(config, folder)
        options = (settings.workers, None, config.grid.chunk, config.cache)
        with open_workspace(folder, Progress(), *options) as workspace:
            strata = make_strata(workspace, config, settings.strata)
            outcome = Outcome(warnings=workspace.results.warnings)
            interior = Interior.of(strata, settings.edge_m, settings.strata, config)
            table = interior.table(outcome.warnings)
            if settings.pilot:
                spread = pilot_spread(settings.pilot, strata, config, outcome.warnings)
            else:
                spread = stated_spread(len(strata.table), settings.cv_pct, settings.mean)
            is_optimal = settings.allocation == "optimal"
            planner = Planner(table, spread, is_optimal, settings.confidence, settings.detection)
            needed = planner.sites_needed(settings.precision_pct)
            outcome.warnings += planner.doubts() if needed else []
            total = _number_of_sites(settings, planner, needed)
            table = table.assign(sites=planner.counts(total))
            sites = _draw(interior, table, settings.reserve, config.seed)

            record = {
                "versions": {"socmap": __version__, "numpy": np.__version__},
                "seed": config.seed,
                "sites": total,
                "reserves": len(sites) - total,
                "stratified_by": str(settings.strata),
                "allocation": settings.allocation,
                "edge_m": settings.edge_m,
                "crs": strata.raster.grid.crs,
                "grid": asdict(strata.raster.grid),
                "strata": table.assign(
                    code=table.index + 1, inclusion_probability=table["sites"] / table["cells"]
                ).to_dict("records"),
                "layer": stock_intervals(config)[0].name,
                "unit": config.stock.unit,
                "wanted": {"precision_pct": settings.precision_pct, **asdict(settings.detection)},
                "sites_needed": needed,
                "expected": planner.record(total),
            }
            outcome.files = {
                "design.csv": sites,
                "strata.csv": table[["stratum", "area_ha", "sites"]],
                "strata.tif": strata.raster.path,
                FIELD_SHEET: field_sheet(sites, config, strata.raster.grid.crs),
                **_for_the_field(sites, strata.raster, folder.scratch),
                "design.json": record,
            }
            outcome.lines = _describe(record, table)
            return outcome.publish(folder)


def _spare_a_design_in_use(config: Config, folder: OutputFolder) -> None:
    for path in paths_in(config.design):
        if path.parent == folder.path.resolve() and path.exists():
            raise InputError(
                f"{path} is this configuration's `design`, which a new one would replace. Use "
                "another --output."
            )
    for path in paths_in(config.samples):
        if (
            path == (folder.path / FIELD_SHEET).resolve()
            and path.exists()
            and not folder.is_intact()
        ):
            raise InputError(
                f"{path} is this configuration's survey, and a new design would replace it and "
                "its strata. Use another --output."
            )


def _number_of_sites(
    settings: DesignSettings, planner: Planner, needed: dict[str, int | None]
) -> int:
    (least, most), cells = planner.limits, planner.table["cells"].sum()
    if settings.sites is None:
        wishes = [needed[wish] for wish in ("precision", "target") if wish in needed]
        if None in wishes:
            raise InputError(
                f"Even {most:,} sites, the most that this design can have, would not reach that "
                "--precision or --target. Ask for less."
            )
        return max(filter(None, wishes))
    if settings.sites < least:
        raise InputError(
            f"--sites {settings.sites} is too few: a standard error needs {MIN_SITES} sites in "
            f"each stratum, and there are {len(planner.table):,}. Give at least {least:,}, or use "
            "fewer strata."
        )
    if settings.sites > most:
        limit = f"the area has {cells:,} cells" if most == cells else f"the limit is {most:,}"
        raise InputError(
            f"--sites {settings.sites} is too many: {limit}. Ask for fewer sites"
            f"{', or set a finer grid.resolution' if most == cells else ''}."
        )
    return settings.sites


def _draw(interior: Interior, table: pd.DataFrame, reserve: float, seed: int) -> pd.DataFrame:
    """The rows of design.csv: the sites, then the reserves, each by stratum in drawing order."""
    raster, counts = interior.strata.raster, table["sites"].to_numpy()
    grid = raster.grid
    lottery = CellLottery(with_reserves(counts, reserve, table["cells"].to_numpy()), seed)
    for window in grid.whole.split(SIDE):
        codes = raster.read(window)
        rows, columns = inside = np.nonzero(np.isfinite(codes))
        cell = (rows + window.row) * grid.width + columns + window.column
        stratum, area_m2 = codes[inside].astype(int) - 1, grid.cell_area_m2(window)[inside]
        lottery.enter(cell, stratum, area_m2, interior.cells(window)[inside])
    drawn = lottery.drawn()
    drawn["reserve"] = (drawn["rank"] + 1 - counts[drawn["stratum"]]).clip(lower=0)
    drawn = drawn.sort_values("reserve", key=np.sign, kind="stable", ignore_index=True)
    x, y = grid.centres(*np.divmod(drawn["cell"].to_numpy(), grid.width))
    total, digits = counts.sum(), max(3, len(str(len(drawn))))
    names = [f"S{number + 1:0{digits}}" for number in range(total)]
    names += [f"R{number + 1:0{digits}}" for number in range(len(drawn) - total)]
    stratum = table["stratum"].to_numpy()[drawn["stratum"]]
    return pd.DataFrame(
        {"site": names, "x": x, "y": y, "stratum": stratum, "reserve": drawn["reserve"]}
    ).round(3)


def _for_the_field(sites: pd.DataFrame, strata: Raster, scratch: Path) -> dict[str, Path]:
    paths = {name: scratch / name for name in ("design.gpkg", "design.gpx", "design.png")}
    x, y, crs = sites["x"].to_numpy(), sites["y"].to_numpy(), strata.grid.crs
    write_geopackage(paths["design.gpkg"], {"design": (sites, shapely.points(x, y))}, crs, "Point")
    longitude, latitude = move_points(x, y, crs, "EPSG:4326")
    is_reserve = sites["reserve"] > 0
    order = sites["reserve"].map(", reserve {}".format).where(is_reserve, "")
    waypoints = pd.DataFrame({"name": sites["site"], "lon": longitude, "lat": latitude}).assign(
        desc="Stratum " + sites["stratum"] + order,
        type=np.where(is_reserve, "reserve", "site"),
    )
    write_gpx(waypoints, paths["design.gpx"])
    save_design_map(overview(strata, mapped_frame(strata)), sites, paths["design.png"])
    return paths


def _describe(record: dict[str, Any], table: pd.DataFrame) -> list[str]:
    rows = [
        [str(name)[:40], f"{area_ha:,.1f}", f"{sites:,}"]
        for name, area_ha, sites in table[["stratum", "area_ha", "sites"]].to_numpy()
    ]
    lines = padded([["stratum", "ha", "sites"], *rows[:_STRATA_PRINTED]])
    lines += [f"and {len(rows) - _STRATA_PRINTED:,} more"] if rows[_STRATA_PRINTED:] else []
    lines.append(
        f"{record['sites']:,} sites and {counted(record['reserves'], 'reserve')} on "
        f"{table['area_ha'].sum():,.1f} ha, by {record['allocation']} allocation with seed "
        f"{record['seed']}."
    )
    expected, wanted, unit = record["expected"], record["wanted"], record["unit"]
    weights = table["area_ha"] / table["area_ha"].sum()
    cv_pct = weights @ list(expected["cv_pct"].values())
    detectable = f", and to detect a change of {expected['mdd'] or 0:.3g} {unit}"
    lines.append(
        f"If {record['layer']} varies by {cv_pct:.0f} % within strata ({expected['spread_from']}), "
        f"expect the mean within ±{expected['precision_pct']:.1f} % at "
        f"{100 * expected['confidence']:g} % confidence{detectable if expected['mdd'] else ''}."
    )
    for wish, sites in record["sites_needed"].items():
        if wish == "precision":
            aim = f"A precision of ±{wanted['precision_pct']:g} %"
        else:
            how = "new sites" if wish == "target" else "revisits that differ only as replicates do"
            aim = f"A change of {wanted['target']:g} {unit}, with {how},"
        lines.append(f"{aim} needs {f'{sites:,} sites' if sites else 'more sites than fit'}.")
    crs = record["crs"] if len(record["crs"]) < 40 else "that of design.json"
    lines.append(
        f"Fill in a copy of {FIELD_SHEET}, give it as `samples` with `crs` {crs}, and declare "
        "`design: {strata: strata.csv}`."
    )
    return lines
