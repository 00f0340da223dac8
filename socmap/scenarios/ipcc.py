"""The Tier 1 factors of the IPCC's 2019 Refinement, volume 4, tables 5.5 and 6.2.

They are second-hand, from two transcriptions that agree: FAO's EX-ACT, and HESTIA, which alone
gives the errors. Tropical perennials and tropical montane land are left out, since the two differ.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass

from socmap.exceptions import InputError
from socmap.messages import listed
from socmap.names import name_key
from socmap.scenarios.factors import Factor

DEPTH_CM = (0.0, 30.0)
CLIMATES = ("cool_dry", "cool_moist", "warm_dry", "warm_moist", "tropical_dry", "tropical_moist")
_Row = Sequence[tuple[float, float] | None]
"""For each climate, the factor and two sds as a percentage of it."""
_ONE: _Row = [(1.0, 0)] * 6

LAND_USES: dict[str, _Row] = {
    "forest": _ONE,
    "grassland": _ONE,
    "cropland": [(0.77, 14), (0.70, 12), (0.76, 12), (0.69, 16), (0.92, 13), (0.83, 11)],
    "set_aside": [(0.93, 11), (0.82, 17)] * 3,
    "paddy_rice": [(1.35, 4)] * 6,
    "perennial_crop": [(0.72, 22), (0.72, 22), (0.72, 22), (0.72, 22), None, None],
}


@dataclass(frozen=True)
class _Practice:
    land_use: str
    kind: str
    """A land use takes one practice of each kind."""
    row: _Row


_REDUCED_TILLAGE = [(0.98, 5), (1.04, 4), (0.99, 3), (1.05, 4), (0.99, 7), (1.04, 7)]
_NO_TILL = [(1.03, 4), (1.09, 4), (1.04, 3), (1.10, 4), (1.04, 7), (1.10, 5)]
_PRACTICES = {
    "full_tillage": _Practice("cropland", "tillage", _ONE),
    "reduced_tillage": _Practice("cropland", "tillage", _REDUCED_TILLAGE),
    "no_till": _Practice("cropland", "tillage", _NO_TILL),
    "low_input": _Practice("cropland", "input", [(0.95, 13), (0.92, 14)] * 3),
    "medium_input": _Practice("cropland", "input", _ONE),
    "high_input": _Practice("cropland", "input", [(1.04, 13), (1.11, 10)] * 3),
    "manure": _Practice("cropland", "input", [(1.37, 12), (1.44, 13)] * 3),
    "improved": _Practice("grassland", "grazing", [(1.14, 11)] * 4 + [(1.17, 9)] * 2),
    "heavily_grazed": _Practice("grassland", "grazing", [(0.90, 8)] * 6),
    "severely_degraded": _Practice("grassland", "grazing", [(0.70, 40)] * 6),
}


def ipcc_factor(name: str, climate: str) -> Factor | None:
    """Of a land use with its practices. None if the tables have no such land use in this climate.

    >>> round(ipcc_factor("Cropland + no-till", "warm_moist").value, 3)
    0.759
    """
    land_use, *practices = (re.sub("[ -]", "_", name_key(part)) for part in name.split("+"))
    if land_use not in LAND_USES:
        return None
    _check_practices(name, land_use, practices)
    rows = {land_use: LAND_USES[land_use]} | {one: _PRACTICES[one].row for one in practices}
    factor = Factor(1.0)
    for source, row in rows.items():
        entry = row[CLIMATES.index(climate)]
        if entry is None:
            return None
        value, two_sds_pct = entry
        factor = factor.times(Factor(value, {source: two_sds_pct / 200}))
    return factor


def _check_practices(name: str, land_use: str, practices: Sequence[str]) -> None:
    known = [word for word, one in _PRACTICES.items() if one.land_use == land_use]
    for practice in practices:
        if practice not in known:
            fix = f"Choose from {listed(known)}." if known else "Give the land use alone."
            raise InputError(f"{name!r}: the IPCC has no {practice!r} for {land_use}. {fix}")
    kinds = [_PRACTICES[one].kind for one in practices]
    for kind in kinds:
        if kinds.count(kind) > 1:
            raise InputError(f"{name!r} has two levels of {kind}. Keep one.")
