"""Guessing the units of a survey's columns where the table does not state them."""

from typing import Any

import numpy as np

from socmap.arrays import FloatArray
from socmap.io.survey.candidates import stones_scale, usual_stones_basis
from socmap.io.survey.column_names import kind_of_carbon
from socmap.io.survey.column_values import DENSITY_UNITS, density_divisor, positive
from socmap.io.survey.depths import are_usual_inches
from socmap.io.units import Quantity
from socmap.jobs.init.columns import Recognised
from socmap.jobs.init.draft import Guess
from socmap.soil.density import ORGANIC_MATTER_PER_CARBON, are_richest_too_heavy, manrique_jones

_CM_PER = {"cm": 1.0, "m": 100.0, "mm": 0.1, "dm": 10.0, "in": 2.54, "ft": 30.48}


def guess_units(
    found: Recognised, columns: dict[str, str], layer_cm: tuple[int, int] | None
) -> dict[str, Any]:
    """`columns` gives each role's column, and `layer_cm` the depths if all rows share them."""
    table, units = found.table, dict[str, Any]()

    def stated(role: str, quantity: Quantity) -> str | None:
        return table.unit(columns[role], quantity) if role in columns else None

    def values(role: str) -> FloatArray:
        return positive(found.numbers.get(columns.get(role, ""), np.full(len(table), np.nan)))

    depth_cm = np.full(len(table), float(layer_cm[1]) if layer_cm else np.nan)
    if not layer_cm and found.has_depths:
        depths = values("thickness") if found.depth is None else positive(found.depth)
        written = [stated(role, "length") for role in ("bottom", "top", "depth", "thickness")]
        unit = units["depth"] = next(filter(None, written), None) or _depth_unit(depths)
        depth_cm = depths * _CM_PER.get(unit.value if isinstance(unit, Guess) else unit, 1)
    density = values("bulk_density")
    if divisor := density_divisor(density):
        guess = Guess(DENSITY_UNITS[divisor], f"the median is {np.nanmedian(density):.4g}")
        units["bulk_density"] = stated("bulk_density", "density") or guess
        density = density / divisor
    if "soc" in columns:
        is_matter = kind_of_carbon(columns["soc"]) == "organic_matter"
        content = stated("soc", "content")
        units["soc"] = _carbon_unit(content, is_matter, values("soc"), depth_cm, density)
    if "stock" in columns:
        units["stock"] = stated("stock", "stock") or _stock_unit(values("stock"), found, layer_cm)
    if "stones" in columns:
        basis = table.basis(columns["stones"])
        units["stones"] = _stones_unit(stated("stones", "content"), basis, values("stones"))
    return units


def _depth_unit(bottoms: FloatArray) -> Guess:
    if np.isnan(bottoms).all():
        return Guess("cm", "the usual unit; or m, mm, in")
    shallow, typical = np.nanpercentile(bottoms, [10, 50])
    unit = (
        "m" if shallow < 1 and typical < 3 else "mm" if shallow >= 50 and typical >= 100 else "cm"
    )
    if unit == "cm" and are_usual_inches(set(bottoms[np.isfinite(bottoms)].tolist())):
        return Guess("in", "such depths are usual in inches; or cm", ("cm",))
    return Guess(unit, f"the median depth is {typical:.4g}" + "; or in" * (unit == "cm"))


def _carbon_unit(
    stated: str | None,
    is_matter: bool,
    values: FloatArray,
    depth_cm: FloatArray,
    density: FloatArray,
) -> Any:
    prefix = "om_" * is_matter
    if stated:
        return Guess(prefix + stated, "the name says organic matter") if is_matter else stated
    if np.isnan(values).all():
        return Guess(prefix + "percent", "the usual unit; or g/kg")
    carbon = values / (ORGANIC_MATTER_PER_CARBON if is_matter else 1)
    # Roughly what mineral soils hold, in %, in a sample that ends at that depth.
    usual = 0.35 + 1.9 * np.exp(-np.nan_to_num(depth_cm, nan=20) / 40)
    times_usual, high = np.nanmedian(carbon / usual), np.nanpercentile(carbon, 99)
    is_per_mille = times_usual > 10**0.5
    is_open = 2 < times_usual < 15 and high <= 60
    if np.isfinite(excess := density / manrique_jones(np.minimum(carbon, 60))).any():
        # Soil that really held so much carbon would be lighter.
        heavier = np.nanmedian(excess)
        is_per_mille = heavier > 1.35 or (heavier > 1.2 and is_per_mille)
        is_open &= 1.1 < heavier < 1.5
        is_per_mille |= are_richest_too_heavy(carbon, density)
    unit = "g/kg" if is_per_mille or high > 60 else "percent"
    if not is_matter:
        if times_usual > 60 and (high > 600 or np.nanmedian(density) > 0.9):
            unit = "dg/kg" if times_usual < 1000 else "mg/kg"
        elif times_usual < 0.04 and high < 0.6:
            unit = "fraction"
    other = prefix + ("percent" if unit == "g/kg" else "g/kg")
    others = (other,) if is_open else ()
    other += "" if is_matter else ", om_percent"
    why = f"the median is {np.nanmedian(values):.3g} and the largest {np.nanmax(values):.3g}"
    kind = "the name says organic matter; " if is_matter else ""
    return Guess(
        prefix + unit, f"{kind}{why}; or {other}. Check this one: stocks scale with it", others
    )


def _stock_unit(values: FloatArray, found: Recognised, layer_cm: tuple[int, int] | None) -> Guess:
    top, bottom = found.values("top"), found.values("bottom")
    thickness_cm = float(layer_cm[1] - layer_cm[0]) if layer_cm else 20.0
    if top is not None and bottom is not None and np.nanmedian(abs(bottom - top)) >= 2:
        thickness_cm = float(np.nanmedian(abs(bottom - top)))
    typical = float(np.nanmedian(values)) if np.isfinite(values).any() else 0.0
    # Soils hold about 15 kg/m³, which is 0.15 kg/m² or 1.5 t/ha in each cm.
    unit, other = ("t/ha", "kg/m2") if typical / thickness_cm > 0.47 else ("kg/m2", "t/ha")
    is_open = 0.2 < typical / thickness_cm < 1
    return Guess(
        unit,
        f"the median is {typical:.3g}; or {other}. Check this one",
        (other,) if is_open else (),
    )


def _stones_unit(stated: str | None, basis: str | None, values: FloatArray) -> Any:
    scale = stones_scale(stated, values)
    if stated and basis:
        return f"{basis}_{scale}"
    taken = basis or usual_stones_basis(scale)
    other = f"{'mass' if taken == 'volume' else 'volume'}_{scale}"
    most = np.nanpercentile(values, 90) if np.isfinite(values).any() else 0
    why = f"nine in ten are up to {most:.3g}; or {other}"
    return Guess(f"{taken}_{scale}", why, () if basis else (other,))
