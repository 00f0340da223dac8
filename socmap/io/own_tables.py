"""Reading back the CSV files that socmap wrote, with every name as it was."""

from pathlib import Path

import pandas as pd

from socmap.io.tables.write import as_spreadsheet_text

_NAMES = ("site", "zone", "land_use", "soil", "layer", "level", "parent", "unit")


def read_own_table(path: Path) -> pd.DataFrame:
    """Names such as `007` and `NA` stay text."""
    table = pd.read_csv(
        path,
        dtype=dict.fromkeys(_NAMES, object),
        keep_default_na=False,
        na_values=[""],
    )
    names = [name for name in _NAMES if name in table]
    return table.assign(**{name: table[name].map(_as_given, "ignore") for name in names})


def _as_given(text: str) -> str:
    """
    >>> _as_given("'=1+1"), _as_given("'t Veld")
    ('=1+1', "'t Veld")
    """
    return text[1:] if as_spreadsheet_text(text[1:]) == text else text
