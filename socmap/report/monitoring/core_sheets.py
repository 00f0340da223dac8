"""The workbook's sheets that go from each horizon to each site's stocks."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd
from openpyxl import Workbook

from socmap.io.sampling.sheets import Formula, Sheet
from socmap.monitoring.cores import Core, Cut, MassBasis
from socmap.monitoring.layer_stocks import BASES, LayerStocks, Stocks
from socmap.monitoring.resurvey import Resurvey
from socmap.soil.density import ORGANIC_MATTER_PER_CARBON

_HORIZONS = {
    **{"Survey": 18, "Site": 12, "Top, m": 8, "Bottom, m": 8, "Carbon, %": 9},
    **{"Density, g/cm³": 9, "Stones, share of volume": 10, "Carbon, kg/m³": 10},
    **{"Soil, kg/m²": 11, "Carbon, kg/m²": 10, "Soil down to its bottom, kg/m²": 12},
    **{"Carbon down to its bottom, kg/m²": 12, "From the rows": 40},
}
_STOCKS = {
    **{"Layer": 15, "Survey": 18, "Site": 12, "Stock at fixed depth": 12, "The same by socmap": 12},
    **{"Own soil to the layer's bottom, kg/m²": 16, "Reference mass at top, kg/m²": 13},
    **{"Reference mass at bottom, kg/m²": 14, "Stock on equivalent mass": 12},
    "The same, by socmap": 12,
}
_CUTS = {
    **{"Layer": 15, "Survey": 18, "Site": 12, "Cut by": 12, "At": 10, "Boundary above": 10},
    **{"Boundary below": 10, "Carbon down to the one above": 12},
    **{"Carbon between them": 10, "Share of the way": 10, "Spline's slope above": 12},
    **{"Spline's slope below": 12, "Carbon down to the cut, kg/m²": 12},
}
_HERMITE = "I#*J#^2*(3-2*J#)+(G#-F#)*J#*(1-J#)*(K#*(1-J#)-L#*J#)"
_AXES = {"fixed_depth": ("depth, m", "D"), "equivalent_mass": ("mass, kg/m²", "K")}
STOCK_COLUMNS = {"fixed_depth": "D", "equivalent_mass": "I"}
_MEASURED = ["top_m", "bottom_m", "soc_pct", "bulk_density_g_cm3", "stones_volume_fraction"]


@dataclass(frozen=True)
class _Profile:
    """A site's horizons, which stand from `first_row` on."""

    survey: str
    site: str
    first_row: int
    depths_m: list[list[float]]

    def down_to(self, boundary: int, column: str) -> str:
        return f"Horizons!{column}{self.first_row + boundary - 1}" if boundary else "0"


class CoreSheets:
    def __init__(
        self,
        book: Workbook,
        resurveys: Mapping[str, Resurvey],
        records: Mapping[str, pd.DataFrame],
        mass_basis: MassBasis,
        unit_cell: str,
    ) -> None:
        """`records` are those of each survey's samples, by its name."""
        self._stocks, self._cuts = Sheet(book, "Stocks", _STOCKS), Sheet(book, "Cuts", _CUTS)
        self._horizons = Sheet(book, "Horizons", _HORIZONS)
        self._unit_cell, self._resurveys = unit_cell, resurveys
        self._soil_per_m = "1000*{0}F{1}*(1-{0}G{1})"
        if mass_basis == "mineral":
            self._soil_per_m = f"MAX(0,{self._soil_per_m}-{ORGANIC_MATTER_PER_CARBON}*{{0}}H{{1}})"
        self._profiles = {
            role: list(self._add_surveys(role, resurvey, records))
            for role, resurvey in resurveys.items()
        }

    def add_layer(self, layer: str, stocks: Mapping[str, LayerStocks]) -> dict[str, dict[int, int]]:
        """By role and row of its resurvey, the row in Stocks."""
        return {
            role: {
                row: self._add_stock(layer, self._profiles[role][row], stocks[role], row)
                for row in np.flatnonzero(resurvey.is_compared).tolist()
            }
            for role, resurvey in self._resurveys.items()
        }

    def _add_surveys(
        self, role: str, resurvey: Resurvey, records: Mapping[str, pd.DataFrame]
    ) -> Iterator[_Profile]:
        for campaign, horizons in enumerate(resurvey.horizons):
            survey = f"{role} {resurvey.name(campaign)}"
            rows_of, samples_of = (t.groupby("site").indices for t in (horizons, records[survey]))
            table = horizons.fillna({"stones_volume_fraction": 0})[
                [*_MEASURED, "cv_kg_m3"]
            ].to_numpy()
            samples = records[survey][["top_m", "bottom_m", "file", "row"]].to_numpy()
            for row in np.flatnonzero(resurvey.campaign == campaign).tolist():
                site = resurvey.sites["site"].iloc[row]
                own = table[rows_of.get(site, [])]
                profile = _Profile(survey, site, self._horizons.last_row + 1, own[:, :2].tolist())
                self._add_horizons(
                    profile, own, resurvey.cores[row], samples[samples_of.get(site, [])]
                )
                yield profile

    def _add_horizons(
        self, profile: _Profile, horizons: np.ndarray, core: Core, samples: np.ndarray
    ) -> None:
        for index, (*measured, cv) in enumerate(horizons):
            top_m, bottom_m, soc_pct, density, stones = measured
            # With replicates, the mean of the products is not the product of the means.
            is_product = np.isclose(cv, 10 * soc_pct * density * (1 - stones), 1e-9)
            carbon = Formula("10*E#*F#*(1-G#)") if is_product else cv
            sums: list[Formula | None] = [None] * 4
            if index < len(core.depth_m) - 1:
                sums[1::2] = Formula("H#*(D#-C#)"), Formula(f"{profile.down_to(index, 'L')}+J#")
                if np.isfinite(core.mass_kg_m2[index + 1]):
                    soil = Formula(f"{self._soil_per_m.format('', '#')}*(D#-C#)")
                    sums[::2] = soil, Formula(f"{profile.down_to(index, 'K')}+I#")
            sources = "; ".join(
                f"{file}, row {row}"
                for top, bottom, file, row in samples
                if min(bottom, bottom_m) - max(top, top_m) > 1e-9
            )
            self._horizons.add(profile.survey, profile.site, *measured, carbon, *sums, sources)

    def _add_stock(self, layer: str, profile: _Profile, stocks: LayerStocks, row: int) -> int:
        fixed, equivalent = (stocks.by_basis[basis] for basis in BASES)
        cells: list[object] = [layer, profile.survey, profile.site]
        if fixed.cuts[row]:
            cells += self._between_cuts(layer, profile, "fixed_depth", fixed, row)
        elif np.isfinite(fixed.values[row]):
            carbon = _between_depths(profile, "{0}H{1}", *stocks.interval_m)
            cells += [Formula(f"{self._unit_cell}*({carbon})"), fixed.values[row]]
        if equivalent.cuts[row]:
            cells.append(
                Formula(_between_depths(profile, self._soil_per_m, 0, stocks.interval_m[1]))
            )
            cells += stocks.reference_kg_m2[row].tolist()
            cells += self._between_cuts(layer, profile, "equivalent_mass", equivalent, row)
        return self._stocks.add(*cells)

    def _between_cuts(
        self, layer: str, profile: _Profile, basis: str, stocks: Stocks, row: int
    ) -> list[object]:
        cuts = stocks.cuts[row]
        assert cuts
        references = (Formula(f"Stocks!{column}{self._stocks.last_row + 1}") for column in "GH")
        upper, lower = (
            self._carbon_above(layer, profile, basis, cut, cut.at if basis == "fixed_depth" else at)
            for cut, at in zip(cuts, references, strict=True)
        )
        return [Formula(f"{self._unit_cell}*({lower}-{upper})"), stocks.values[row]]

    def _carbon_above(self, layer: str, profile: _Profile, basis: str, cut: Cut, at: object) -> str:
        """The cell that holds it."""
        upper, lower = cut.boundaries
        above = profile.down_to(upper, "L")
        if upper == lower:
            return above
        axis, column = _AXES[basis]
        formulas = [profile.down_to(upper, column), profile.down_to(lower, column), above]
        formulas += [f"{profile.down_to(lower, 'L')}-H#", "(E#-F#)/(G#-F#)"]
        carbon = Formula(f"H#+MEDIAN(0,I#,{_HERMITE})" if cut.slopes else "H#+I#*J#")
        labels = layer, profile.survey, profile.site, axis
        slopes = cut.slopes or (None, None)
        return f"Cuts!M{self._cuts.add(*labels, at, *map(Formula, formulas), *slopes, carbon)}"


def _between_depths(profile: _Profile, per_m: str, top_m: float, bottom_m: float) -> str:
    """A sum of `per_m` × thickness, in which `{0}` is the sheet and `{1}` a horizon's row."""
    thickness = f"(MIN({{0}}D{{1}},{bottom_m:.12g})-MAX({{0}}C{{1}},{top_m:.12g}))"
    parts = [
        f"{per_m}*{thickness}".format("Horizons!", row)
        for row, (top, bottom) in enumerate(profile.depths_m, profile.first_row)
        if min(bottom, bottom_m) > max(top, top_m)
    ]
    return "+".join(parts) or "0"
