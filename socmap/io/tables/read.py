"""The one reader of users' tables: CSV, TSV, Excel, R data and point layers."""

import re
from collections.abc import Callable, Iterable, Sequence
from itertools import chain, islice, takewhile
from pathlib import Path

import numpy as np
import pandas as pd

from socmap.arrays import Array, BoolArray, IntArray
from socmap.exceptions import InputError
from socmap.io.tables.delimited import delimited_rows
from socmap.io.tables.limits import check_table_size
from socmap.io.tables.point_layers import LAYER_SUFFIXES, read_point_layer
from socmap.io.tables.r_files import R_SUFFIXES, r_rows
from socmap.io.tables.table import (
    MISSING_MARKS,
    Table,
    header_key,
    is_number,
    plain,
    without_unit,
)
from socmap.io.tables.workbooks import workbook_rows
from socmap.io.units import unit_named
from socmap.messages import some_of
from socmap.notices import Notice, caution, note

__all__ = ["Table", "read_table"]

_HEADER_SEARCH_ROWS = 100
_BATCH_CELLS = 20_000
_ROWS_AT_ONCE = 100
_ESCAPED_FORMULA = re.compile(r"'+[-=+@]")
_TOTALS = {"total", "totals", "grand total", "sum", "mean", "average", "median"}
# Without a total or mean beside them, these could be the names of sites or classes.
_SPREADS = {"min", "max", "sd", "stdev"}
_PADDING = " \t\r\n\v\f\xa0\u2007\u2009\u202f\u3000\u200b\ufeff\x1a"


def read_table(
    path: Path | str, *, expected: Sequence[str] = (), sheet: str | None = None
) -> Table:
    """Read a table. `expected` column names help to find its header, separator and sheet."""
    path = Path(path)
    wanted = {header_key(name) for name in expected} - {""}

    def count_expected(row: list[str]) -> int:
        names = {header_key(form) for cell in row[:200] for form in (cell, without_unit(cell))}
        return len(wanted & names)

    warnings: list[Notice] = []
    try:
        kind = _kind_of_file(path)
        if kind == "layer":
            rows, points, crs = read_point_layer(path, sheet, count_expected)
            cells, _ = _cell_grid(path, rows)
            numbers = np.arange(1, len(cells))
            return Table(path, list(cells[0]), cells[1:], numbers, points=points, crs=crs)
        if path.suffix.lower() in R_SUFFIXES:
            cells, _ = _cell_grid(path, r_rows(path, sheet, count_expected))
            return Table(path, list(cells[0]), cells[1:], np.arange(1, len(cells)))
        cells, lengths = _cell_grid(
            path,
            workbook_rows(path, sheet, count_expected, warnings)
            if kind == "workbook"
            else delimited_rows(path, count_expected, warnings),
        )
    except OSError as error:
        raise InputError(
            f"{path}: cannot be read ({error.strerror or error}). Check the path."
        ) from error

    filled = cells != ""
    used = np.flatnonzero(filled.any(axis=1))
    if not len(used):
        raise InputError(f"{path}: the table is empty. It needs a header row and rows of values.")
    header = used[_find_header(cells[used[:_HEADER_SEARCH_ROWS]].tolist(), count_expected)]
    body = used[used > header]
    if kind == "text":
        _check_row_lengths(path, filled, lengths, header, body, warnings)
    units = _units_row(cells[body[0]], cells[body[1:_HEADER_SEARCH_ROWS]]) if len(body) else {}
    body = _without_notes(path, cells, filled, header, body[1:] if units else body, warnings)
    width = lengths[header] if kind == "text" else cells.shape[1]
    return Table(path, list(cells[header, :width]), cells[body, :width], body + 1, warnings, units)


def _kind_of_file(path: Path) -> str:
    suffix = path.suffix.lower()
    if suffix == ".gdb" and path.is_dir():
        return "layer"
    with path.open("rb") as file:
        start = file.read(16)
    if suffix == ".ods" or start.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(
            f"{path}: .xls, .ods and password-protected workbooks are not read. "
            "Save the sheet as .xlsx or CSV."
        )
    if suffix in LAYER_SUFFIXES and (suffix != ".tab" or start.lower().startswith(b"!table")):
        return "layer"
    return "workbook" if start.startswith(b"PK\x03\x04") else "text"


def _cell_grid(path: Path, rows: Iterable[list[str]]) -> tuple[Array, IntArray]:
    """All cells as one rectangle of trimmed text, and how many cells each row had."""
    lengths: list[int] = []
    batches: list[Array] = []
    pending: list[str] = []
    width, remaining = 0, iter(rows)
    while some := list(islice(remaining, _ROWS_AT_ONCE)):
        lengths += map(len, some)
        width = max(width, *lengths[-len(some) :])
        check_table_size(path, rows=len(lengths), columns=width)
        pending += chain.from_iterable(some)
        if len(pending) > _BATCH_CELLS:
            batches.append(_trimmed(pending))
            pending = []
    counts = np.array(lengths, dtype=int)
    cells = np.full((len(counts), width), "", dtype=object)
    cells[np.arange(width) < counts[:, None]] = np.concatenate([*batches, _trimmed(pending)])
    return cells, counts


def _trimmed(cells: list[str]) -> Array:
    """Equal cells come to share one string, which saves most of a survey's memory."""
    codes, texts = pd.factorize(np.array(cells, dtype=object))
    stripped = [text.strip(_PADDING) for text in texts]
    if "'" in "".join(stripped):
        stripped = [text[1:] if _ESCAPED_FORMULA.match(text) else text for text in stripped]
    return np.array(stripped, dtype=object)[codes]


def _find_header(head: list[list[str]], count_expected: Callable[[list[str]], int]) -> int:
    """The row with most expected names, else the first that is about as full as the table."""
    # R and pandas leave the first header cell empty.
    filled = [sum(map(bool, row[1:])) + 1 for row in head]
    full = next(index for index, count in enumerate(filled) if count >= 0.8 * max(filled))

    def has_numbers(index: int) -> bool:
        return any(map(is_number, head[index][:200]))

    matches = [count_expected(row) for row in head]
    best = max(range(len(head)), key=lambda index: (matches[index], filled[index]))
    if matches[best] > 1 or (matches[best] and 2 * filled[best] > max(filled) and best <= full):
        return best
    # A row of numbers is data if names, even fewer of them, stand above it.
    for index in range(full, -1, -1):
        if filled[index] < max(2, filled[full] / 2):
            break
        if not has_numbers(index):
            return index
    return full


def _check_row_lengths(
    path: Path,
    filled: BoolArray,
    lengths: IntArray,
    header: int,
    body: IntArray,
    warnings: list[Notice],
) -> None:
    width = lengths[header]
    too_long = filled[body, width:].any(axis=1)
    # Where rows are as long as the header, a longer one has shifted even if it ends in a blank.
    if 2 * (lengths[body] == width).sum() > len(body):
        too_long |= lengths[body] == width + 1
        short = body[(lengths[body] < width) & (filled[body].sum(axis=1) > 1)]
        if len(short):
            warnings.append(
                caution(
                    "short_rows",
                    f"{path.name}: row {some_of(short + 1)} has fewer cells than the header. "
                    "Its last columns count as missing.",
                    "Check that nothing was cut off or shifted.",
                )
            )
    if too_long.any():
        row = body[too_long][0]
        raise InputError(
            f"{path}, row {row + 1}: {lengths[row]} cells, but the header in row {header + 1} has "
            f"{width}. Name every column, and put quotes around any value that holds the "
            "separator, such as a decimal comma."
        )


def _units_row(row: Array, below: Array) -> dict[int, str]:
    """The units as written, by column, if this row holds units and no data."""
    units = {position: cell for position, cell in enumerate(row) if unit_named(cell)}
    if not units or any(map(is_number, row)):
        return {}
    # In a legend, GL and CM are soils.
    if len(below) and not any(re.search("[0-9]", "".join(below[:, column])) for column in units):
        return {}
    written = sum(plain(cell) not in MISSING_MARKS for cell in row)
    return units if len(units) > 1 or written <= 2 else {}


def _without_notes(
    path: Path, cells: Array, filled: BoolArray, header: int, body: IntArray, warnings: list[Notice]
) -> IntArray:
    """Leave out repeats of the header, lines of prose, and totals at the foot."""
    first = int(np.argmax(filled[header]))
    repeats = body[cells[body, first] == cells[header, first]]
    repeats = repeats[(cells[repeats] == cells[header]).all(axis=1)]
    lone = body[filled[body, 0] & (filled[body].sum(axis=1) == 1)]
    notes = [row for row in lone if cells[row, 0].startswith("#") or cells[row, 0].count(" ") > 1]
    if filled[header].sum() < 3:
        notes = []
    upwards = (plain(cells[row, 0]).rstrip(":") for row in body[:0:-1])
    foot = list(takewhile(lambda label: label in _TOTALS | _SPREADS, upwards))
    if _TOTALS.intersection(foot):
        notes += list(body[-len(foot) :])
    if notes:
        warnings.append(
            note(
                "note_rows",
                f"{path.name}: row {some_of(row + 1 for row in notes)} holds a note or a "
                f"total ({cells[notes[0], 0][:60]!r}) and was skipped.",
                "If it is a sample, fill in its other cells.",
            )
        )
    return np.setdiff1d(body, np.unique([*repeats, *notes]), assume_unique=True).astype(int)
