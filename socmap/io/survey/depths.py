"""The depths of samples, in metres below the mineral surface."""

import re
from functools import partial

import numpy as np
import pandas as pd

from socmap.arrays import BoolArray, FloatArray
from socmap.exceptions import InputError
from socmap.io.survey.column_names import LIKELY, rank
from socmap.io.survey.column_values import DEPTH_RANGE
from socmap.io.survey.columns import SampleColumns
from socmap.io.survey.findings import Assumption, Findings
from socmap.io.survey.units import advice, stated_unit
from socmap.io.tables.joins import name_keys
from socmap.io.tables.table import MISSING_MARKS, Table, plain
from socmap.io.units import FACTORS
from socmap.notices import note, serious

_METRES_PER = FACTORS["length"]
_USUAL_CM = {5, 10, 15, 20, 25, 30, 40, 45, 50, 60, 70, 75, 80, 90, 100, 120, 150, 200}
_USUAL_INCHES = {2, 3, 4, 6, 7, 8, 9, 12, 16, 18, 24, 32, 36, 42, 48, 72}
_DATE = re.compile(r"\d{4}-\d\d-\d\d.*|\d+[-./ ]+[^\W\d]{3,}\.?|[^\W\d]{3,}[-./ ]+\d+|\d+/\d+/\d+")


def read_depths_m(
    columns: SampleColumns, sites: pd.Series, findings: Findings
) -> tuple[FloatArray, FloatArray]:
    source, named = columns.source, columns.source.columns
    has_end = not named.depth and (columns.column("top") or columns.column("bottom"))
    if source.depth:
        if has_end:
            raise InputError(
                f"{source.path}: `depth` is set, but the table has its own top and bottom. "
                "Remove `depth`; to use one layer only, filter with `where`."
            )
        top, bottom = (np.full(len(columns.is_sample), cm / 100) for cm in source.depth)
        return top.round(4), bottom.round(4)

    if not (has_end or named.thickness) and (column := columns.column("depth")):
        names = {"top": column, "bottom": column}
        written = {
            role: columns.read(column, partial(_range_end, end=end), np.nan)
            for end, role in enumerate(names)
        }
    else:
        names = _depth_columns(columns)
        written = {role: columns.read(name, _open_ended, np.nan) for role, name in names.items()}
    stated = {role: stated_unit(columns, name, "depth") for role, name in names.items()}
    unit = next((one for one in stated.values() if one), source.units.depth or "cm")
    columns.units_read["depth"] = unit
    metres = {role: _in_metres(written[role], stated[role] or unit) for role in names}
    top, bottom = (_rounded(end) for end in _both_ends(metres, sites))

    if list(names) == ["bottom"]:
        problem = (
            f"{source.path.name} gives lower depths only, so each sample is taken to start where "
            "the one above it ends."
        )
        findings.warn(note("lower_depths_only", problem, "If there are gaps, give `columns.top`."))
    known = np.isfinite(top + bottom)
    if known.any() and (top[known] <= 0).all() and (bottom[known] < top[known]).mean() > 0.5:
        findings.warn(
            note(
                "negative_depths",
                f"{source.path.name}: depths are negative, and were read as below ground.",
                "If they are heights of litter, leave those rows out.",
            )
        )
        top, bottom = 0.0 - top, 0.0 - bottom
    if known.any():
        _check_scale(columns, top[known], bottom[known], any(stated.values()), findings)
    return top, bottom


def _depth_columns(columns: SampleColumns) -> dict[str, str]:
    names = {role: name for role in ("top", "bottom") if (name := columns.column(role))}
    if len(names) < 2 and (thickness := columns.column("thickness")):
        return names | {"thickness": thickness}
    # Stocks by lower depth may each start at the surface, and an unnamed top may be at hand.
    has_top = any(rank(name, "top") > LIKELY for name in columns.open_names())
    if list(names) == ["bottom"] and columns.carbon_role() == "soc" and not has_top:
        return names
    otherwise = (
        "; or `columns.depth` to a column like 0-5; or `columns.thickness`; or `depth: [0, 5]` "
        "for all rows"
    )
    return {role: columns.require(role, otherwise) for role in ("top", "bottom")}


def _both_ends(metres: dict[str, FloatArray], sites: pd.Series) -> tuple[FloatArray, FloatArray]:
    if list(metres) == ["bottom"]:
        return _bottoms_above(metres["bottom"], sites), metres["bottom"]
    if "thickness" not in metres:
        return metres["top"], metres["bottom"]
    thickness = metres["thickness"]
    if "top" in metres:
        return metres["top"], metres["top"] + thickness
    if (bottom := metres.get("bottom")) is None:
        # Below a layer of unknown thickness, no depth is known.
        layers = pd.Series(np.where(thickness >= 0, thickness, np.inf))
        bottom = layers.groupby(name_keys(sites)).cumsum().replace(np.inf, np.nan).to_numpy()
        above = pd.Series(bottom).groupby(name_keys(sites)).shift(fill_value=0)
        return above.to_numpy(), bottom
    return bottom - thickness, bottom


def _bottoms_above(bottom: FloatArray, sites: pd.Series) -> FloatArray:
    """Replicates share a bottom, so each gets the next shallower one of its site."""
    layers = pd.DataFrame({"site": pd.factorize(name_keys(sites))[0], "depth": abs(bottom)})
    distinct = layers.dropna().drop_duplicates().sort_values(["site", "depth"])
    distinct["above"] = distinct.groupby("site")["depth"].shift(fill_value=0)
    return np.copysign(layers.merge(distinct, how="left")["above"].to_numpy(), bottom)


def check_stacking(rows: pd.DataFrame, columns: SampleColumns, findings: Findings) -> None:
    """Thicknesses alone trust the order of the rows, which carbon that does not fall belies."""
    source = columns.source
    if source.depth or any(map(columns.column, ("top", "bottom"))):
        return
    if not source.columns.thickness and columns.column("depth"):
        return
    steps = rows["soc_pct"].groupby(name_keys(rows["site"])).diff().dropna()
    if len(steps) >= 10 and (steps > 0).mean() > 0.4:
        findings.warn(
            serious(
                "doubtful_row_order",
                f"{source.path.name}: each site's rows were stacked by their thickness, first row "
                "on top, but carbon does not fall with depth.",
                "If the rows are replicates or in another order, give `columns.top` too.",
            )
        )


def read_soil_depth_m(columns: SampleColumns, column: str) -> FloatArray:
    """In the unit that the column states, or else in that of the other depths."""
    written = columns.numbers(column)
    stated = columns.table_of(column).unit(column, "length")
    unit = stated or columns.units_read.get("depth") or columns.source.units.depth or "cm"
    if unit not in _METRES_PER:
        raise InputError(
            f"{columns.path_of('soil_depth')}: column {column} is in {unit}, which is no depth."
        )
    if (written > 0).any():
        typical = float(np.median(written[written > 0]))
        likely = [one for one in ("cm", "m", "mm") if 0.2 <= typical * _METRES_PER[one] <= 2]
        if likely and not stated and not 0.025 < typical * _METRES_PER[unit] < 4:
            raise InputError(
                f"{columns.path_of('soil_depth')}, column {column}: the typical soil is "
                f"{typical:g} {unit} deep. That looks like {likely[0]}: name the column "
                f"`soil_depth ({likely[0]})`. "
                f"If it is right, name it `soil_depth ({unit})`."
            )
    return _rounded(_in_metres(written, unit))


def is_open_ended(columns: SampleColumns) -> BoolArray:
    """Rows whose bottom is written like 120+ or >120, which says that the soil goes on."""
    column = None if columns.source.columns.depth else columns.column("bottom")
    if not (column := column or columns.column("depth")) or columns.source.depth:
        return np.zeros(len(columns.is_sample), dtype=bool)
    codes, texts = pd.factorize(columns.text(column))
    return np.array([*(bool(re.search(r"\d ?\+|>", text)) for text in texts), False])[codes]


def _in_metres(depths: FloatArray, unit: str) -> FloatArray:
    return np.clip(depths, -1e9, 1e9) * _METRES_PER[unit]


def _rounded(depths_m: FloatArray) -> FloatArray:
    """To 0.1 mm, which removes the noise in depths such as 10.000000149."""
    return depths_m.round(4) + 0.0


def _open_ended(table: Table, column: str) -> FloatArray:
    """A last horizon written 120+ was seen down to 120."""
    cells = table.text(column)
    if not re.search("[+>]", "".join(filter(None, pd.unique(cells)))):
        return table.numbers(column)
    cells = cells.fillna("")
    return table.parse(column, cells.str.rstrip("+ ").str.lstrip("> ").to_numpy(object))


def _range_end(table: Table, column: str, end: int) -> FloatArray:
    codes, texts = pd.factorize(table.text(column).fillna(""))
    ends = []
    for index, written in enumerate(texts):
        text = plain(written).removeprefix("'")
        if match := DEPTH_RANGE.fullmatch(text):
            ends.append(match[end + 1] + (match[3] or ""))
        elif text in MISSING_MARKS or text == "na" or re.fullmatch(r"> ?\d+|\d+ ?\+", text):
            ends.append("")
        else:
            fix = (
                "A spreadsheet turned it into a date: format the column as text and retype it"
                if _DATE.fullmatch(text)
                else "Write it so, or name the columns `top` and `bottom`. A column of lower "
                "depths alone is `columns.bottom`"
            )
            raise InputError(
                f"{table.path}, row {table.rows[np.argmax(codes == index)]}, column {column}: "
                f"{written[:60]!r} is not a range of depths such as 0-5. {fix}."
            )
    return table.parse(column, np.array(ends, dtype=object)[codes])


def _check_scale(
    columns: SampleColumns,
    top_m: FloatArray,
    bottom_m: FloatArray,
    is_stated: bool,
    findings: Findings,
) -> None:
    path, unit = columns.source.path, columns.units_read["depth"]
    if (bottom_m < top_m).mean() > 0.5:
        raise InputError(
            f"{path}: in most rows the bottom lies above the top. Swap `columns.top` and "
            "`columns.bottom`; if the second is a thickness, name it as `columns.thickness`."
        )
    if not (thick := bottom_m > top_m).any():
        return
    thickness_m = float(np.median((bottom_m - top_m)[thick]))
    said = f"with depths in {unit}, the typical sample is {thickness_m * 100:.3g} cm thick"
    # A ready-made stock is often that of a whole profile.
    thickest_m = 3 if columns.carbon_role() == "stock" else 1.5
    if not 0.01 <= thickness_m <= thickest_m:
        written = thickness_m / _METRES_PER[unit]
        # Samples are about 15 cm thick, within a factor of a few.
        likely = min(("cm", "m", "mm"), key=lambda u: abs(np.log(written * _METRES_PER[u] / 0.15)))
        fix = (
            advice("depth", likely, is_stated)
            if 0.02 <= written * _METRES_PER[likely] <= 1
            else "Check the depth columns"
        )
        raise InputError(f"{path}: {said}. {fix}.")
    if not is_stated and (other := _likelier_unit(columns, top_m[thick], bottom_m[thick])):
        notice = serious(
            "doubtful_depth_unit",
            f"{path.name}: {said}, and the deepest ends at {100 * bottom_m.max():.4g} cm.",
            f"If the depths are in {other}, set `units.depth: {other}`.",
        )
        findings.assume(Assumption(columns.source, notice, "units.depth", unit, other, {}, False))


def _likelier_unit(columns: SampleColumns, top_m: FloatArray, bottom_m: FloatArray) -> str | None:
    """Another unit in which these depths would be the customary ones."""
    unit = columns.units_read["depth"]
    bottoms = set((np.unique(bottom_m) / _METRES_PER[unit]).round(1).tolist())
    first_m = np.median(bottom_m[top_m == 0]) if (top_m == 0).any() else 0
    if unit != "cm":
        is_too_thin = unit == "mm" and np.median(bottom_m - top_m) < 0.045 and max(bottoms) <= 200
        is_too_thick = unit in ("dm", "ft") and first_m >= 0.5
        is_metric = unit == "in" and bottoms <= _USUAL_CM and bool(bottoms & {15, 30, 100})
        return "cm" if is_too_thin or is_too_thick or is_metric else None
    if max(bottoms) <= 3:
        return "m"
    if first_m >= 0.5 and columns.carbon_role() == "soc":
        return "mm"
    return "in" if are_usual_inches(bottoms) and not columns.source.units.depth else None


def are_usual_inches(bottoms: set[float]) -> bool:
    """Whether lower depths are those of a protocol in inches, such as 6 and 12, or 4 and 16."""
    if not bottoms or not bottoms <= _USUAL_INCHES | _USUAL_CM or max(bottoms) > 72:
        return False
    # Cores that are sliced every 2 cm end at such depths too.
    is_sliced = {2, 4, 6, 8} <= bottoms
    return max(bottoms) >= 6 and len(bottoms - _USUAL_CM) > 0.6 * len(bottoms) and not is_sliced
