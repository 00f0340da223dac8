"""The workbook's sheets that tie it to the laboratory's rows, and say what was set aside."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import pandas as pd
from openpyxl import Workbook

from socmap.io.sampling.provenance import MEASURED
from socmap.io.sampling.sheets import Sheet
from socmap.notices import Notice
from socmap.soil.survey import Survey

_SAMPLES = {
    **{"Survey": 18, "Site": 12, "File": 24, "Row": 7, "Date": 12, "x": 13, "y": 13, "System": 12},
    **{"Top, m": 8, "Bottom, m": 8, "Carbon, %": 9, "Density, g/cm³": 9},
    **{"Laboratory": 14, "Method": 14},
}
_PLACE = {"Survey": 18, "Site": 12, "File": 24, "Row": 7}


@dataclass(frozen=True)
class Samples:
    name: str
    records: pd.DataFrame
    """Of `sample_records`."""
    survey: Survey


def add_trace_sheets(
    book: Workbook,
    samples: Sequence[Samples],
    summary: Mapping[str, Any],
    warnings: Sequence[Notice],
) -> None:
    sheet = Sheet(book, "Samples", _SAMPLES)
    for one in samples:
        records = one.records.assign(crs=one.survey.crs)
        columns = [
            "site",
            "file",
            "row",
            "date",
            "x",
            "y",
            "crs",
            *MEASURED,
            "laboratory",
            "method",
        ]
        for row in records[columns].itertuples(index=False):
            sheet.add(one.name, *row)

    sheet = Sheet(book, "Left out", {**_PLACE, "Layer": 15, "Why": 80})
    for entry in summary["left_out"]:
        sheet.add(*(entry[key] for key in ("survey", "site", "file", "row", "layer", "reason")))

    sheet = Sheet(book, "Repairs", {**_PLACE, "What was done": 80})
    for one in samples:
        for entry in one.survey.facts.get("repairs", ()):
            sheet.add(one.name, *map(entry.get, ("site", "file", "row", "reason")))
    for pair in summary["replaced"]:
        done = f"this reserve stands in for the lost site {pair['site']}"
        sheet.add(pair["campaign"], pair["reserve"], None, None, done)

    sheet = Sheet(book, "Warnings", {"Level": 9, "Code": 26, "Warning": 160})
    for warning in dict.fromkeys(warnings):
        sheet.add(warning.level, warning.code, str(warning))

    sheet = Sheet(book, "Files", {"File": 80, "SHA-256": 68})
    for file, checksum in summary["inputs"].items():
        sheet.add(file, checksum)
