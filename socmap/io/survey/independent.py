"""How to read a table of independent sites, given how the survey's is read."""

from typing import Any

from socmap.config.samples import SampleTable
from socmap.io.survey.columns import SampleColumns
from socmap.io.survey.layout.entry import names_of

_DEPTHS = ("top", "bottom", "depth", "thickness")
_CARBON = ("soc", "stock")
_ROLES_OF_UNIT = {"depth": _DEPTHS, "bulk_density": ("bulk_density",), "stones": ("stones",)}


def like_the_survey(own: SampleTable, survey: SampleTable) -> SampleTable:
    """What it does not set itself is the survey's, for the columns of the same name."""
    table, named = SampleColumns(own), {role: name for role, name in own.columns if name}
    settled = set(named)
    for family in (_DEPTHS, _CARBON):
        if settled & set(family) or (own.depth and family is _DEPTHS):
            settled |= set(family)
    shared = {
        role
        for role, name in survey.columns
        if all(map(table.has, names_of(name) or [role]))
        and (role not in settled or named.get(role) == (name or role))
        and (role != "core_mass" or own.core or survey.core)
    }
    named |= {role: name for role, name in survey.columns if name and role in shared}
    units = {
        key: unit
        for key, unit in survey.units
        if shared & set(_ROLES_OF_UNIT.get(key, [key])) and not getattr(own.units, key)
    }
    fitting = {
        "crs": {"x", "y"} <= shared,
        "depth": not (settled & set(_DEPTHS) or any(map(table.column, _DEPTHS)))
        and not set(named) & set(_DEPTHS),
        "core": "core_mass" in named,
        "soc_factor": "soc" in shared,
        "density_of": "bulk_density" in shared or "stones" in shared,
        **dict.fromkeys(("bulk_density_ptf", "profile_end", "o_horizons"), True),
    }
    taken: dict[str, Any] = {
        key: getattr(survey, key)
        for key, fits in fitting.items()
        if fits and getattr(own, key) == SampleTable.model_fields[key].default
    }
    taken["columns"] = own.columns.model_copy(update=named)
    return own.model_copy(update=taken | {"units": own.units.model_copy(update=units)})
