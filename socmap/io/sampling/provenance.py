"""Where each sample of a survey came from: its file, row, date and laboratory."""

import re

import numpy as np
import pandas as pd

from socmap.arrays import Array, FloatArray
from socmap.io.survey.columns import SampleColumns
from socmap.io.survey.repeats import campaign_columns
from socmap.io.survey.tables import SurveyTables
from socmap.io.tables.dates import days_of, year_of
from socmap.io.units import name_words

MEASURED = ["top_m", "bottom_m", "soc_pct", "bulk_density_g_cm3"]
COLUMNS = ["site", "file", "row", "date", "day", "x", "y", *MEASURED, "laboratory", "method"]
_SAMPLING_WORD = re.compile(r"sampl\w*|collect\w*|survey\w*|visit\w*|field|campaign")
_BARE_WORD = re.compile(r"date|datum|fecha|data|year|yr|jahr|ano|time|datetime")
_OTHER_EVENT_WORD = re.compile(
    r"plant\w*|sow\w*|establish\w*|enrol\w*|join\w*|start\w*|conver\w*|harvest\w*|receiv\w*|report\w*"
)
_KINDS = {
    "method": re.compile(r"\w*method\w*|metodo|technique|instrument|analy[sz]er|protocol"),
    "laboratory": re.compile(r"labs?|labo|labor|laborato\w+|labname|analy[sz]ed"),
}
# A laboratory's number for each sample, or the day of the analysis, names no laboratory.
_NO_NAME_WORD = re.compile(
    r"date|datum|year|sample|batch|job|no|nr|num\w*|ref\w*|error|rmse|rep\w*"
)
_MOST_NAMES = 6


def sample_records(tables: SurveyTables) -> pd.DataFrame:
    """`COLUMNS` of each row that was read. `date` is as written, and `day` counts from year 0."""
    dates = {columns: _dates(columns) for columns in tables.tables}
    records = tables.rows.assign(
        date=tables.of_rows({columns: found[0] for columns, found in dates.items()}, None),
        day=tables.of_rows({columns: found[1] for columns, found in dates.items()}, np.nan),
    )
    for kind in _KINDS:
        records[kind] = tables.of_rows({one: _names(one, kind) for one in tables.tables}, None)
    return records[records["is_sample"]].reindex(columns=COLUMNS).reset_index(drop=True)


def _dates(columns: SampleColumns) -> tuple[Array, FloatArray]:
    """From the column that is most plainly the day of sampling, and of those the most exact."""
    rows = len(columns.is_sample)
    best: tuple[int, int] = (-1, 0)
    found: tuple[Array, FloatArray] = np.full(rows, None), np.full(rows, np.nan)
    for holder, table in enumerate(columns.tables):
        for name, days in campaign_columns(table).items():
            words = name_words(name)
            if days.dtype.kind != "f" or any(map(_OTHER_EVENT_WORD.fullmatch, words)):
                continue
            is_plain = any(map(_SAMPLING_WORD.fullmatch, words)) or all(
                map(_BARE_WORD.fullmatch, words)
            )
            written = table.text(name)
            rank = int(is_plain), int(written.dropna().str.len().median())
            if rank > best:
                texts = columns.of_rows(holder, written.to_numpy(object), None)
                exact = _with_named_months(written, days.to_numpy())
                best, found = rank, (texts, columns.of_rows(holder, exact, np.nan))
    return found


def _with_named_months(written: pd.Series, days: FloatArray) -> FloatArray:
    """`campaign_columns` takes a date such as 3 Nov 2020 as the middle of its year."""
    named = written.where(written.str.contains("[A-Za-z]{3}", na=False))
    parsed = pd.to_datetime(named, format="mixed", dayfirst=True, errors="coerce", utc=True)
    exact = days_of(parsed.dt.strftime("%Y-%m-%d"))
    return np.where(year_of(exact) == year_of(days), exact, days)


def _names(columns: SampleColumns, kind: str) -> Array:
    """Each row's laboratory or method. Several such columns are joined."""
    found = []
    for holder, table in enumerate(columns.tables):
        for name in table.columns:
            if _kind_of(name) != kind or list(table.columns).count(name) > 1:
                continue
            texts = table.text(name)
            are_numbers = pd.to_numeric(texts.dropna(), errors="coerce").notna().all()
            most = 1 if are_numbers else min(_MOST_NAMES, max(1, len(texts) // 2))
            if 0 < texts.nunique() <= most:
                found.append(columns.of_rows(holder, texts.to_numpy(object), None))
    names = np.full(len(columns.is_sample), None)
    for row, parts in enumerate(zip(*found, strict=True)):
        names[row] = " / ".join(part for part in parts if isinstance(part, str)) or None
    return names


def _kind_of(column: str) -> str | None:
    words = name_words(column)
    if any(map(_NO_NAME_WORD.fullmatch, words)):
        return None
    return next((kind for kind, word in _KINDS.items() if any(map(word.fullmatch, words))), None)
