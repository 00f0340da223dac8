"""The unit that each column is read in, and density and stones in socmap's units.

Advice names only a unit that makes the values plausible: a density of 140 is cg/cm³ beside 2 %
carbon, and kg/m³ beside 48 %.
"""

import numpy as np

from socmap.arrays import FloatArray
from socmap.config.samples import Core, DensityBasis
from socmap.exceptions import InputError
from socmap.io.survey.column_names import density_basis
from socmap.io.survey.column_values import is_score
from socmap.io.survey.columns import SampleColumns
from socmap.io.survey.findings import Assumption, Findings
from socmap.io.units import FACTORS, Quantity
from socmap.messages import counted, some_of
from socmap.notices import caution, serious
from socmap.soil.density import MAX_SOC_PCT, ROCK_DENSITY_G_CM3, usual_density

_QUANTITIES: dict[str, Quantity] = {
    **{"depth": "length", "soc": "content", "stones": "content"},
    **{"bulk_density": "density", "stock": "stock"},
}
# A soil may be this much lighter than is usual for its carbon, as volcanic soils nearly are.
_LIGHTEST = 0.25
_STONE_SCALES = {"fraction": "fraction", "percent": "percent", "g/kg": "permille"}
_WHOLE = {"fraction": 1, "percent": 100, "permille": 1000}


def stated_unit(columns: SampleColumns, column: str, key: str) -> str | None:
    """The unit in a column's name, units row or cells. It must agree with `units.<key>`.

    Call this after reading the column, which is when the units in its cells are found.
    """
    table, quantity = columns.table_of(column), _QUANTITIES[key]
    declared = getattr(columns.source.units, key)
    stated = table.unit(column, quantity)
    if key == "soc":
        stated = stated or table.unit(column, "stock") or table.unit(column, "density")
    if not stated:
        return None
    # Some laboratories scoop the sieved soil, and write g/dm³ for g/kg.
    is_scooped = key == "soc" and stated == "kg/m3"
    if is_scooped and declared in ("g/kg", "om_g/kg"):
        return "g/kg"
    said = f"{table.path}: the table gives column {column} in {stated}"
    if stated not in (_STONE_SCALES if key == "stones" else FACTORS[quantity]):
        fix = "Name it as `columns.stock`" if stated in FACTORS["stock"] else "Name another column"
        fix += (
            ", or if it is per volume of sieved soil set `units.soc` to g/kg or om_g/kg"
            * is_scooped
        )
        raise InputError(f"{said}, which is no unit of `columns.{key}`. {fix}, or convert it.")
    word = _STONE_SCALES[stated] if key == "stones" else stated
    if declared and word not in (declared, declared.partition("_")[2]):
        raise InputError(
            f"{said}, but `units.{key}` is {declared}. Remove that key, or correct the header."
        )
    return stated


def advice(key: str, likely: str, is_stated: bool) -> str:
    fix = "correct the unit in the table's header" if is_stated else f"set `units.{key}: {likely}`"
    return f"That looks like {likely}: {fix}"


def density_of(columns: SampleColumns) -> DensityBasis:
    """By the configuration, else by the column's name, else the fine earth."""
    column = columns.column("bulk_density")
    named = density_basis(columns.table_of(column).header(column)) if column else None
    return columns.source.density_of or named or "fine_earth"


def read_density_g_cm3(
    columns: SampleColumns, thickness_m: FloatArray, soc_pct: FloatArray | None
) -> FloatArray:
    source = columns.source
    if source.core:
        return _core_density_g_cm3(columns, source.core, thickness_m)
    if not (column := columns.column("bulk_density")):
        return np.full(len(thickness_m), np.nan)
    written = np.clip(columns.numbers(column), -1e9, 1e9)
    stated = stated_unit(columns, column, "bulk_density")
    unit = columns.units_read["bulk_density"] = stated or source.units.bulk_density or "g/cm3"
    factors = FACTORS["density"]
    if not (known := written > 0).any():
        return written * factors[unit]

    typical = float(np.median(written[known]))
    # As written, the density of a soil that would usually weigh 1 g/cm³.
    usual, lightest = typical, 0.03
    if soc_pct is not None and (paired := known & (soc_pct > 0) & (soc_pct <= MAX_SOC_PCT)).any():
        usual = float(np.median(written[paired] / usual_density(soc_pct[paired])))
        lightest = _LIGHTEST
    plausible = [
        one
        for one, factor in factors.items()
        if 0.01 < typical * factor < ROCK_DENSITY_G_CM3 and usual * factor > lightest
    ]
    if unit in plausible:
        return written * factors[unit]
    metric = [one for one in plausible if one != "lb/ft3"]
    likely = min(metric, key=lambda one: abs(np.log(usual * factors[one])), default=None)
    is_possible = 0.01 < typical * factors[unit] < ROCK_DENSITY_G_CM3
    which = "no soil with so little carbon" if is_possible else "no soil"
    fix = "Check the column, and `units.soc`" if is_possible else "Check the column"
    raise InputError(
        f"{columns.path_of('bulk_density')}, column {column}: the typical bulk density is "
        f"{typical:g}, which {which} has in {unit}. "
        f"{advice('bulk_density', likely, bool(stated)) if likely else fix}."
    )


def _core_density_g_cm3(columns: SampleColumns, core: Core, thickness_m: FloatArray) -> FloatArray:
    """Fine earth per volume of the whole core, so stones are already allowed for."""
    column = columns.require("core_mass")
    written = np.clip(columns.numbers(column), -1e9, 1e9)
    grams = written * FACTORS["mass"].get(columns.table_of(column).unit(column, "mass") or "", 1)
    density = grams / (core.count * np.pi * (core.diameter / 20) ** 2 * 100 * thickness_m)
    if (density > 0).any() and not 0.03 < (typical := np.median(density[density > 0])) < 2.3:
        raise InputError(
            f"{columns.path_of('core_mass')}, column {column}: with "
            f"{counted(core.count, 'core')} of "
            f"{core.diameter:g} mm the typical density is {typical:.3g} g/cm³, which no soil has. "
            "Give the mass in grams, `core.diameter` in mm, and `core.count`."
        )
    return density


def read_stones_fraction(columns: SampleColumns, findings: Findings) -> FloatArray:
    """By mass or by volume, as the table has them, with any size classes added up."""
    if not (names := columns.columns("stones")):
        return np.zeros(len(columns.is_sample))
    if len({columns.table_of(name).header(name) for name in names}) < len(names):
        raise InputError(f"{columns.source.path}: `columns.stones` lists a column twice. Drop one.")
    shares, units = zip(*(_stones_of(columns, name) for name in names), strict=True)
    path = columns.path_of("stones")
    bases = {
        unit.partition("_")[0]
        for share, unit in zip(shares, units, strict=True)
        if (share > 0).any()
    }
    if len(bases) > 1:
        raise InputError(
            f"{path}: some of {some_of(names)} are by mass and some by volume, so they cannot be "
            "added up. Name those of one basis in `columns.stones`."
        )
    # A class that no sample has may well state no unit.
    unit = units[int(np.argmax(np.nansum(shares, axis=1)))]
    columns.units_read["stones"] = unit
    total = np.where(np.isnan(shares).all(axis=0), np.nan, np.nansum(shares, axis=0))
    _question_stones(columns, total, findings)
    return total


def _question_stones(columns: SampleColumns, shares: FloatArray, findings: Findings) -> None:
    source, unit = columns.source, columns.units_read["stones"]
    basis, _, scale = unit.partition("_")
    names, stony = columns.columns("stones"), shares[shares > 0]
    said = f"{columns.path_of('stones').name}, column {some_of(names)}"
    is_stated = columns.table_of(names[0]).unit(names[0], "content")
    if len(stony) > 2 and scale != "fraction" and stony.max() < 1 / _WHOLE[scale]:
        notice = caution(
            "doubtful_stones_unit",
            f"{said}: no sample has even 1 % of stones.",
            f"If these are fractions, set `units.stones: {basis}_fraction`.",
        )
        if is_stated:
            findings.warn(notice)
        else:
            findings.assume(Assumption(source, notice, "units.stones", unit, f"{basis}_fraction"))
    elif not is_stated and is_score((shares * _WHOLE[scale]).round(6)):
        problem = f"{said}: these few whole numbers look like classes, but are read as {scale}."
        remedy = "Write each class's share instead, or if they are shares, put (%) in the header."
        findings.warn(serious("stones_score", problem, remedy))


def _stones_of(columns: SampleColumns, column: str) -> tuple[FloatArray, str]:
    """One column as a fraction, and the unit that it was read in."""
    written, path = columns.numbers(column), columns.table_of(column).path
    stony = written[written > 0]
    stated = stated_unit(columns, column, "stones")
    stated_basis = columns.table_of(column).basis(column)
    basis, _, scale = (columns.source.units.stones or "").partition("_")
    if basis and stated_basis and basis != stated_basis:
        raise InputError(
            f"{path}: the table gives the stones of column {column} by {stated_basis}, but "
            f"`units.stones` is {basis}_{scale}. Set it to {stated_basis}_{scale}, or correct "
            "the header."
        )
    basis, scale = basis or stated_basis or "", scale or _STONE_SCALES.get(stated or "", "fraction")

    def either(scale: str) -> str:
        return f"{basis}_{scale}" if basis else f"mass_{scale} or volume_{scale}"

    if len(stony) and (stony > _WHOLE[scale]).mean() > 0.1:
        likely = next((one for one, whole in _WHOLE.items() if (stony > whole).mean() <= 0.1), None)
        fix = f"They look like {likely}: set `units.stones` to {either(likely or '')}"
        raise InputError(
            f"{path}, column {column}: stones reach {stony.max():g}, but as a {scale} they cannot "
            f"pass {_WHOLE[scale]}. {fix if likely and not stated else 'Check the column'}."
        )
    if len(stony) and not basis and scale != "fraction":
        raise InputError(
            f"{path}, column {column}: nothing says whether the stones are by mass or by volume. "
            f"Set `units.stones` to {either(scale)}."
        )
    return written / _WHOLE[scale], f"{basis or 'mass'}_{scale}"
