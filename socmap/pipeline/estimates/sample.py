"""A survey as a stratified random sample: its estimates, and what weakens them."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd
import shapely

from socmap.arrays import FloatArray, IntArray
from socmap.config import Config
from socmap.engine.raster import Raster
from socmap.io.sampling.composites import composite_shapes, has_composites
from socmap.messages import counted, some_of
from socmap.monitoring.accounting import T_HA_PER_KG_M2
from socmap.monitoring.densities import is_estimated
from socmap.monitoring.profile_ends import unknown_ends_warning
from socmap.monitoring.stratified import Estimate, StratifiedMean, can_estimate, stratified_mean
from socmap.notices import Notice, caution, note
from socmap.pipeline.estimates.strata import Strata, composite_strata, declared_strata
from socmap.pipeline.maps import stock_intervals, stock_unit
from socmap.soil.stocks import measured_stock
from socmap.soil.survey import Survey

COLUMNS = ["layer", "estimator", "n", "df", "mean", "mean_sd", "total_t", "total_sd_t"]
_FEW_DEGREES = 4


def gives_estimates(config: Config) -> bool:
    """Whether the sites stand for known areas: by a declared design, or as composites."""
    return bool(config.design) or has_composites(config.samples)


@dataclass(frozen=True)
class StratifiedSample:
    strata: Strata
    sites: pd.Series
    stratum: IntArray
    areas_ha: FloatArray | None
    """Of each site's polygon, if the samples are composites."""
    measured: dict[str, FloatArray]
    """Each site's stock in kg/m², for the layers that allow an estimate."""
    lost: dict[str, int]
    warnings: list[Notice]

    @classmethod
    def declared(cls, config: Config, survey: Survey, area: Raster | None = None) -> Self:
        source = config.model or config.samples[0].path
        shapes = composite_shapes(config.samples, survey)
        areas_ha = None if shapes is None else shapely.area(shapes) / 10_000
        if config.design:
            strata = declared_strata(config, area)
        else:
            strata = composite_strata(survey.sites.assign(area_ha=areas_ha), source)
        stratum = strata.of_sites(survey.sites, survey.crs, source)
        strata.refuse_empty(stratum, "usable site")
        measured, lost, warnings = {}, {}, list(strata.warnings)
        if areas_ha is not None:
            problem = (
                f"The samples are composites of {counted(len(areas_ha), 'polygon')}, "
                f"{areas_ha.sum():,.1f} ha in all. The estimates weight them by area; a map takes "
                "each as one site inside its polygon."
            )
            warnings.append(note("composites", problem, "For their total, use estimates.csv."))
        for layer in stock_intervals(config):
            stock = measured_stock(
                survey.horizons, survey.sites, *layer.interval_m, config.depth.measured_by
            )
            found = weaknesses(strata, stock, stratum)
            found += unknown_ends_warning(survey.sites, layer.interval_m[1])
            if can_estimate(stock, stratum, len(strata.names)):
                measured[layer.name] = stock
                lost[layer.name] = lost_sites(strata, stock, stratum, survey.facts["sites_read"])
                found += loss_warning(lost[layer.name])
            warnings += [one.about(layer.name) for one in found]
        if is_estimated(survey.samples).any():
            warnings.append(
                caution(
                    "estimate_rests_on_density",
                    "The stratified estimate uses estimated bulk densities, whose bias is not in "
                    "its standard error.",
                    "Measure density at every site.",
                )
            )
        return cls(strata, survey.sites["site"], stratum, areas_ha, measured, lost, warnings)

    def estimates(self) -> dict[str, dict[str, Estimate]]:
        """By layer and estimator."""
        return {layer: {"design": self._mean(layer).estimate} for layer in self.measured}

    def _mean(self, layer: str) -> StratifiedMean:
        stocks = self.measured[layer]
        return stratified_mean(stocks, self.stratum, self.strata.areas_ha, self.areas_ha)

    def record(
        self, estimates: dict[str, dict[str, Estimate]], config: Config
    ) -> tuple[pd.DataFrame, dict[str, Any]]:
        """estimates.csv, and the section `design` of summary.json."""
        factor, to_tonnes = stock_unit(config).factor, T_HA_PER_KG_M2 * self.strata.area_ha
        layers: dict[str, Any] = {}
        rows = []
        for layer, found in estimates.items():
            parts = self._mean(layer)
            strata = self.strata.table[["stratum", "area_ha"]].assign(
                n=parts.counts, mean=factor * parts.means, sd=factor * np.sqrt(parts.variances)
            )
            layers[layer] = {"lost": self.lost[layer], "strata": strata.to_dict("records")}
            for estimator, one in found.items():
                figures = layers[layer][estimator] = {
                    "n": one.n,
                    "df": one.df,
                    "mean": factor * one.mean,
                    "mean_sd": factor * one.se,
                    "total_t": to_tonnes * one.mean,
                    "total_sd_t": to_tonnes * one.se,
                    "total_q05_t": to_tonnes * (one.mean - one.margin()),
                    "total_q95_t": to_tonnes * (one.mean + one.margin()),
                }
                rows.append({"layer": layer, "estimator": estimator, **figures})
        summary = {"area_ha": self.strata.area_ha, "unit": config.stock.unit, "layers": layers}
        summary["composites"] = self.areas_ha is not None
        return pd.DataFrame(rows, columns=COLUMNS), summary


def lost_sites(
    strata: Strata, values: FloatArray, stratum: IntArray, sites_read: int, has_plan: bool = True
) -> int:
    """Against the plan if the table has one, so that a reserve makes up for a site."""
    counts = np.bincount(stratum[np.isfinite(values)], minlength=len(strata.names))
    if has_plan and strata.table["sites"].notna().all():
        return int((strata.table["sites"] - counts).clip(lower=0).sum())
    return int(sites_read - counts.sum())


def loss_warning(lost: int) -> list[Notice]:
    problem = (
        f"{counted(lost, 'site')} of the design gave no value. The stratified estimate takes "
        "them to be like the others of their strata."
    )
    remedy = "Check that they were not the stony or wet ones, and replace them with reserves."
    return [caution("sites_lost", problem, remedy)] if lost else []


def weaknesses(strata: Strata, values: FloatArray, stratum: IntArray) -> list[Notice]:
    """Why these values give no stratified mean, or a doubtful standard error."""
    names = strata.table["stratum"]
    if not can_estimate(values, stratum, len(names)):
        empty = names.drop(stratum[np.isfinite(values)])
        why = f"no site in {some_of(empty)}" if len(empty) else "only one site"
        return [
            caution(
                "no_stratified_estimate",
                f"there is no stratified estimate, as {why} gives a value.",
                "Sample more sites through these depths, or change stock.intervals.",
            )
        ]
    parts, found = stratified_mean(values, stratum, strata.areas_ha), []
    merged = [" + ".join(group) for _, group in names.groupby(parts.groups) if len(group) > 1]
    if merged:
        found.append(
            caution(
                "strata_merged",
                "a stratum with one site is merged, for the standard error only, with the one "
                f"listed before it (the first, with the next): {some_of(merged)}.",
                f"List alike strata together in {strata.path.name}, or add a site.",
            )
        )
    if parts.effective_df < min(_FEW_DEGREES, parts.estimate.df / 3):
        thin = parts.variance_terms.argmax()
        found.append(
            note(
                "stratum_holds_the_error",
                f"the stratum {names[thin]}, with {counted(parts.counts[thin], 'site')}, holds so "
                f"much of the error that it rests on about {parts.effective_df:.0f} degrees of "
                f"freedom, not {parts.estimate.df}. The interval is likely to be too narrow.",
                "Add sites there.",
            )
        )
    return found
