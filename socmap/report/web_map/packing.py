"""Cells and tables as compressed text, which `map.js` unpacks. None of it can be read as markup."""

import base64
import json
import math
import zlib
from typing import Any

import numpy as np

from socmap.arrays import FloatArray
from socmap.io.files import plain

_DIGITS = 4
# Codes and their differences must fit in 32 bits.
_MOST_DIGITS = 8


def decimals_for(typical: float, largest: float) -> int:
    """Enough for four digits of a typical value.

    >>> decimals_for(14.8, 30), decimals_for(0.52, 1), decimals_for(25_000, 90_000)
    (2, 4, 0)
    """
    wanted = max(_DIGITS - 1 - _power_of_ten(typical), 0)
    return min(wanted, _MOST_DIGITS - 1 - _power_of_ten(largest), 20)


def _power_of_ten(value: float) -> int:
    return math.floor(math.log10(abs(value))) if value else 0


def packed_cells(values: FloatArray, decimals: int) -> dict[str, Any]:
    """A cell's value is (its code + `base`) / 10^`decimals`, and code 0 is no value.

    Each code is stored as its difference from the one before, with the sign in the lowest bit, and
    each of the four bytes in a plane of its own. Smooth maps then take about one byte a cell.
    """
    known = np.isfinite(values).ravel()
    whole = np.round(values.ravel()[known].astype(np.float64) * 10.0**decimals)
    base = int(whole.min()) - 1 if whole.size else 0
    codes = np.zeros(values.size, np.int32)
    codes[known] = whole - base
    steps = np.diff(codes, prepend=np.int32(0))
    folded = ((steps << 1) ^ (steps >> 31)).astype("<i4")
    planes = folded.view(np.uint8).reshape(-1, 4).T.tobytes()
    return {"cells": _deflated(planes, zlib.Z_RLE), "base": base, "decimals": decimals}


def packed_json(value: Any) -> str:
    text = json.dumps(plain(value), separators=(",", ":"), allow_nan=False)
    return _deflated(text.encode(), zlib.Z_DEFAULT_STRATEGY)


def _deflated(content: bytes, strategy: int) -> str:
    packer = zlib.compressobj(strategy=strategy)
    return base64.b64encode(packer.compress(content) + packer.flush()).decode()
