"""change.xlsx: a change worked out again in formulas, beside socmap's own figures."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from openpyxl import Workbook

from socmap.io.sampling.sheets import Formula, Sheet
from socmap.monitoring.accounting import Account, Term
from socmap.monitoring.change import MOST_DEGREES
from socmap.monitoring.layer_stocks import LayerStocks
from socmap.monitoring.resurvey import Resurvey
from socmap.notices import Notice
from socmap.report.monitoring.core_sheets import STOCK_COLUMNS, CoreSheets
from socmap.report.monitoring.trace_sheets import Samples, add_trace_sheets
from socmap.report.wording import name_of, unit

_RESULT = {
    **{"Layer": 15, "Basis": 16, "Figure": 44, "By formula": 14, "By socmap": 14, "Of": 36},
    "Follows": 44,
}
_STRATA = {
    **{"Layer": 15, "Basis": 16, "Sample": 50, "Stratum": 18, "Weight W": 10, "Sites n": 8},
    **{"Mean": 11, "Variance s²": 11, "W × mean": 11, "W² s² / n": 11, "Degrees of freedom": 10},
    **{"Area, ha": 10, "n, for sites of unequal size": 12},
}
_SITES = {
    **{"Layer": 15, "Basis": 16, "Sample": 50, "Stratum": 18, "Site": 12, "Value": 12},
    "Size: a composite's hectares, or 1": 16,
}
_PROBABILITY, _YEARS, _PER_KG_M2 = (f"Inputs!B{row}" for row in range(2, 5))
_NOTES = (
    "The figures go from Samples through Horizons, Cuts, Stocks, Sites and Strata to Result. "
    "Formulas are worked out when editing is enabled.",
    "Horizons are the samples after socmap's checks. Where replicates were averaged, carbon in "
    "kg/m³ is the mean of their products, and stands as a number.",
    "Cuts are the places where a layer ends inside an increment. A spline's slopes are of "
    "cumulative carbon: natural for `cubic`, monotone for `spline`.",
    "Reference masses, slopes, years, zones' areas and the variances that all sites share stand as "
    "numbers. socmap's manual says how they are found.",
    "A stratum with one site shares the variance of the one listed before it, or the first that of "
    "the next.",
    "Equation numbers are those of Verra's VM0042, version 2.2. No compliance with it is claimed.",
)


@dataclass(frozen=True)
class Entry:
    """One result, with its `figures` as in change.json."""

    layer: str
    basis: str
    title: str
    account: Account
    figures: Mapping[str, Any]


def save_workbook(
    path: Path,
    summary: Mapping[str, Any],
    warnings: Sequence[Notice],
    per_kg_m2: float,
    *,
    strata: pd.DataFrame | None,
    samples: Sequence[Samples],
    resurveys: Mapping[str, Resurvey],
    stocks: Mapping[str, Mapping[str, LayerStocks]],
    entries: Sequence[Entry],
) -> None:
    """`summary` as in change.json. `stocks` are by layer and role, in the unit of the results."""
    book = Workbook()
    book.remove(book.worksheets[0])
    writer = _Writer(book, summary, per_kg_m2, strata, resurveys)
    records = {one.name: one.records for one in samples}
    cores = CoreSheets(book, resurveys, records, summary["mass_basis"], _PER_KG_M2)
    rows = {layer: cores.add_layer(layer, by_role) for layer, by_role in stocks.items()}
    for layer in stocks:
        leading = summary["layers"][layer]["leading_basis"]
        own = [entry for entry in entries if entry.layer == layer]
        for entry in sorted(own, key=lambda e: (e.basis != leading, "change_t" not in e.figures)):
            writer.add(entry, rows[layer])
    add_trace_sheets(book, samples, summary, warnings)
    book.save(path)


class _Writer:
    def __init__(
        self,
        book: Workbook,
        summary: Mapping[str, Any],
        per_kg_m2: float,
        strata: pd.DataFrame | None,
        resurveys: Mapping[str, Resurvey],
    ) -> None:
        self._unit, self._years = unit(summary["unit"]), summary["years"]
        self._names = {role: one.sites["site"].tolist() for role, one in resurveys.items()}
        self._result = Sheet(book, "Result", _RESULT)
        inputs = Sheet(book, "Inputs", {"Input": 36, "Value": 14})
        self._area_cells: dict[tuple[str, float], Formula] = {}
        if strata is not None:
            areas = Sheet(book, "Areas", {"Stratum": 24, "Area, ha": 14})
            for name, area_ha in strata[["stratum", "area_ha"]].to_numpy():
                self._area_cells[name, area_ha] = Formula(f"Areas!B{areas.add(name, area_ha)}")
        self._strata, self._sites = Sheet(book, "Strata", _STRATA), Sheet(book, "Sites", _SITES)
        inputs.add("Probability of the deduction", summary["probability"])
        inputs.add("Years between the surveys", summary["years"])
        inputs.add(f"1 kg/m² in {self._unit}", per_kg_m2)
        inputs.add("Area, ha", summary["area_ha"])
        inputs.add("Reference mass", summary["reference_mass"])
        inputs.add("Interpolation", summary["interpolation"])
        inputs.add("Soil mass", name_of(summary["mass_basis"]))
        inputs.add("Error between laboratories, %", summary["lab_error_pct"])
        inputs.add("Version of socmap", summary["version"])
        for text in ("", *_NOTES):
            inputs.add(text or None)

    def add(self, entry: Entry, stock_rows: Mapping[str, Mapping[int, int]]) -> None:
        spans = [self._add_term(entry, term, stock_rows[term.role]) for term in entry.account.terms]
        parts = [
            self._add_part(entry, term, span)
            for term, span in zip(entry.account.terms, spans, strict=True)
        ]
        means, variances, degrees = zip(*parts, strict=True)
        title = f"Mean change, {self._unit}"
        mean = self._add(entry, title, "".join(means).removeprefix("+"), "mean_change")
        sampling = self._add(entry, "Variance from sampling", "+".join(variances))
        shared = [
            self._add(entry, f"Variance that all sites share: {source}", variance)
            for source, variance in entry.account.shared_variances.items()
        ]
        se = self._add(entry, "Standard error", f"SQRT({'+'.join([sampling, *shared])})", "se")
        if "change_t" in entry.figures:
            welch = "+".join(f"{v}^2/{df}" for v, df in zip(variances, degrees, strict=True))
            own = f"IF({sampling}>0,INT({sampling}^2/({welch})+0.000000001),{'+'.join(degrees)})"
            own = self._add(entry, "Degrees of freedom of the sampling", own, source="Welch")
            most = f"MAX({own},{MOST_DEGREES})"
            whole = f"INT(MIN({most},{own}*{se}^4/MAX({sampling}^2,10^-200))+0.000000001)"
            whole = f"IF({'+'.join(shared)}>0,{whole},{own})"
            df = self._add(entry, "Degrees of freedom", whole, "df", "Satterthwaite, rounded down")
            area = self._add(entry, "Area, ha", "SUM(Strata!L{}:L{})".format(*spans[0]), "area_ha")
            self._add_tonnes(entry, mean, se, df, area)
        self._result.add()

    def _add(
        self, entry: Entry, title: str, value: str | float, key: str = "", source: str | None = None
    ) -> str:
        """A row of Result, whose cell it returns. A text is a formula."""
        cell = Formula(value) if isinstance(value, str) else value
        labels = entry.layer, name_of(entry.basis), title
        return f"D{self._result.add(*labels, cell, entry.figures.get(key), entry.title, source)}"

    def _add_term(self, entry: Entry, term: Term, stock_rows: Mapping[int, int]) -> tuple[int, int]:
        """Returns its first and last row in Strata."""
        labels = entry.layer, name_of(entry.basis), f"{term.name}, {entry.title}"
        account, column, spans = entry.account, STOCK_COLUMNS[entry.basis], []
        for stratum, name in enumerate(account.strata):
            first = self._sites.last_row + 1
            for site in np.flatnonzero(term.stratum == stratum):
                rows = [int(own[site]) for own in term.rows.values()]
                value = Formula("-".join(f"Stocks!{column}{stock_rows[row]}" for row in rows[::-1]))
                self._sites.add(
                    *labels, name, self._names[term.role][rows[0]], value, term.sizes[site]
                )
            spans.append((first, self._sites.last_row))

        groups = term.mean(account.areas).groups
        top, bottom = self._strata.last_row + 1, self._strata.last_row + len(account.strata)
        for stratum, (name, area_ha) in enumerate(zip(account.strata, account.areas, strict=True)):
            merged = np.flatnonzero(groups == groups[stratum])
            own, sizes = ("Sites!{0}{1}:{0}{2}".format(letter, *spans[stratum]) for letter in "FG")
            pooled = f"Sites!F{spans[merged[0]][0]}:F{spans[merged[-1]][1]}"
            formulas = [f"L#/SUM(L{top}:L{bottom})", f"COUNT({own})"]
            formulas += [f"SUMPRODUCT({own},{sizes})/SUM({sizes})", f"VAR({pooled})"]
            formulas += ["E#*G#", "E#^2*H#/M#", "F#-1" if stratum == merged[0] else "F#"]
            area = self._area_cells.get((name, area_ha), area_ha)
            effective = Formula(f"SUM({sizes})^2/SUMPRODUCT({sizes},{sizes})")
            self._strata.add(*labels, name, *map(Formula, formulas), area, effective)
        return top, bottom

    def _add_part(self, entry: Entry, term: Term, span: tuple[int, int]) -> tuple[str, str, str]:
        """The cells of a term's signed mean, its variance and its degrees of freedom."""
        mean, variance, df = ("SUM(Strata!{0}{1}:{0}{2})".format(letter, *span) for letter in "IJK")
        return (
            "+-"[term.sign < 0] + self._add(entry, f"{term.name}: mean", mean),
            self._add(entry, f"{term.name}: variance", variance, source="VM0042, Eq. 70 and 71"),
            self._add(entry, f"{term.name}: degrees of freedom", df, source="Sites less strata"),
        )

    def _add_tonnes(self, entry: Entry, mean: str, se: str, df: str, area: str) -> None:
        t = self._add(entry, "Student's t, one-sided", f"TINV(2*(1-{_PROBABILITY}),{df})", "t")
        if entry.figures["deduction"] is not None:
            share = f"{t}*{se}/ABS({mean})"
            self._add(entry, "Deduction, as a share", share, "deduction", "VM0042, Eq. 74")
        to_tonnes = f"10/{_PER_KG_M2}*{area}"
        carbon = self._add(entry, "Change, t C", f"{mean}*{to_tonnes}", "change_t")
        co2e = self._add(entry, "Change, t CO₂e", f"{carbon}*44/12", "co2e_t")
        error = self._add(entry, "Standard error, t CO₂e", f"{se}*{to_tonnes}*44/12", "co2e_se_t")
        kept = self._add(
            entry,
            "After the deduction, t CO₂e",
            f"{co2e}-{t}*{error}",
            "co2e_after_deduction_t",
            "VM0042, Eq. 44 and 45",
        )
        if own_years := entry.figures["years"]:
            years = self._add(entry, "Years", _YEARS if own_years == self._years else own_years)
            for title, cell, key in (
                ("Change", co2e, "co2e_t"),
                ("Standard error", error, "co2e_se_t"),
                ("After the deduction", kept, "co2e_after_deduction_t"),
            ):
                self._add(entry, f"{title}, t CO₂e a year", f"{cell}/{years}", f"{key}_per_year")
