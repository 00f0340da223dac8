"""The user's table of stock factors, by land use and depth."""

from pathlib import Path

import numpy as np

from socmap.arrays import FloatArray
from socmap.exceptions import InputError
from socmap.io.tables.read import read_table
from socmap.io.tables.table import Table, header_key, without_unit
from socmap.io.units import FACTORS
from socmap.messages import listed, some_of
from socmap.names import name_key
from socmap.scenarios.factors import DepthCm, Factor

_COLUMNS = ("land_use", "top", "bottom", "factor", "factor_sd")
_LARGEST_FACTOR = 10
"""Times the table's smallest. Beyond it, some are percentages or have lost a decimal mark."""


def read_factors(path: Path) -> dict[str, dict[DepthCm, Factor]]:
    """By the key of each land use. Its rows are taken to err together."""
    table = read_table(path, expected=_COLUMNS)
    use, top, bottom, factor, sd = (_header(table, name) for name in _COLUMNS)
    if not len(table):
        raise InputError(f"{path} has no rows. Give one for each land use and depth.")
    numbers = _depths_cm(table, top), _depths_cm(table, bottom), *map(table.numbers, (factor, sd))
    for name in (factor, sd):
        if table.unit(name):
            raise InputError(
                f"{path}, column {name}: a factor and its sd have no unit, and these are in "
                f"{table.unit(name)}. Write plain numbers, such as 0.8 and 0.05."
            )
    smallest = numbers[2].min()
    factors: dict[str, dict[DepthCm, Factor]] = {}
    for row, name, *values in zip(table.rows, table.text(use), *numbers, strict=True):
        top_cm, bottom_cm, value, error = map(float, values)
        own = factors.setdefault(name_key(name), {})
        problem = _fault(name, (top_cm, bottom_cm), value, error, list(own))
        if not problem and value > _LARGEST_FACTOR * smallest > 0:
            problem = (
                f"the factor {value:g} is over {_LARGEST_FACTOR} times another, {smallest:g}. "
                "Write all as multiples of one reference stock, such as 0.8 and 1."
            )
        if problem:
            raise InputError(f"{path}, row {row}: {problem}")
        own[top_cm, bottom_cm] = Factor(value, {name_key(name): error / value})
    return factors


def _header(table: Table, name: str) -> str:
    for header in table.columns:
        if header_key(without_unit(header)) == header_key(name):
            return header
    raise InputError(
        f"{table.path} has no column {name}, only {some_of(table.columns, 10)}. A table of factors "
        f"has {listed(_COLUMNS)}."
    )


def _depths_cm(table: Table, name: str) -> FloatArray:
    values, per_unit = table.numbers(name), FACTORS["length"]
    unit = table.unit(name, "length") or "cm"
    if unit not in per_unit:
        raise InputError(f"{table.path}, column {name}: {unit} is no unit of depth. Use cm.")
    return np.round(values * per_unit[unit] / per_unit["cm"], 4)


def _fault(
    name: str | None, depth_cm: DepthCm, value: float, sd: float, earlier: list[DepthCm]
) -> str | None:
    top, bottom = depth_cm
    if name is None:
        return "land_use is empty. Name the class in every row."
    for column, number in zip(_COLUMNS[1:], (top, bottom, value, sd), strict=True):
        if np.isnan(number):
            return f"{column} is empty. Fill it in; a reference has factor 1 and factor_sd 0."
    if not 0 <= top < bottom:
        return f"the depths are {top:g} to {bottom:g}. Write them in cm, with 0 <= top < bottom."
    if value <= 0:
        return f"the factor is {value:g}, and must be above 0. For a loss of 20 %, write 0.8."
    if not 0 <= sd < value:
        return (
            f"factor_sd is {sd:g}, and must be from 0 to less than the factor, {value:g}. Give one "
            "standard deviation, not a percentage."
        )
    for other_top, other_bottom in earlier:
        if top < other_bottom and other_top < bottom:
            return (
                f"{top:g}-{bottom:g} cm of {name[:60]} overlaps its {other_top:g}-{other_bottom:g} "
                "cm in an earlier row. Give each depth one factor."
            )
    return None
