"""The change in stock over two or more campaigns."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any, Literal

import numpy as np
import pandas as pd

from socmap._version import __version__
from socmap.arrays import FloatArray
from socmap.engine.folder import OutputFolder
from socmap.engine.keys import paths_in
from socmap.exceptions import InputError
from socmap.jobs.change.dates import (
    DAYS_PER_YEAR,
    Calendar,
    ambiguous_dates,
    controls_out_of_step,
    date_range,
    refuse_wrong_order,
)
from socmap.jobs.change.doubts import layer_warnings, left_out, puts_all_in_doubt, survey_warnings
from socmap.jobs.change.groups import find_groups
from socmap.jobs.change.inputs import read_side
from socmap.jobs.change.laboratories import KINDS, lab_error, laboratory_warnings, names_in
from socmap.jobs.change.layer import LayerChange, Study
from socmap.jobs.change.lines import describe
from socmap.jobs.change.maps import add_change_maps
from socmap.jobs.change.pairing import Comparison, pair_sites
from socmap.jobs.change.stratified import stratified_change
from socmap.jobs.change.zones import Zone
from socmap.jobs.outcome import Outcome
from socmap.messages import some_of
from socmap.monitoring.accounting import T_HA_PER_KG_M2, Accounting
from socmap.monitoring.change import Detection, main_figures
from socmap.monitoring.cores import Interpolation, MassBasis
from socmap.monitoring.layer_stocks import layer_stocks
from socmap.monitoring.reference_mass import Rule, heaviest
from socmap.notices import Notice, caution, note
from socmap.pipeline.maps import stock_intervals, stock_unit
from socmap.report.monitoring.change_page import save_change_page
from socmap.report.monitoring.figures import change_figure
from socmap.report.monitoring.trace_sheets import Samples
from socmap.report.monitoring.workbook import save_workbook
from socmap.soil.density import ROCK_DENSITY_G_CM3


@dataclass(frozen=True)
class ChangeSettings:
    paired: bool | None = None
    by: tuple[str, ...] = ()
    reference_mass: Rule | Literal["heaviest"] | float = "auto"
    """A number is in t/ha."""
    mass_basis: MassBasis = "fine_earth"
    interpolation: Interpolation = "spline"
    lab_error_pct: float | None = None
    detection: Detection = field(default_factory=Detection)
    correlation: float | None = None
    workers: int | None = None
    control: tuple[Path, ...] = ()
    accounting: Accounting = field(default_factory=Accounting)


def compare_surveys(surveys: Sequence[Path], settings: ChangeSettings, output: Path) -> Outcome:
    """`surveys` are in order of time."""
    outcome = Outcome()
    study = _read_study(surveys, settings, outcome.warnings)
    sides, unit = study.comparisons[0].sides, study.comparisons[0].sides[0].config.stock.unit
    wanted = {one.name: one.interval_m for side in sides for one in stock_intervals(side.config)}
    is_in_doubt = any(map(puts_all_in_doubt, outcome.warnings))
    layers, records = [], {}
    for name, interval_m in wanted.items():
        layer = _layer(study, settings, name, interval_m, len(wanted))
        record = records[name] = layer.work_out()
        record["in_doubt"] = is_in_doubt or any(map(puts_all_in_doubt, layer.warnings))
        outcome.warnings += [one.about(name) for one in layer.warnings]
        outcome.lines += describe(name, record, unit, study.resurvey.paired, settings.detection)
        layers.append(layer)

    changes = pd.DataFrame([row for layer in layers for row in layer.rows])
    runs = [side.run for side in (sides[0], sides[-1]) if side.run]
    if len(runs) < 2 and not changes["n"].any():
        depths = (f"{100 * side.survey.sites['sampled_to_m'].median():g}" for side in sides)
        raise InputError(
            f"No site was sampled through {some_of(records)} in every survey, which mostly reach "
            f"{' and '.join(depths)} cm. Set `stock.intervals` within them."
        )
    summary = _summary(study, settings, layers, records)
    outcome.files = {
        "change.json": summary,
        "change.csv": _with_flat_shares(changes),
        "change_sites.csv": pd.concat([layer.site_table() for layer in layers]),
        "change.png": change_figure(changes, unit, settings.detection.alpha),
    }
    inputs = [*surveys, *settings.control, *paths_in([side.config.samples for side in sides])]
    with OutputFolder(output, "change", inputs) as folder:
        if len(runs) == 2:
            summary["maps"] = add_change_maps(
                runs, study.resurvey.paired, settings.correlation, settings.workers, folder, outcome
            )
        page = outcome.files["change.html"] = folder.scratch / "change.html"
        save_change_page(page, summary, outcome.warnings, sides[0].config.title)
        book = outcome.files["change.xlsx"] = folder.scratch / "change.xlsx"
        _save_workbook(book, study, layers, summary, outcome.warnings)
        return outcome.publish(folder)


def _read_study(surveys: Sequence[Path], settings: ChangeSettings, warnings: list[Notice]) -> Study:
    if len(surveys) < 2:
        raise InputError("A change needs two or more surveys. Give them in order of time.")
    if settings.control and len(settings.control) != len(surveys):
        raise InputError(
            f"There are {len(surveys)} surveys of the project and {len(settings.control)} of the "
            "controls. Give the project's first, then --control with one for each campaign."
        )
    by = [name for name in settings.by if name not in ("land_use", "soil", "zone")]
    sides = {"project": [read_side(path, by) for path in surveys]}
    if settings.control:
        sides["control"] = [read_side(path, ()) for path in settings.control]
    has_design = any(side.config.design for side in sides["project"])
    comparisons = [
        pair_sites(role, own, settings.paired, settings.mass_basis, has_design)
        for role, own in sides.items()
    ]
    for one in comparisons:
        refuse_wrong_order(one.sides, one.resurvey)
        own_warnings = survey_warnings(one) + laboratory_warnings(one.sides, settings.lab_error_pct)
        warnings += _labelled(one.role, own_warnings)
    project = comparisons[0]
    warnings += ambiguous_dates(project.sides)
    warnings += controls_out_of_step(project.sides, comparisons[-1].sides)
    calendar = Calendar.of(project.sides, project.resurvey, settings.accounting.years)
    warnings += calendar.check(
        project.sides, project.resurvey.whole.weights(project.resurvey.sizes)
    )
    groups = find_groups(project, by, warnings)
    stratified = stratified_change(comparisons, warnings)
    study = Study(
        comparisons,
        groups,
        stratified,
        Zone.all_of(stratified, groups) if stratified else {},
        calendar,
        settings.detection,
        settings.accounting.probability,
        lab_error(comparisons, settings.lab_error_pct),
        stock_unit(project.sides[0].config).factor,
    )
    warnings += _unused_options(settings, study)
    return study


def _layer(
    study: Study, settings: ChangeSettings, name: str, interval_m: tuple[float, float], layers: int
) -> LayerChange:
    reference = _reference(settings, study.comparisons, interval_m, layers)
    stocks, warnings = {}, []
    for one in study.comparisons:
        found = layer_stocks(one.resurvey, interval_m, reference, settings.interpolation)
        stocks[one.role] = found.times(study.per_kg_m2)
        warnings += _labelled(one.role, list(layer_warnings(one.resurvey, found)))
    return LayerChange(study, name, stocks, warnings=warnings)


def _reference(
    settings: ChangeSettings,
    comparisons: Sequence[Comparison],
    interval_m: tuple[float, float],
    layers: int,
) -> Rule | FloatArray:
    rule = settings.reference_mass
    if rule == "heaviest":
        return np.fmax.reduce([heaviest(one.resurvey, interval_m) for one in comparisons])
    if isinstance(rule, str):
        return rule
    if layers > 1 or interval_m[0]:
        raise InputError(
            f"--reference-mass {rule:g} is the mass of one layer from the surface down. Give the "
            "surveys one such interval, as in `stock: {intervals: [0, 30]}`."
        )
    density_g_cm3 = rule / T_HA_PER_KG_M2 / interval_m[1] / 1000
    if not 0.05 <= density_g_cm3 <= ROCK_DENSITY_G_CM3:
        raise InputError(
            f"--reference-mass {rule:g} means a density of {density_g_cm3:.2g} g/cm³ to "
            f"{100 * interval_m[1]:g} cm, which no soil has. Give it in t/ha."
        )
    return np.array([0, rule / T_HA_PER_KG_M2])


def _summary(
    study: Study,
    settings: ChangeSettings,
    layers: Sequence[LayerChange],
    records: Mapping[str, dict[str, Any]],
) -> dict[str, Any]:
    project, first = study.comparisons[0], next(iter(records.values()))
    main = main_figures(first, first["leading_basis"])
    sides = [(one.role, side) for one in study.comparisons for side in one.sides]
    return {
        "version": __version__,
        "unit": project.sides[0].config.stock.unit,
        "paired": project.resurvey.paired,
        **asdict(settings.detection),
        "probability": study.probability,
        "years": main["years"],
        "area_ha": main.get("area_ha", study.stratified and study.stratified.strata.area_ha),
        "reference_mass": settings.reference_mass,
        "mass_basis": settings.mass_basis,
        "interpolation": settings.interpolation,
        "lab_error_pct": settings.lab_error_pct,
        "composites": project.resurvey.is_composite,
        "campaigns": [
            {"role": role, "path": side.path, "dates": date_range(side)}
            | {
                "sites": len(side.survey.sites),
                "year": side.survey.sites["day"].median() / DAYS_PER_YEAR,
            }
            | {kind: names_in(side, kind) for kind in KINDS}
            for role, side in sides
        ],
        "layers": records,
        "unmatched": project.unmatched,
        "replaced": [pair for one in study.comparisons for pair in one.replaced],
        "left_out": [
            entry
            for one in study.comparisons
            for entry in left_out(one, {layer.name: layer.stocks[one.role] for layer in layers})
        ],
        "inputs": {file: sha for _, side in sides for file, sha in side.checksums().items()},
    }


def _with_flat_shares(changes: pd.DataFrame) -> pd.DataFrame:
    shares = pd.DataFrame([found or {} for found in changes["variance_shares"]])
    shares = shares.reindex(columns=["sampling", "increments", "laboratory"])
    return changes.drop(columns="variance_shares").join(shares.add_prefix("variance_share_"))


def _save_workbook(
    path: Path,
    study: Study,
    layers: Sequence[LayerChange],
    summary: Mapping[str, Any],
    warnings: Sequence[Notice],
) -> None:
    samples = [
        Samples(f"{one.role} {one.resurvey.name(campaign)}", side.records, side.survey)
        for one in study.comparisons
        for campaign, side in enumerate(one.sides)
    ]
    is_declared = study.stratified and study.stratified.is_declared
    save_workbook(
        path,
        summary,
        warnings,
        study.per_kg_m2,
        strata=study.stratified.strata.table if study.stratified and is_declared else None,
        samples=samples,
        resurveys={one.role: one.resurvey for one in study.comparisons},
        stocks={layer.name: layer.stocks for layer in layers},
        entries=[entry for layer in layers for entry in layer.entries],
    )


def _labelled(role: str, notices: list[Notice]) -> list[Notice]:
    return notices if role == "project" else [one.about("Controls") for one in notices]


def _unused_options(settings: ChangeSettings, study: Study) -> list[Notice]:
    found, sides = [], study.comparisons[0].sides
    if absent := set(settings.by) - {grouping for grouping, _ in study.groups}:
        problem = f"No site has a {some_of(sorted(absent))} to be grouped by."
        found.append(caution("nothing_to_group_by", problem, "Check --by."))
    if settings.correlation is not None and not (sides[0].run and sides[-1].run):
        problem = "--correlation is unused: a change map needs two run folders."
        found.append(note("option_unused", problem, "Leave it out."))
    if settings.accounting != Accounting() and not study.stratified:
        problem = "--years and --probability give no tonnes: those need a stratified random sample."
        found.append(note("option_unused", problem, "If the sites are one, declare its `design`."))
    return found
