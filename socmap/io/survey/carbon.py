"""The carbon column: what kind of carbon it holds, in which unit, and whether that is plausible."""

from typing import Literal

import numpy as np
import pandas as pd

from socmap.arrays import FloatArray
from socmap.exceptions import InputError
from socmap.io.survey.column_names import carbon_kind
from socmap.io.survey.columns import SampleColumns
from socmap.io.survey.findings import Assumption, Findings
from socmap.io.survey.units import advice, stated_unit
from socmap.io.tables.joins import name_keys
from socmap.io.units import FACTORS, name_words
from socmap.names import name_key
from socmap.notices import caution, note, serious
from socmap.soil.density import (
    MAX_CARBON_KG_M3,
    MAX_SOC_PCT,
    ORGANIC_MATTER_PER_CARBON,
    ROCK_DENSITY_G_CM3,
    are_richest_too_heavy,
    manrique_jones,
)

_PERCENT_PER = FACTORS["content"]
_NO_CONTENT = frozenset(["stock", "sd", "se", "error", "rmse", "cv"])
_CALCAREOUS_PH = 7.2
_RICH_TOPSOIL_PCT = 5


def read_soc_pct(columns: SampleColumns, findings: Findings) -> tuple[FloatArray, FloatArray]:
    """Carbon before `soc_factor`, and its laboratory error where a column gives that."""
    source, column = columns.source, columns.require("soc")
    written, declared = columns.numbers(column), source.units.soc or ""
    unit = stated_unit(columns, column, "soc") or declared.removeprefix("om_") or "percent"
    is_matter = declared.startswith("om_")
    # A factor so small is the user's own conversion.
    if carbon_kind(column) == "matter" and not is_matter and source.soc_factor > 0.7:
        said = f"{source.path.name}: by its name, column {column} holds organic matter"
        is_matter = not declared
        notice = (
            note(
                "organic_matter",
                f"{said}, so it was divided by {ORGANIC_MATTER_PER_CARBON}.",
                "If it holds carbon, rename it.",
            )
            if is_matter
            else serious(
                "doubtful_carbon_unit",
                f"{said}, but `units.soc: {declared}` reads it as carbon.",
                "Set `units.soc` to om_percent or om_g/kg. If it holds carbon, rename it.",
            )
        )
        if is_matter or unit not in ("percent", "g/kg"):
            findings.warn(notice)
        else:
            findings.assume(Assumption(source, notice, "units.soc", declared, f"om_{unit}"))
    columns.units_read["soc"] = "om_" * is_matter + unit
    divisor = (ORGANIC_MATTER_PER_CARBON if is_matter else 1) / _rescaling_by_group(columns, unit)
    soc_pct = _in_percent(written, unit) / divisor
    # A setting outranks a column that merely has this name.
    is_overruled = columns.source.soc_rmse is not None and not columns.source.columns.soc_rmse
    if is_overruled or not (error := columns.column("soc_rmse")):
        return soc_pct, np.full(len(soc_pct), np.nan)

    values, own = columns.numbers(error), columns.table_of(error).unit(error, "content")
    rmse_pct = _in_percent(values, own if own and own in _PERCENT_PER else unit) / divisor
    both = (rmse_pct > 0) & (soc_pct > 0)
    if (values < 0).any() or (both.any() and np.median(rmse_pct[both] / soc_pct[both]) > 1.5):
        raise InputError(
            f"{columns.table_of(error).path}, column {error}: the errors are negative, or larger "
            f"than the carbon itself. Give each as a standard deviation in {unit}, not as a share "
            "of the value."
        )
    return soc_pct, rmse_pct * source.soc_factor


def _rescaling_by_group(columns: SampleColumns, unit: str) -> FloatArray:
    """For each row, what turns the unit that `soc_units_by` gives it into `unit`."""
    factors = np.ones(len(columns.is_sample))
    for column, units in columns.source.soc_units_by.items():
        keys = name_keys(pd.Series(columns.text(column), dtype=object))
        for label, own in units.items():
            if not (rows := keys == name_key(label)).any():
                raise InputError(
                    f"{columns.source.path}: no sample has {column} = {label!r}. Correct "
                    "`soc_units_by`."
                )
            factors[rows] = _PERCENT_PER[own] / _PERCENT_PER[unit]
    return factors


def _in_percent(written: FloatArray, unit: str) -> FloatArray:
    # Dividing keeps 23 g/kg exactly equal to 2.3 %.
    return np.clip(written, -1e9, 1e9) / (1 / _PERCENT_PER[unit])


def check_carbon_scale(
    columns: SampleColumns,
    soc_pct: FloatArray,
    top_m: FloatArray,
    density_g_cm3: FloatArray,
    findings: Findings,
) -> None:
    """Refuse or question a unit that makes the carbon unlikely, whoever stated it."""
    if not (known := soc_pct > 0).any():
        return
    column, read_as = columns.require("soc"), columns.units_read["soc"]
    path = columns.table_of(column).path
    density = np.where(
        (density_g_cm3 > 0) & (density_g_cm3 <= ROCK_DENSITY_G_CM3), density_g_cm3, 0
    )
    soc, top_m, density = soc_pct[known], top_m[known], density[known]
    is_stated = bool(stated_unit(columns, column, "soc"))
    unit = read_as.removeprefix("om_")
    # Percent read as g/kg is the commonest slip, and leaves values that a desert could have.
    poorest_pct = 0.5 if unit in ("g/kg", "dg/kg") and not is_stated else 0.1
    if not (fault := _carbon_fault(soc, top_m, density, poorest_pct)):
        if not (is_stated or columns.source.units.soc or density.any()):
            _question_default_unit(columns, soc, top_m, findings)
        return

    scaled = {one: soc * factor / _PERCENT_PER[unit] for one, factor in _PERCENT_PER.items()}
    plausible = [
        one for one in scaled if one != unit and not _carbon_fault(scaled[one], top_m, density, 0.2)
    ]
    if unit != read_as:
        plausible = [f"om_{one}" for one in plausible if one in ("percent", "g/kg")]
    fix = advice("soc", plausible[0], is_stated) if plausible else "Check the column and its unit"
    fix += "".join(f" (or {one})" for one in plausible[1:])
    said = f"column {column}, read as {read_as}, has a median of {np.median(soc):.3g} % carbon"
    if fault == "impossible":
        raise InputError(f"{path}: {said}, and many values are more than a soil can hold. {fix}.")
    how, unless = (
        ("a lot for these depths and densities", "organic")
        if fault == "rich"
        else ("very little", "that poor")
    )
    notice = serious(
        "doubtful_carbon_unit",
        f"{path.name}: {said}, which is {how}.",
        f"{fix}, unless the soils are {unless}.",
    )
    if plausible and not is_stated:
        findings.assume(Assumption(columns.source, notice, "units.soc", read_as, plausible[0]))
    else:
        findings.warn(notice)


def _question_default_unit(
    columns: SampleColumns, soc_pct: FloatArray, top_m: FloatArray, findings: Findings
) -> None:
    """With no unit and no density, a rich soil in % cannot be told from a poor one in g/kg."""
    topsoil = soc_pct[top_m < 0.1]
    if not len(topsoil) or np.median(topsoil) < _RICH_TOPSOIL_PCT:
        return
    taken = columns.units_read["soc"]
    notice = caution(
        "carbon_unit_assumed",
        f"{columns.source.path.name}: nothing gives the unit of column {columns.column('soc')}. "
        f"It is read as {taken}, so that the topsoil holds {np.median(topsoil):.3g} % carbon.",
        "Set `units.soc`.",
    )
    other = taken.replace("percent", "g/kg")
    findings.assume(Assumption(columns.source, notice, "units.soc", taken, other))


def _carbon_fault(
    soc_pct: FloatArray, top_m: FloatArray, density: FloatArray, poorest_pct: float
) -> Literal["impossible", "rich", "poor"] | None:
    """`density` is 0 where unknown."""
    too_rich = (soc_pct > MAX_SOC_PCT) | (10 * soc_pct * density > MAX_CARBON_KG_M3)
    if too_rich.sum() > max(2, 0.1 * len(soc_pct)) or too_rich.all():
        return "impossible"
    if (paired := density > 0).any():
        is_rich = np.median(density[paired] / manrique_jones(soc_pct[paired])) > 1.35
        is_rich |= are_richest_too_heavy(soc_pct, density)
    else:
        subsoil = (top_m >= 0.3) & (top_m < 1)
        is_rich = np.median(soc_pct) > 12 or (subsoil.any() and np.median(soc_pct[subsoil]) > 2)
    if is_rich:
        return "rich"
    topsoil = top_m < 0.1
    typical = np.median(soc_pct[topsoil]) if topsoil.any() else 5 * np.median(soc_pct)
    return "poor" if typical < poorest_pct else None


def warn_of_total_carbon(columns: SampleColumns, findings: Findings) -> None:
    """Total carbon counts the carbonate too, unless the table shows that there is none."""
    column = columns.require("soc")
    path = columns.table_of(column).path
    kind, headers = carbon_kind(column), [name for one in columns.tables for name in one.columns]
    if kind == "inorganic":
        problem = f"{path.name}: by its name, column {column} holds carbonate, not organic carbon."
        findings.warn(serious("total_carbon", problem, "Set `columns.soc` to another column."))
    if kind not in ("total", None):
        return
    organic = [name for name in headers if carbon_kind(name) == "organic"]
    signs = {name: _shows_carbonate(columns, name, column) for name in headers}
    found = [name for name, sign in signs.items() if sign]
    remedy = (
        f"Set `columns.soc: {organic[0]}`."
        if organic
        else "Subtract the inorganic carbon, which is 0.12 times the CaCO3, in the table."
    )
    said = f"{path.name}: column {column} holds total carbon by its name"
    if kind and found:
        problem = f"{said}, and column {found[0]} points to carbonate, which inflates the stocks."
        findings.warn(serious("total_carbon", problem, remedy))
    elif kind and all(sign is None for sign in signs.values()):
        problem = f"{said}, which includes the carbonate of a calcareous soil."
        findings.warn(note("total_carbon", problem, f"If the soils fizz with acid: {remedy}"))
    elif found := [name for name in found if carbon_kind(name)]:
        problem = (
            f"{path.name}: column {found[0]} points to carbonate, and the name of column {column} "
            "does not say that it holds organic carbon only."
        )
        findings.warn(caution("total_carbon", problem, f"If it is total carbon: {remedy}"))


def _shows_carbonate(columns: SampleColumns, name: str, carbon: str) -> bool | None:
    """None for a column that says nothing on it."""
    kind, words = carbon_kind(name), name_words(name)
    is_ph = "".join(words).startswith(("ph", "soilph")) and "phos" not in "".join(words)
    if not (is_ph or kind in ("organic", "inorganic")) or _NO_CONTENT.intersection(words):
        return None
    try:
        values = columns.table_of(name).numbers(name)
        if kind == "organic" and columns.table_of(name) is columns.table_of(carbon):
            total = columns.table_of(carbon).numbers(carbon)
            both = (values > 0) & (total > 0)
            return bool(np.mean(total[both] > 1.25 * values[both]) > 0.1) if both.any() else None
    except InputError:
        return None
    if kind == "organic" or not len(known := values[values >= 0]):
        return None
    if is_ph and not 3 < np.median(known) < 11:
        return None
    return bool(np.mean(known > (_CALCAREOUS_PH if is_ph else 0.1)) > 0.05)


def read_stock_as_density(
    columns: SampleColumns, top_m: FloatArray, thickness_m: FloatArray, findings: Findings
) -> FloatArray:
    """A ready-made stock spread over its depths, in kg/m³."""
    source, column = columns.source, columns.require("stock")
    path = columns.table_of(column).path
    per_metre = np.clip(columns.numbers(column), -1e9, 1e9) / thickness_m
    stated, factors = stated_unit(columns, column, "stock"), FACTORS["stock"]
    known = per_metre > 0
    upper = known & (top_m <= top_m[known].min(initial=np.inf) + 0.1)
    typical = float(np.median(per_metre[upper])) if known.any() else np.nan
    # The range spans a factor of ten, so that one unit at most falls in it.
    likely = next((u for u in ("t/ha", "kg/m2", "g/m2") if 7 <= typical * factors[u] < 70), None)
    if not (unit := stated or source.units.stock or likely):
        raise InputError(
            f"{path}: nothing gives the unit of column {column}. Set `units.stock`, for "
            "example to t/ha or kg/m2."
        )
    columns.units_read["stock"] = unit
    cv = typical * factors[unit]
    said = f"column {column}, read as {unit}, gives the upper samples {cv:.3g} kg of carbon per m³"
    fix = advice("stock", likely, bool(stated)) if likely else "Check the column and its depths"
    if cv > MAX_CARBON_KG_M3 or cv < 0.3:
        raise InputError(f"{path}: {said}, which no soil has. {fix}.")
    if cv > 100 or cv < 4:
        problem = f"{source.path.name}: {said}, where 7 to 70 is usual."
        findings.warn(serious("doubtful_stock_unit", problem, f"{fix}, unless that is right."))
    elif not (stated or source.units.stock):
        problem = f"{source.path.name}: nothing gives the unit of the stocks; {said}."
        notice = caution("stock_unit_assumed", problem, "Set `units.stock`.")
        other = "kg/m2" if unit == "t/ha" else "t/ha"
        findings.assume(Assumption(source, notice, "units.stock", unit, other, {}, False))
    return per_metre * factors[unit] * source.soc_factor
