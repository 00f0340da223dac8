"""What a column's values say about it, whatever it is called."""

import re
from collections import Counter
from collections.abc import Mapping

import numpy as np
import pandas as pd

from socmap.arrays import FloatArray
from socmap.io.tables.table import SENTINELS, Table, parse_number, plain

DENSITY_UNITS = {1: "g/cm3", 100: "cg/cm3", 1000: "kg/m3"}
"""By `density_divisor`."""
_LEAST_PAIRS = 8
_UNIT = "cm|mm|m|inches|inch|in|ft"
_DEPTH = rf"-?[0-9]*[.,]?[0-9]+ ?(?:{_UNIT})?"
DEPTH_RANGE = re.compile(rf"({_DEPTH}) ?(?:-|–|—|‑|‐|to|_|\.\.) ?({_DEPTH})\+? ?({_UNIT})?")


def usable_names(table: Table) -> list[str]:
    uses = Counter(table.columns)
    return [name for name in table.columns if uses[name] == 1 and table.has(name)]


def range_ends(cells: pd.Series) -> tuple[FloatArray, FloatArray]:
    """The two numbers of cells such as 0-5, and NaN for other cells."""
    codes, texts = pd.factorize(cells)
    found = [DEPTH_RANGE.fullmatch(plain(text)) for text in texts]

    def end(group: int) -> FloatArray:
        ends = [
            re.sub("[a-z ]", "", one[group]).replace(",", ".") if one else "nan" for one in found
        ]
        return np.array([*ends, "nan"], dtype=float)[codes]

    return end(1), end(2)


def numeric_columns(table: Table, names: list[str]) -> dict[str, FloatArray]:
    """Those that are mostly numbers. A faulty cell is missing here, and reported by the reader."""
    found = {}
    for name in names:
        codes, texts = pd.factorize(table.text(name))
        some = texts[:: 1 + len(texts) // 40]
        if sum(parse_number(text.rstrip("+")) is not None for text in some) < len(some) / 2:
            continue
        values = np.array(pd.to_numeric(pd.Series(texts), errors="coerce"), dtype=float)
        for index in np.flatnonzero(np.isnan(values)):
            if number := parse_number(texts[index].rstrip("+")):
                values[index] = number.with_comma if "," in texts[index] else number.with_point
        values[np.isin(values, SENTINELS) | np.isinf(values)] = np.nan
        if np.isfinite(values).any():
            found[name] = np.append(values, np.nan)[codes]
    return found


def positive(values: FloatArray) -> FloatArray:
    return np.where(values > 0, values, np.nan)


def rank_correlation(one: FloatArray | None, other: FloatArray | None) -> float:
    """Spearman's, and 0 where it cannot be told."""
    if one is None or other is None:
        return 0.0
    pairs = pd.DataFrame({"one": one, "other": other}).dropna()
    if len(pairs) < _LEAST_PAIRS or (pairs.nunique() < 2).any():
        return 0.0
    return float(np.corrcoef(pairs.rank().to_numpy().T)[0, 1])


def are_ordered(top: FloatArray, bottom: FloatArray) -> bool:
    known = np.isfinite(top + bottom)
    return bool(known.any() and np.mean(abs(bottom[known]) > abs(top[known])) > 0.8)


def stacking(top: FloatArray, bottom: FloatArray) -> float:
    """From 0 to 1, how far two columns behave as horizons: one starts where another ends."""
    known = np.isfinite(top + bottom)
    top, bottom = top[known], bottom[known]
    deeper = np.flatnonzero(top != 0)
    if not (0 < len(deeper) < 0.97 * len(top) and are_ordered(top, bottom)):
        return 0.0
    layers = np.unique(np.c_[top, bottom], axis=0) if len(np.unique(top)) <= 12 else top
    if len(layers) <= min(15, len(top) / 3):
        return float(np.isin(top[deeper], bottom).mean())
    return float(np.mean(top[deeper] == bottom[deeper - 1]))


def density_divisor(values: FloatArray) -> int | None:
    """What brings the values to g/cm³, if some soil could have them as bulk densities."""
    if np.isnan(values := positive(values)).all():
        return None
    typical = np.nanmedian(values)
    return next((one for one in (1, 100, 1000) if 0.05 <= typical / one <= 2.2), None)


def as_density(values: FloatArray, carbon: FloatArray | None, depth: FloatArray | None) -> float:
    """Above 0 for values that could only be the bulk densities of mineral soil."""
    if (divisor := density_divisor(values)) is None or len(np.unique(positive(values))) < 6:
        return 0.0
    low, typical, high = np.nanpercentile(positive(values) / divisor, [10, 50, 95])
    if not (0.8 < typical < 1.8 and low > 0.55 * typical and high < min(2.15, 1.5 * typical)):
        return 0.0
    signs = max(-rank_correlation(values, carbon), rank_correlation(values, depth) - 0.1)
    # Heights and other whole numbers often lie in the range of the larger units.
    return max(0.0, signs - (0.15 if divisor == 1 else 0.4))


def as_carbon(values: FloatArray, depth: FloatArray | None, density: FloatArray | None) -> float:
    """Above 0 for a skewed content that falls with depth, or with density."""
    if len(np.unique(values := positive(values))) < 6:
        return 0.0
    low, typical, high = np.nanpercentile(values, [10, 50, 90])
    if not (0.05 < typical < 150 and high < 600 and high > 1.5 * low):
        return 0.0
    signs = [-rank_correlation(values, other) for other in (depth, density)]
    # Nitrogen behaves alike, at a tenth of the size.
    return max(0.0, max(signs) - 0.35) * (1 + min(signs)) * (1 if high > 0.6 else 0.3)


def as_stones(values: FloatArray, depth: FloatArray) -> bool:
    """Whether they are shares that are often none, at times large, and greater with depth."""
    known = values[np.isfinite(values)]
    if len(known) < 20 or len(np.unique(known)) < 6 or is_score(values) or known.min() < 0:
        return False
    whole = 1 if known.max() <= 1 else 100
    is_share = 0.2 * whole <= known.max() <= 0.98 * whole and 0.1 <= np.mean(known == 0) <= 0.8
    return bool(is_share and 0.15 < rank_correlation(values, depth) < 0.9)


def is_score(values: FloatArray) -> bool:
    """Whether the values are classes such as 1 to 4, and so no percentages."""
    known = values[np.isfinite(values)]
    distinct = np.unique(known)
    if len(known) < 20 or len(distinct) < 3:
        return False
    return bool(distinct[0] in (0, 1) and distinct[-1] <= 7 and (np.diff(distinct) == 1).all())


def best_first(scores: Mapping[str, float]) -> list[str]:
    """Equal scores go by name, so that the order of a table's columns never decides."""
    return sorted((name for name in scores if scores[name] > 0), key=lambda n: (-scores[n], n))
