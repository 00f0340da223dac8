"""The `design` section: how the survey's sites were drawn."""

from pathlib import Path
from typing import Any

from pydantic import Field, ValidationInfo, field_validator, model_validator

from socmap.config.section import ConfigPath, Section


class Design(Section):
    strata: ConfigPath
    """A table with the columns `stratum` and `area_ha`, as `socmap design` writes it."""
    map: ConfigPath | None = Field(None, validate_default=True)
    """The strata.tif of `socmap design`, against which sites and areas are checked. Default: the
    `.tif` with the table's name, beside the table, if there is one."""

    @model_validator(mode="before")
    @classmethod
    def _accept_bare_path(cls, value: Any) -> Any:
        return {"strata": value} if isinstance(value, str | Path) else value

    @field_validator("map")
    @classmethod
    def _find_beside_table(cls, value: Path | None, info: ValidationInfo) -> Path | None:
        table = info.data.get("strata")
        beside = table and table.with_suffix(".tif")
        return value or (beside if beside and beside.is_file() else None)
