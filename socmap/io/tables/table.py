"""A table in memory: cells stay text until a column is asked for as numbers."""

import math
import re
import unicodedata
from collections import defaultdict
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path

import numpy as np
import pandas as pd

from socmap.arrays import Array, BoolArray, FloatArray, IntArray
from socmap.exceptions import InputError
from socmap.io.units import Basis, Quantity, basis_in, unit_in_name, unit_named
from socmap.messages import did_you_mean, nearest, some_of
from socmap.notices import Notice, note

MISSING_MARKS = frozenset(
    [
        *("", "-", "--", "---", "–", "—", ".", "?", "n.a.", "n.a", "n/a", "n.d.", "n.d", "n/d"),
        *("nan", "null", "<null>", "<na>", "\\n", "missing", "no data", "nodata", "-9999"),
        *("#n/a", "#nv", "#value!", "#div/0!", "#ref!", "#num!", "#null!", "#name?"),
    ]
)
# Missing among numbers, but possibly a name elsewhere: Nd is a soil unit, NA a region.
_MISSING_NUMBERS = MISSING_MARKS | {"na", "nd", "none"}
_UNDETECTED = re.compile(
    r"(?:<=?|≤|b|below|under)(?:the)?(?:lo[dq]|[mi]?dl|[mp]?ql|m?rl|l[dqc]|nwg|[bn]g"
    r"|detection(?:limit)?|limit(?:ofdetection)?)|tr|traces?|notdetected"
)
SENTINELS = (-999.0, -999.9, -9999.0, -9999.9, -99999.0, -999999.0, -32768.0)

_NUMBER = re.compile(r"(<=?|≤)? ?([-+]?(?:[0-9][0-9.,' ]*|[.,][0-9]+))(e[-+]?[0-9]+)?(.*)")
_EITHER_WAY = re.compile(r"[-+]?[1-9][0-9]{0,2}[.,][0-9]{3}")
_GROUPED = re.compile(r"[-+]?[1-9][0-9]{0,2}([.,' ])[0-9]{3}(?:\1[0-9]{3})*(?:([.,])[0-9]*)?")
_BRACKETS = re.compile(r"[(\[]([^()\[\]]*)[)\]]\s*$")


def plain(text: str) -> str:
    """Lower case, with typographic minus signs, spaces and digits made ordinary."""
    if text.isascii():
        return " ".join(text.lower().split())
    folded = unicodedata.normalize("NFKC", text).casefold()
    return " ".join(folded.replace("−", "-").replace("’", "'").split())


@dataclass(frozen=True)
class Number:
    """A cell's value where the decimal mark is a point and where it is a comma."""

    with_point: float
    with_comma: float
    mark: str | None = None
    """The decimal mark, if this cell alone shows which it is."""
    below_limit: bool = False
    unit: str | None = None
    """As written."""

    @property
    def ambiguous(self) -> bool:
        return abs(self.with_point - self.with_comma) > 0


def parse_number(text: str) -> Number | None:
    """Read one cell: NaN for a missing value, None for text that is no number.

    >>> parse_number("1.234,5").with_point, parse_number("1,234").ambiguous
    (1234.5, True)
    """
    text = plain(text)
    if text in _MISSING_NUMBERS:
        return Number(math.nan, math.nan)
    if _UNDETECTED.fullmatch(re.sub("[ .]", "", text)):
        return Number(math.nan, math.nan, below_limit=True)
    match = _NUMBER.fullmatch(re.sub("^–", "-", text.removeprefix("'")))
    if not match:
        return None
    below, digits, exponent = bool(match[1]), match[2].strip(), match[3] or ""
    unit = match[4] or None
    if unit and ((unit[0] in "-/+" and unit_named(unit) != "1/m") or not unit_named(unit)):
        return None

    if _EITHER_WAY.fullmatch(digits) and not exponent:
        decimal, whole = float(digits.replace(",", ".")), float(re.sub("[.,]", "", digits))
        with_point, with_comma = (decimal, whole) if "." in digits else (whole, decimal)
        return Number(with_point, with_comma, None, below, unit)
    grouped = _GROUPED.fullmatch(digits)
    mark = "," if "," in digits else "." if "." in digits else None
    if grouped and not exponent and grouped[1] != grouped[2]:
        digits = digits.replace(grouped[1], "")
        mark = grouped[2] or {",": ".", ".": ","}.get(grouped[1])
    try:
        value = float(digits.replace(",", ".") + exponent)
    except ValueError:
        return None
    return Number(value, value, mark, below, unit) if math.isfinite(value) else None


def is_number(text: str) -> bool:
    number = parse_number(text)
    return number is not None and not math.isnan(number.with_point)


def number_cells(values: FloatArray) -> Array:
    """Numbers as cells with no decimal mark, so that they suit a table with either."""
    codes, distinct = pd.factorize(values)
    return np.array([*(f"{value * 1e9:.0f}e-9" for value in distinct), ""], dtype=object)[codes]


def header_key(name: str) -> str:
    """Column names match whatever their case, spaces and underscores."""
    return re.sub("[ _]", "", plain(name)).lstrip("#")


def without_unit(name: str) -> str:
    """`SOC (g/kg)` gives `SOC`; `Carbon (total)` stays as it is."""
    brackets = _BRACKETS.search(name)
    return name[: brackets.start()].strip() if brackets and unit_named(brackets[1]) else name


@dataclass(frozen=True, eq=False)
class Table:
    path: Path
    columns: list[str]
    cells: Array
    """Trimmed text, rows by columns; empty cells are ''."""
    rows: IntArray
    """Each row's number in the file, as a spreadsheet shows it."""
    warnings: list[Notice] = field(default_factory=list)
    """Grows as columns are read."""
    units: dict[int, str] = field(default_factory=dict)
    """As written, by column position, from a units row or from the cells read so far."""
    points: FloatArray | None = None
    """The (x, y) of each feature of a point layer."""
    crs: str | None = None

    def __len__(self) -> int:
        return len(self.rows)

    def has(self, name: str) -> bool:
        return header_key(name) in self._positions

    def header(self, name: str) -> str:
        """A column's name as the file writes it."""
        return self.columns[self._position(name)]

    def select(self, keep: BoolArray) -> "Table":
        points = None if self.points is None else self.points[keep]
        return replace(self, cells=self.cells[keep], rows=self.rows[keep], points=points)

    def rebuilt(self, columns: list[str], cells: Array, origin: IntArray) -> "Table":
        """In another layout, whose rows come from the rows at `origin`."""
        units = {self.columns[position]: unit for position, unit in self.units.items()}
        return replace(
            self,
            columns=columns,
            cells=cells,
            rows=self.rows[origin],
            points=None if self.points is None else self.points[origin],
            units={position: units[name] for position, name in enumerate(columns) if name in units},
        )

    def unit(self, name: str, quantity: Quantity | None = None) -> str | None:
        """The unit that the file itself gives a column, if any.

        Knowing the `quantity` lets a name such as top_inches speak too.
        """
        position = self._position(name)
        header = self.columns[position]
        brackets = _BRACKETS.search(header)
        beside = unit_named(self.units.get(position, ""))
        named = (unit_in_name(header, quantity) if quantity else None) or (
            unit_named(brackets[1]) if brackets else None
        )
        if beside and named and beside != named:
            raise InputError(
                f"{self.path}: column {header} is in {named} by its name, and in {beside} by its "
                "units row or cells. Correct one of them."
            )
        return beside or named

    def basis(self, name: str) -> Basis | None:
        """Whether the file says that a column's shares are by mass or by volume."""
        position = self._position(name)
        return basis_in(self.units.get(position, "")) or basis_in(self.columns[position])

    def text(self, name: str) -> pd.Series:
        """A column as written, None where empty. `NA` is text here; see `labels`."""
        cells = self.cells[:, self._position(name)]
        text = cells.copy()
        text[cells == ""] = None
        return pd.Series(text, dtype=object, name=name)

    def labels(self, name: str) -> pd.Series:
        """Names, None where marked missing. `NA` is missing if it is so among the numbers."""
        codes, names = pd.factorize(self.cells[:, self._position(name)])
        # Most names are like P17, and have nothing to be made plain but their case.
        folded = (one.lower() if one.isascii() and one.isalnum() else plain(one) for one in names)
        missing = np.array([one in MISSING_MARKS for one in folded], dtype=bool)
        if (is_na := names == "NA").any():
            missing |= is_na & self._writes_na_for_missing
            meaning = (
                "missing, as it is among this table's numbers. If it is a name, change it"
                if self._writes_na_for_missing
                else "a name. If it means missing, empty those cells"
            )
            self.warn(
                note(
                    "na_read",
                    f"{self.path.name}, column {name}: NA was read as {meaning}.",
                    "If that is wrong, write it another way.",
                )
            )
        return pd.Series(np.where(missing, None, names)[codes], dtype=object, name=name)

    def numbers(self, name: str) -> FloatArray:
        """A column as numbers, NaN where missing. `<0.1` counts as half the limit."""
        cells = self.cells[:, self._position(name)]
        values = None
        joined = "".join(cells.tolist())
        is_plain = self._decimal_marks == {"."} or not (self._decimal_marks or "." in joined)
        if is_plain and "_" not in joined:
            with suppress(ValueError):
                values = cells.astype(float)
        if values is None or np.isinf(values).any():
            values = self.parse(name, cells)
        values[np.isin(values, SENTINELS) | (values < -1e30)] = np.nan
        return values

    def parse(self, name: str, cells: Array) -> FloatArray:
        """Numbers from a column's cells, or from one part of each of them."""
        codes, texts = pd.factorize(cells)

        def refuse(index: int, problem: str) -> InputError:
            row = self.rows[np.argmax(codes == index)]
            return InputError(
                f"{self.path}, row {row}, column {name}: {texts[index][:60]!r} {problem}."
            )

        parsed: list[Number] = []
        for index, text in enumerate(texts):
            if (number := parse_number(text)) is None:
                raise refuse(
                    index, "is not a number. Write a plain decimal number, or leave the cell empty"
                )
            parsed.append(number)
        units = {str(unit_named(text)): text for text in {n.unit for n in parsed} if text}
        if len(units) > 1:
            raise InputError(
                f"{self.path}, column {name}: the cells mix {some_of(sorted(units))}. Use one unit."
            )
        if units:
            self.units[self._position(name)] = units.popitem()[1]

        marks = {number.mark for number in parsed if number.mark}
        # Beside 950, and with no decimal anywhere in the table, 1.730 is no likelier to be 1.73.
        has_hundreds = any(not one.ambiguous and 100 <= one.with_point < 1000 for one in parsed)
        usual = set() if has_hundreds else {"."}
        for index, number in enumerate(parsed):
            if not number.ambiguous:
                continue
            # 1.234 and 1,234 are decimals only where nothing speaks for the other mark.
            own = "." if "." in texts[index] else ","
            seen = marks or self._decimal_marks or usual
            if own not in seen or (own == "," and "." in seen):
                if len(marks) == 1 and any(_groups_thousands(t, own) for t in texts):
                    continue
                small, large = sorted((number.with_point, number.with_comma), key=abs)
                raise refuse(
                    index,
                    f"could be {small:g} or {large:g}. Save the table with one decimal mark "
                    "throughout and no thousands separators",
                )
        with_comma = (marks or self._decimal_marks) == {","}
        values = np.array([n.with_comma if with_comma else n.with_point for n in parsed], float)
        below = np.array([number.below_limit for number in parsed], dtype=bool)
        if below.any():
            values[below] = self._half_limits(name, values, below, texts, int(below[codes].sum()))
        return values[codes]

    def _half_limits(
        self, name: str, values: FloatArray, below: BoolArray, texts: Array, count: int
    ) -> FloatArray:
        """A limit that is not written is taken as the smallest number in the column."""
        smallest = values[values > 0].min() if (values > 0).any() else np.nan
        unwritten = f", taken as {smallest:g}" if np.isnan(values[below]).any() else ""
        self.warn(
            note(
                "detection_limit",
                f"{self.path.name}, column {name}: values below a detection limit, such as "
                f"{min(texts[below])}, count as half the limit{unwritten} ({count:,} in all).",
                "To use another value, write it in their place.",
            )
        )
        return np.where(np.isnan(values[below]), smallest, values[below]) / 2

    def warn(self, notice: Notice) -> None:
        if notice not in self.warnings:
            self.warnings.append(notice)

    @cached_property
    def _positions(self) -> dict[str, list[int]]:
        whole, bare = defaultdict(list), defaultdict(list)
        for position, name in enumerate(self.columns):
            whole[header_key(name)].append(position)
            bare[header_key(without_unit(name))].append(position)
        return {key: found for key, found in (bare | whole).items() if key}

    def _position(self, name: str) -> int:
        found = self._positions.get(header_key(name))
        if not found:
            near = nearest(header_key(name), self._positions)
            hint = did_you_mean(near and self.columns[self._positions[near][0]])
            raise InputError(
                f"{self.path}: there is no column {name!r}.{hint} "
                f"Its columns are {some_of(filter(None, self.columns), 40)}."
            )
        found = [position for position in found if self.columns[position] == name] or found
        if any((self.cells[:, other] != self.cells[:, found[0]]).any() for other in found[1:]):
            raise InputError(
                f"{self.path}: columns {some_of(position + 1 for position in found)} are all "
                f"called {name!r} and hold different values. Rename all but one."
            )
        return found[0]

    @cached_property
    def _sample(self) -> Array:
        """Rows from all over the table, enough to show its habits."""
        return self.cells[:: 1 + len(self) // 500, :100]

    @cached_property
    def _decimal_marks(self) -> set[str]:
        numbers = map(parse_number, set(self._sample.ravel()))
        return {number.mark for number in numbers if number and number.mark}

    @cached_property
    def _writes_na_for_missing(self) -> bool:
        for column in self.cells.T:
            if (column == "NA").any():
                others = set(column) - {"NA", ""}
                if all(map(is_number, others)):
                    return True
        return False


def _groups_thousands(text: str, mark: str) -> bool:
    """Whether a cell can only be read with `mark` between its thousands, as in 1,234.5."""
    return mark in text and text.count(".") + text.count(",") > 1
