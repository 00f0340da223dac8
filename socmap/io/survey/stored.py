"""A checked survey as files, in the cache and in a run's `survey` folder."""

from pathlib import Path
from typing import Any

import pandas as pd

from socmap.exceptions import InputError
from socmap.io.files import read_record, write_json
from socmap.io.frames import read_frame, write_frame
from socmap.notices import Notice, caution, read_notices, recorded
from socmap.soil.survey import Survey

FORMAT = 1
_FRAMES = ("samples", "horizons", "sites")
_FACTS = ("crs", "surface_m", "dropped", "facts")
FILE_NAMES = ("survey.json", *(f"{name}.npz" for name in _FRAMES))


def save_survey(survey: Survey, folder: Path) -> None:
    for name in _FRAMES:
        write_frame(getattr(survey, name), folder / f"{name}.npz")
    facts = {name: getattr(survey, name) for name in _FACTS}
    facts["assumptions"] = survey.assumptions
    write_json({"format": FORMAT, **facts, **recorded(survey.warnings)}, folder / "survey.json")


def load_survey(folder: Path) -> Survey:
    record = read_record(folder / "survey.json")
    if record.get("format") != FORMAT or not all((folder / n).is_file() for n in FILE_NAMES):
        raise InputError(f"{folder} holds no survey that this socmap reads. Run that job again.")
    frames = {name: read_frame(folder / f"{name}.npz") for name in _FRAMES}
    _add_later_columns(frames["sites"], frames["horizons"])
    facts = {name: record[name] for name in _FACTS}
    facts["assumptions"] = record.get("assumptions", [])
    return Survey(**frames, **facts, warnings=_notices(record))


def _add_later_columns(sites: pd.DataFrame, horizons: pd.DataFrame) -> None:
    """The first release counted all the error of an estimated density as shared."""
    for frame, name, default in (
        (sites, "cv0_ptf_shared_sd", sites["cv0_ptf_sd"]),
        (sites, "described_to_m", sites["sampled_to_m"]),
        (sites, "possible_rock_m", float("nan")),
        (sites, "stratum", None),
        (sites, "twin_of", None),
        (horizons, "ptf_shared_relative_sd", horizons["ptf_relative_sd"]),
    ):
        if name not in frame:
            frame[name] = default


def _notices(record: dict[str, Any]) -> list[Notice]:
    if "notices" in record:
        return read_notices(record["notices"])
    # The first release stored the wording alone, so these two phrases can never change.
    borrowed = ("cores are assumed to differ", "given the spread pooled")
    return [
        caution("borrowed_spread" if any(p in text for p in borrowed) else "stored", text, "")
        for text in record["warnings"]
    ]
