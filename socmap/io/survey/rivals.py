"""Unused columns that look like stones, or like another density or carbon."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from socmap.arrays import FloatArray
from socmap.io.survey.candidates import (
    may_be_content,
    stones_readings,
    stones_scale,
    usual_stones_basis,
)
from socmap.io.survey.column_names import (
    CARBON_KINDS,
    LIKELY,
    SURE,
    TERMS,
    carbon_kind,
    carbon_rank,
    density_merit,
    depths_in,
    kind_of_carbon,
    layer_named,
    rank,
)
from socmap.io.survey.column_values import (
    DENSITY_UNITS,
    as_density,
    as_stones,
    density_divisor,
    positive,
    rank_correlation,
)
from socmap.io.survey.examined import Examined
from socmap.io.survey.findings import Assumption, Findings, as_yaml
from socmap.io.units import FACTORS
from socmap.messages import listed
from socmap.notices import Level, Notice, caution

_WHAT = {"soc": "carbon", "stock": "a carbon stock", "bulk_density": "bulk density"}
_MOST_RIVALS = 3


def name_rivals(entry: Examined, findings: Findings) -> None:
    role = entry.columns.carbon_role()
    _name_rivals_of(role, _carbons(entry) if role == "soc" else _stocks(entry), entry, findings)
    # A ready-made stock and the fine earth of a whole core need neither density nor stones.
    if role == "soc" and not entry.source.core:
        _name_rivals_of("bulk_density", _densities(entry), entry, findings)
        _name_stones(entry, findings)


def taking(entry: Examined, role: str, names: Sequence[str], notice: Notice) -> Assumption:
    """The other reading in which these columns play a role, in the unit that suits them."""
    taken = entry.used.get(role, [])
    unit = _suitable_unit(entry, role, names)
    is_settled = unit in (None, getattr(entry.source.units, role, None))
    also = {} if is_settled else {f"units.{role}": unit}
    key = f"columns.{role}"
    return Assumption(entry.source, notice, key, _one_or_all(taken), _one_or_all(names), also)


def _one_or_all(names: Sequence[str]) -> Any:
    return list(names) if len(names) > 1 else next(iter(names), None)


def _suitable_unit(entry: Examined, role: str, names: Sequence[str]) -> str | None:
    """None where the column needs no key."""
    name, table = names[0], entry.table
    if not all(one in entry.numbers for one in names):
        return None
    values, declared = entry.numbers[name], getattr(entry.source.units, role, None)
    if role == "stones":
        total = np.nansum([entry.numbers[one] for one in names], axis=0)
        scale = stones_scale(table.unit(name, "content"), total)
        basis = table.basis(name) or (declared or "").partition("_")[0]
        return f"{basis or usual_stones_basis(scale)}_{scale}"
    if role == "bulk_density":
        stated = table.unit(name, "density")
        unit = stated or DENSITY_UNITS.get(density_divisor(values) or 0)
        return unit if declared or not (stated or unit == "g/cm3") else None
    if role == "stock":
        return table.unit(name, "stock") if declared else None
    if role != "soc" or not (values > 0).any():
        return None
    is_matter = kind_of_carbon(name) == "organic_matter"
    factors = {one: FACTORS["content"][one] for one in ("percent", "g/kg")}
    factors = factors if is_matter else FACTORS["content"]
    needed = np.nanmedian(positive(entry.values("soc_pct"))) / np.nanmedian(positive(values))
    stated = table.unit(name, "content")
    unit = stated if stated in factors else None
    unit = unit or min(factors, key=lambda one: abs(np.log(factors[one] / needed)))
    return "om_" * is_matter + unit if declared or not (stated or unit == "percent") else None


def _is_anonymous(name: str) -> bool:
    return not (carbon_kind(name) or any(rank(name, role) > LIKELY for role in TERMS))


def _unused_numbers(entry: Examined) -> Iterator[tuple[str, FloatArray]]:
    for name in entry.unused:
        if name in entry.numbers and _fits_the_depths(entry, name):
            yield name, entry.numbers[name]


def _fits_the_depths(entry: Examined, name: str) -> bool:
    """Whether a column's name gives no depths, or those of most samples."""
    is_stock = rank(name, "stock") >= SURE
    layer = layer_named(name, entry.table.columns) if is_stock else depths_in(name)
    if layer is None:
        return True
    ends_m = entry.rows[["top_m", "bottom_m"]].dropna().to_numpy()
    # A lone number is the lower depth, and does not say where the layer starts.
    ends = slice(0 if depths_in(name) else 1, None)
    return any(
        np.isclose(ends_m, np.multiply(layer, metres), atol=0.011)[:, ends].all(axis=1).mean() > 0.5
        for metres in (0.01, 0.0254)
    )


def _carbons(entry: Examined) -> dict[str, float]:
    """Each with its merit. That of a column known only by its values is 0."""
    own, found = entry.values("soc_pct"), {}
    for name, values in _unused_numbers(entry):
        # A column with few values would give the mean of other sites.
        if (values > 0).sum() < (own > 0).sum() / 2 or not may_be_content(entry.table, name):
            continue
        if carbon_rank(name) > LIKELY:
            if kind_of_carbon(name) != "total_carbon":
                found[name] = _merit("soc", name)
        elif _is_anonymous(name) and rank_correlation(values, own) > 0.9:
            ratio = np.nanmedian(values / positive(entry.numbers[entry.used["soc"][0]]))
            found |= {name: 0.0} if 0.6 < ratio < 1.5 else {}
    return found


def _stocks(entry: Examined) -> dict[str, float]:
    return {name: 1.0 for name, _ in _unused_numbers(entry) if rank(name, "stock") >= SURE}


def _densities(entry: Examined) -> dict[str, float]:
    own, found = entry.values("bulk_density_g_cm3"), {}
    for name, values in _unused_numbers(entry):
        if rank(name, "bulk_density") > LIKELY and density_divisor(values):
            found[name] = _merit("bulk_density", name)
        elif _is_anonymous(name) and as_density(values, entry.values("soc_pct"), None) > 0:
            is_alike = np.isnan(own).all() or rank_correlation(values, own) > 0.6
            found |= {name: 0.0} if is_alike else {}
    return found


def _merit(role: str, name: str) -> float:
    if role == "soc":
        return CARBON_KINDS[kind_of_carbon(name)]
    return density_merit(name) if role == "bulk_density" else 1.0


def _name_rivals_of(role: str, rivals: dict[str, float], entry: Examined, found: Findings) -> None:
    used = next(iter(entry.used.get(role, ())), None)
    own_merit, said = -1.0, "but densities are estimated from carbon"
    if used and _fits_the_depths(entry, used):
        # A column that the user chose is in doubt only beside a better one.
        is_chosen = bool(getattr(entry.source.columns, role))
        own_merit, said = _merit(role, used) + 0.01 * is_chosen, f"as does {used}, which is used"
    elif used:
        said = f"and {used}, which is used, is by its name of other depths than the samples"
        if not rivals:
            problem = (
                f"{entry.file}: by its name, column {used} is of other depths than the samples."
            )
            found.warn(caution("other_depths", problem, f"Check `columns.{role}` and the depths."))
    for name in sorted(rivals, key=lambda name: -rivals[name])[:_MOST_RIVALS]:
        level: Level = "caution" if rivals[name] >= own_merit else "note"
        how = "name" if rivals[name] else "values"
        problem = (
            f"{entry.file}: by its {how}, the unused column {name} holds {_WHAT[role]}, {said}."
        )
        notice = Notice(level, "unused_column", problem, _remedy(role, [name]))
        found.assume(taking(entry, role, [name], notice))


def _name_stones(entry: Examined, findings: Findings) -> None:
    used, unused = entry.used.get("stones", []), dict(_unused_numbers(entry))
    unused = {name: values for name, values in unused.items() if (values > 0).any()}
    readings = stones_readings(unused | {n: entry.numbers[n] for n in used if n in entry.numbers})
    by_values = [] if readings else [name for name in unused if _is_anonymous(name)]
    readings += [(name,) for name in by_values if as_stones(unused[name], entry.values("top_m"))]
    said = f"and only {listed(used)} is taken off" if used else "but no stones are allowed for"
    named, how = set(used), "values" if by_values else "name"
    for names in readings[:_MOST_RIVALS]:
        if not (new := [name for name in names if name not in named]):
            continue
        named |= set(new)
        level: Level = "caution" if names == readings[0] else "note"
        problem = (
            f"{entry.file}: the unused {'columns' if new[1:] else 'column'} {listed(new)} may hold "
            f"stones, by {'their' if new[1:] else 'its'} {how}, {said}."
        )
        notice = Notice(level, "unused_stones", problem, _remedy("stones", new))
        findings.assume(taking(entry, "stones", names, notice))


def _remedy(role: str, names: Sequence[str]) -> str:
    return f"Set `columns.{role}` if that is right, or else `ignore: {as_yaml(list(names))}`."
