"""Where the error of a survey's measured stocks comes from."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from socmap.config import Config
from socmap.engine.folder import OutputFolder
from socmap.engine.keys import paths_in
from socmap.exceptions import InputError
from socmap.io.survey.read import read_survey
from socmap.jobs.outcome import Outcome, without_borrowed_spread
from socmap.jobs.site_labels import column_labels
from socmap.messages import padded
from socmap.monitoring.budget import BUILT_IN_SCALES, SOURCES, Precision, layer_budget
from socmap.monitoring.densities import is_estimated, is_stand_in
from socmap.notices import Notice, caution, note
from socmap.pipeline.maps import stock_intervals, stock_unit
from socmap.report.monitoring.figures import budget_figure
from socmap.soil.survey import Survey

TOP_HORIZON = "top_horizon"


def make_budget(
    config: Config, scales: Sequence[str], precision: Precision, output: Path
) -> Outcome:
    if not config.samples:
        raise InputError("A budget needs a survey: add `samples` to the configuration.")
    if taken := set(scales) & {"site", *BUILT_IN_SCALES}:
        raise InputError(f"--scale {min(taken)}: the budget has that scale already. Leave it out.")
    survey = read_survey(config.samples, config.surface.depth, scales)
    if is_stand_in(survey.samples).any():
        raise InputError(
            f"{config.samples[0].path}: ready-made stocks cannot be split into the measurements "
            "behind them. Give `columns.soc` and `columns.bulk_density` for a budget."
        )
    outcome = Outcome(warnings=without_borrowed_spread(survey.warnings) + _blind_spots(survey))
    units = _nested_units(survey, scales, outcome.warnings)
    per_kg_m2 = stock_unit(config).factor

    intervals: dict[str, tuple[float, float] | None] = {
        layer.name: layer.interval_m for layer in stock_intervals(config)
    }
    if survey.horizons.query("top_m == 0")["bottom_m"].nunique() > 1:
        intervals[TOP_HORIZON] = None
    layers, notes = {}, []
    for layer, interval_m in intervals.items():
        records, reasons = layer_budget(
            survey.samples, survey.horizons, survey.sites, interval_m, units, precision, config.seed
        )
        notes += [reason.about(layer) for reason in reasons]
        for record in records:
            record.update({key: record[key] * per_kg_m2 for key in ("mean_stock", "sd")})
        if records:
            layers[layer] = records
            outcome.lines += _describe(layer, records, config.stock.unit)
    if not layers:
        raise InputError(
            f"{config.samples[0].path} allows no budget. {' '.join(one.problem for one in notes)} "
            "Check `stock.intervals` against the sampled depths, or give `samples.soc_rmse`."
        )
    outcome.warnings += notes
    rows = [{"layer": layer, **record} for layer, found in layers.items() for record in found]
    by_scale = {layer: {r["scale"]: r for r in found} for layer, found in layers.items()}
    outcome.files = {
        "budget.json": {"unit": config.stock.unit, "layers": by_scale},
        "budget.csv": pd.json_normalize(rows).rename(
            columns=lambda name: name.replace("shares.", "share_")
        ),
        "budget.png": budget_figure(layers),
    }
    with OutputFolder(output, "budget", paths_in(config.samples)) as folder:
        return outcome.publish(folder)


def _blind_spots(survey: Survey) -> list[Notice]:
    found = []
    if not survey.samples["soc_rmse_pct"].any():
        found.append(
            note(
                "no_lab_error",
                "The budget has no `sample` scale, as the laboratory's error is not given.",
                "Set `samples.soc_rmse`.",
            )
        )
    if (estimated := is_estimated(survey.samples).mean()) > 0:
        found.append(
            caution(
                "density_estimated",
                f"{estimated:.1%} of the densities are estimated from carbon. The estimates' "
                "error is added to density at every scale; their link with concentration is "
                "the equation's.",
                "Measure densities to test them.",
            )
        )
    return found


def _nested_units(survey: Survey, scales: Sequence[str], warnings: list[Notice]) -> dict[str, Any]:
    """A unit is known by its own label and all the wider ones: each farm may have a plot 1."""
    labels = pd.DataFrame({name: column_labels(survey, name, warnings) for name in scales})
    units = {}
    for index, name in enumerate(labels):
        number = labels.groupby(list(labels)[index:], dropna=False).ngroup()
        units[name] = number.where(labels[name].notna())
        if missing := labels[name].isna().sum():
            warnings.append(
                note(
                    "sites_without_scale",
                    f"{missing} sites have no {name} and are left out of that scale.",
                    "Fill in that column.",
                )
            )
    for finer, wider in zip(units, list(units)[1:], strict=False):
        if labels[finer].nunique() < labels[wider].nunique() == units[finer].nunique():
            raise InputError(
                f"--scale {finer} comes before {wider}, but each {wider} lies in one {finer}. "
                "Give the scales from the finest to the widest."
            )
    return units


def _describe(layer: str, records: list[dict[str, Any]], unit: str) -> list[str]:
    first = records[0]
    rows = [["", "scale", "CV %", "Monte Carlo", *(f"{n} %" for n in (*SOURCES, "covariances"))]]
    for record in records:
        own = [100 * record["shares"][source] for source in SOURCES]
        numbers = [record["cv_pct"], record["cv_pct_monte_carlo"], *own]
        numbers.append(100 * sum(record["shares"].values()) - sum(own))
        rows.append(["", record["scale"], *(f"{number:.1f}" for number in numbers)])
    lines = [f"{layer}: mean {first['mean_stock']:.3g} {unit} at {first['sites']} sites"]
    lines += padded(rows, labels=2)
    if first["improve"]:
        lines.append(
            f"  Most worth improving: {first['improve']}. At the {first['scale']} scale, halving "
            f"its sd takes the stock's CV from {first['cv_pct']:.1f} to "
            f"{first['cv_pct_if_improved']:.1f} %."
        )
    return [*lines, ""]
