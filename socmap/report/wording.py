"""Numbers, units and socmap's own names, as a reader would write them."""

import math

MISSING = "–"
_UNITS = {"kg/m2": "kg/m²", "kg/m3": "kg/m³", "g/cm3": "g/cm³"}
_NAMES = {
    "auto": "blend of the methods",
    "blend": "blend of the methods",
    "cokriging": "co-kriging",
    "constant": "the sites' mean",
    "ridge_kriging": "kriging with a ridge trend",
    "cells": "depth function in each cell",
    "points": "forest of the sites' modelled stocks",
    "anchored": "anchored to measured stocks",
    "class_mean": "class means",
    "monte_carlo": "Monte Carlo simulation",
    "delta": "the delta method",
    "published": "Wiese's sum of relative errors",
    "manrique_jones": "the function of Manrique and Jones",
    "adams": "the function of Adams",
    "log_depth": "log-depth",
    "meersmans": "Meersmans",
    "matern": "Matérn",
    "gaussian": "Gaussian",
}


def number(value: float | None, digits: int = 3) -> str:
    """Rounded to significant digits, and never with an exponent.

    >>> number(6163254.2), number(0.04561), number(9.9996), number(-1.5, 2), number(None)
    ('6,160,000', '0.0456', '10.0', '−1.5', '–')
    """
    if value is None or not math.isfinite(value):
        return MISSING
    rounded = round(float(f"{value:.{digits}g}"), 6)
    if not rounded:
        return "0"
    decimals = digits - 1 - math.floor(math.log10(abs(rounded)))
    return fixed(rounded, min(max(decimals, 0), 6))


def fixed(value: float | None, decimals: int = 2) -> str:
    """
    >>> fixed(-0.256), fixed(-0.001), fixed(4118, 0)
    ('−0.26', '0.00', '4,118')
    """
    if value is None or not math.isfinite(value):
        return MISSING
    return f"{value:z,.{decimals}f}".replace("-", "−")


def large(value: float) -> str:
    """
    >>> large(6163254.2), large(999_999), large(4321)
    ('6.16 million', '1.00 million', '4,320')
    """
    rounded = float(f"{value:.3g}")
    for size, word in ((1e9, "billion"), (1e6, "million")):
        if rounded >= size:
            return f"{number(rounded / size)} {word}"
    return number(value)


def percent(share: float | None) -> str:
    """Nearly none and nearly all are not rounded to none and all.

    >>> [percent(share).replace("\\xa0", " ") for share in (0.906, 0.001, 0.999, 0)]
    ['91 %', '< 1 %', '> 99 %', '0 %']
    """
    if share is None or not math.isfinite(share):
        return MISSING
    if 1e-9 < share < 0.005:
        return "<\xa01\xa0%"
    return ">\xa099\xa0%" if 0.995 <= share < 1 - 1e-9 else f"{fixed(100 * share, 0)}\xa0%"


def distance(metres: float) -> str:
    """
    >>> distance(90), distance(2000), distance(23_320)
    ('90 m', '2 km', '23.3 km')
    """
    rounded = float(f"{metres:.3g}")
    return f"{rounded / 1000:,g} km" if rounded >= 1000 else f"{rounded:g} m"


def round_length(longest_m: float) -> float:
    """The longest of 1, 2 and 5 times a power of ten that fits.

    >>> round_length(4900), round_length(100)
    (2000.0, 100.0)
    """
    power = 10.0 ** math.floor(math.log10(longest_m))
    return max(step * power for step in (1, 2, 5) if step * power <= longest_m or step == 1)


def unit(name: str) -> str:
    return _UNITS.get(name, name)


def with_unit(label: str, unit_name: str) -> str:
    """
    >>> with_unit("Stock", "kg/m2"), with_unit("pH", "")
    ('Stock (kg/m²)', 'pH')
    """
    return f"{label} ({unit(unit_name)})" if unit_name else label


def name_of(key: str) -> str:
    """For a method, route, shape or function of socmap's; not for users' names."""
    return _NAMES.get(key, key.replace("_", " "))


def sentence_case(text: str) -> str:
    return text[:1].upper() + text[1:]


def depths(layer: str) -> str:
    """
    >>> depths("stock_0-30cm")
    '0–30 cm'
    """
    return layer.removeprefix("stock_").removesuffix("cm").replace("-", "–") + " cm"


def layer_title(layer: str) -> str:
    return f"Stock, {depths(layer)}"
