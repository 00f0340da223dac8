"""Which columns may play a role, by their names, units and values. `init` and a run share this."""

import re
from collections.abc import Mapping, Sequence

import numpy as np

from socmap.arrays import FloatArray
from socmap.io.survey.column_names import LIKELY, depths_in, rank
from socmap.io.survey.column_values import is_score, positive
from socmap.io.tables.table import Table
from socmap.io.units import FACTORS, Quantity, basis_in, name_words

_SIZE_CLASS = re.compile(
    r"(gravel|cobble|stone|boulder|pebble|channer|flagstone|grava|piedra|pedra|cascalho|calhau"
    r"|gravier|caillou|pierre|bloc|kies|stein)(s|x|e)?"
)
_SIZE_WORD = re.compile(r"fine|medium|coarse|small|large|fin[ao]?|gros\w*|grues\w*|\d+")
_TOTAL = re.compile(r"tot\w*|sum|all|gesamt")


def is_in(table: Table, name: str, quantity: Quantity) -> bool:
    """Whether the table gives a column a unit of this quantity."""
    return table.unit(name, quantity) in FACTORS[quantity]


def may_be_content(table: Table, name: str) -> bool:
    """Some laboratories write g/dm³, of sieved soil, for g/kg."""
    is_density = is_in(table, name, "density") and "dm" not in name_words(name)
    return not (is_density or is_in(table, name, "stock"))


def stones_readings(numbers: Mapping[str, FloatArray]) -> list[tuple[str, ...]]:
    """The ways to take the stones from these columns, best first. Each is a sum of columns."""
    names = sorted(
        (name for name, values in numbers.items() if _holds_stones(name, values)),
        key=lambda name: (
            -round(np.isfinite(numbers[name]).mean(), 1),
            -rank(name, "stones"),
            basis_in(name) != "volume",
            name,
        ),
    )
    wholes = [name for name in names if not _size_class(name)]
    classes: dict[tuple[str, ...], str] = {}
    parts = [name for name in names if name not in wholes]
    for name in parts:
        if (basis_in(name), depths_in(name)) == (basis_in(parts[0]), depths_in(parts[0])):
            classes.setdefault(_size_class(name), name)
    summed = tuple(sorted(classes.values()))
    totals = [name for name in names if _is_sum(name, summed, numbers)]
    readings: list[tuple[str, ...]] = [(name,) for name in (*totals, *wholes)]
    readings += [summed] if len(summed) > 1 and not totals else []
    return list(dict.fromkeys([*readings, *((name,) for name in names)]))


def _holds_stones(name: str, values: FloatArray) -> bool:
    is_stated = re.search("%|pct|percent", name.lower()) or basis_in(name)
    if rank(name, "stones") <= LIKELY or (is_score(values) and not is_stated):
        return False
    return bool(0 <= np.nanmedian(values) <= 1000)


def _size_class(name: str) -> tuple[str, ...]:
    """Empty for a name that may stand for all the stones."""
    words = name_words(name)
    kinds = [found[1] for word in words if (found := _SIZE_CLASS.fullmatch(word))]
    if len(kinds) != 1 or any(map(_TOTAL.fullmatch, words)):
        return ()
    return (*kinds, *filter(_SIZE_WORD.fullmatch, words))


def _is_sum(name: str, classes: Sequence[str], numbers: Mapping[str, FloatArray]) -> bool:
    parts = [numbers[one] for one in classes if one != name]
    if len(parts) < 2:
        return False
    total, known = np.nansum(parts, axis=0), numbers[name] > 0
    return bool(known.any() and np.isclose(total, numbers[name], rtol=0.05)[known].mean() > 0.9)


def stones_scale(stated: str | None, values: FloatArray) -> str:
    """`fraction`, `percent` or `permille`."""
    # Not the largest, which may be a slip of the pen.
    most = np.nanpercentile(positive(values), 90) if (values > 0).any() else 0
    by_values = "permille" if most > 100 else "percent" if most > 1 else "fraction"
    return {"g/kg": "permille"}.get(stated or "", stated) or by_values


def usual_stones_basis(scale: str) -> str:
    """Percentages are mostly judged by eye in a pit, and the others weighed."""
    return "volume" if scale == "percent" else "mass"
