"""Data frames out of R's .rda and .rds files, with no R installed. Nothing in them is run."""

import bz2
import gzip
import lzma
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import pandas as pd

from socmap.exceptions import InputError
from socmap.io.tables.limits import MAX_BYTES, check_table_size
from socmap.messages import some_of

R_SUFFIXES = {".rda", ".rdata", ".rds"}
_OPENERS: dict[bytes, Callable[..., Any]] = {
    b"\x1f\x8b": gzip.open,
    b"BZ": bz2.open,
    b"\xfd7": lzma.open,
}
_DEEPEST_NESTING = 3


def read_r_tables(path: Path) -> dict[str, pd.DataFrame]:
    """The data frames in a file, by name, including items of a list and slots of an object."""
    # It is slow to import, and few surveys need it.
    import rdata

    with path.open("rb") as file:
        opener = _OPENERS.get(file.read(2), open)
    try:
        with opener(path, "rb") as file:
            content = file.read(MAX_BYTES + 1)
        check_table_size(path, size_bytes=len(content))
        with warnings.catch_warnings():
            # Old files do not say how their text is encoded, and most classes have no converter.
            warnings.simplefilter("ignore")
            parsed = rdata.parser.parse_data(content, extension=path.suffix.lower())
            objects = rdata.conversion.convert(parsed)
    except InputError:
        raise
    except Exception as error:  # The parser has no exception of its own.
        raise InputError(
            f"{path} cannot be read as R data ({error}). Save the table with write.csv."
        ) from error
    tables: dict[str, pd.DataFrame] = {}
    for names, frame in _frames(objects, (path.stem,)):
        name = "$".join(names[1:]) if names[-1] in tables else names[-1]
        tables[name] = frame.rename(columns=str).reset_index(drop=True)
    return tables


def _frames(value: Any, names: tuple[str, ...]) -> Iterator[tuple[tuple[str, ...], pd.DataFrame]]:
    items = vars(value) if isinstance(value, SimpleNamespace) else value
    if isinstance(value, pd.DataFrame) and not value.empty:
        yield names, value
    elif isinstance(items, dict) and len(names) <= _DEEPEST_NESTING:
        for key, item in items.items():
            yield from _frames(item, (*names, str(key)))


def r_rows(
    path: Path, name: str | None, count_expected: Callable[[list[str]], int]
) -> list[list[str]]:
    """The header and rows of the named data frame, or else of the one with the columns."""
    tables = read_r_tables(path)
    if not tables:
        raise InputError(f"{path} holds no data frame. Save the table with write.csv.")
    scores = {key: count_expected(list(frame.columns)) for key, frame in tables.items()}
    best = [key for key in tables if scores[key] == max(scores.values())]
    if name not in tables and (name or len(best) > 1):
        raise InputError(f"{path}: set `sheet` to one of its tables: {some_of(tables, 20)}.")
    frame = tables[name or best[0]]
    check_table_size(path, rows=len(frame), columns=frame.shape[1])
    cells = frame.astype(object).map(str).where(frame.notna(), "")
    return [list(frame.columns), *cells.to_numpy().tolist()]
