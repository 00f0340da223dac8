"""The one place that reads a unit, or a basis such as "by volume", out of text.

The text may be a header, a column's name, a cell of a units row, or a raster's metadata.
"""

import re
import unicodedata
from collections.abc import Iterator
from typing import Literal

Quantity = Literal["length", "content", "density", "stock", "mass"]
Basis = Literal["mass", "volume"]

FACTORS: dict[Quantity, dict[str, float]] = {
    "length": {
        **{"m": 1.0, "cm": 0.01, "mm": 0.001, "dm": 0.1, "km": 1000.0},
        **{"in": 0.0254, "ft": 0.3048, "us_ft": 1200 / 3937},
    },
    "content": {"percent": 1.0, "g/kg": 0.1, "dg/kg": 0.01, "mg/kg": 1e-4, "fraction": 100.0},
    "density": {"g/cm3": 1.0, "kg/m3": 0.001, "cg/cm3": 0.01, "lb/ft3": 0.01601846},
    "stock": {
        **{"kg/m2": 1.0, "t/ha": 0.1, "g/m2": 0.001, "kg/ha": 1e-4, "g/cm2": 10.0},
        "tCO2/ha": 1.2 / 44,
    },
    "mass": {"g": 1.0, "kg": 1000.0},
}
"""What one of each unit is in m, %, g/cm³, kg/m² and g."""

_METRE = ("metre", "metres", "meter", "meters", "metro", "metros")
# Spelt as `_words` joins them: g/cm³, g cm-3 and g_per_cm3 are all gcm3. Mg reads as mg.
_SPELLINGS = {
    **{
        symbol: " ".join([symbol, *(prefix + word for word in _METRE for prefix in prefixes)])
        for symbol, *prefixes in (
            *(("m", ""), ("cm", "centi", "zenti"), ("mm", "milli", "mili")),
            *(("dm", "deci"), ("km", "kilo")),
        )
    },
    "in": "in inch inches pulgadas polegadas pouces zoll",
    "ft": "ft foot feet internationalfoot",
    "us_ft": "usft ftus usfoot usfeet footus ussurveyfoot ussurveyfeet ussurveyft",
    "percent": "% percent pct perc percentage prozent porcentaje pourcent g100g dagkg cgg",
    "g/kg": "gkg mgg gckg ‰ permille permil promille cm3dm3",
    "dg/kg": "dgkg",
    "mg/kg": "mgkg ppm μgg ugg",
    "fraction": "fraction proportion gg kgkg m3m3 cm3cm3",
    "g/cm3": "gcm3 grcm3 gcc gml mgm3 tm3 kgdm3 kgl",
    "kg/m3": "kgm3 gdm3 gl mgcm3",
    "cg/cm3": "cgcm3 cgcc",
    "lb/ft3": "lbft3 lbsft3 pcf",
    "kg/m2": "kgm2 kgcm2",
    "t/ha": "tha tcha mgha mgcha tonha tonsha tonneha tonnesha",
    "g/m2": "gm2 tkm2",
    "kg/ha": "kgha",
    "g/cm2": "gcm2",
    "tCO2/ha": "tco2ha tco2eha tco2eqha mgco2ha mgco2eha",
    "g": "g gram grams",
    "kg": "kg",
    "degrees": "° deg degree degrees dd",
    "m2": "m2",
    "ha": "ha hectare hectares hektar hectareas",
    "km2": "km2",
    "acres": "acre acres",
}
_UNIT_OF = {one: unit for unit, spellings in _SPELLINGS.items() for one in spellings.split()}
_PER_METRE = ("1/m", "m-1", "/m")
_BASIS_WORDS: dict[Basis, re.Pattern[str]] = {
    "volume": re.compile(r"\w*vol|volum\w*|cfvo|vv|m3m3|cm3cm3|cm3dm3"),
    "mass": re.compile(
        r"wt|wgt|ww|weight|mass|masse|massen|massa|masa|peso|poids|gew|gewicht\w*|gravim\w*"
        r"|gg|gkg|kgkg|g100g|wpg2|cfgr"
    ),
}
# What is measured, as in "t C/ha" or "g/kg dry soil", is no part of the unit.
_FILLERS = frozenset(["per", "c", "oc", "soc", "soil", "dry", "dw", "by", "of"])
_WORD = re.compile(r"[^\W\d_]+|\d+|[%‰°]")
_HUMP = re.compile(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z]{2})(?=[A-Z][a-z]{2})")
_BRACKETS = re.compile(r"[(\[]([^()\[\]]*)[)\]]")
_LONGEST_NAME, _LONGEST_UNIT_WORDS = 200, 5


def name_words(name: str) -> list[str]:
    """
    >>> name_words("TocConc (g/kg)"), name_words("Densité_g.cm3")
    (['toc', 'conc', 'g', 'kg'], ['densite', 'g', 'cm', '3'])
    """
    letters = unicodedata.normalize("NFKD", name[:_LONGEST_NAME])
    bare = "".join(letter for letter in letters if not unicodedata.combining(letter))
    return _WORD.findall(_HUMP.sub(" ", bare).casefold())


def unit_named(text: str) -> str | None:
    """The unit that the whole of a text spells.

    >>> [unit_named(text) for text in ("(g kg⁻¹)", "Mg/m^3", "vol. %", "US survey foot", "loam")]
    ['g/kg', 'g/cm3', 'percent', 'us_ft', None]
    """
    if (
        re.sub(r"[ ^()\[\]]", "", unicodedata.normalize("NFKC", text)).replace("−", "-")
        in _PER_METRE
    ):
        return "1/m"
    words = _words(text)
    if not words or words[0].isdigit():
        return None
    if unit := _spelt(words):
        return unit
    rest = [word for word in words if word not in ("w", "v") and not _basis_of(word)]
    return unit if (unit := _spelt(rest)) in FACTORS["content"] else None


def unit_in_name(name: str, quantity: Quantity) -> str | None:
    """The unit of a quantity that a longer name holds, in brackets or not.

    >>> unit_in_name("top_inches", "length"), unit_in_name("SOC_0_30cm_gkg", "content")
    ('in', 'g/kg')
    >>> unit_in_name("coarse fraction", "content"), unit_in_name("depth in pit", "length")
    (None, None)
    """
    for inside in _BRACKETS.findall(name[:_LONGEST_NAME])[::-1]:
        if (unit := unit_named(inside)) in FACTORS[quantity]:
            return unit
    words = _words(name)
    for start, end in _runs(len(words)):
        unit = _spelt(words[start:end])
        if unit not in FACTORS[quantity] or words[start] in ("fraction", "proportion"):
            continue
        # These are also ordinary words or initials, and in "30cm" the unit is the number's.
        is_doubtful = words[start] in ("in", "m", "g", "gl", "gg") and end - start == 1
        if is_doubtful and not 0 < start == len(words) - 1:
            continue
        if quantity != "length" or not (start and words[start - 1].isdigit()):
            return unit
    return None


def basis_in(text: str) -> Basis | None:
    """Whether a share is said to be by mass or by volume.

    >>> [basis_in(text) for text in ("stones (vol%)", "CRFVOL", "gravel % w/w", "gravel %")]
    ['volume', 'volume', 'mass', None]
    """
    words = _words(text)
    runs = ("".join(words[start:end]) for start, end in _runs(len(words)))
    found = {basis for run in runs if (basis := _basis_of(run))}
    return found.pop() if len(found) == 1 else None


def is_name_with_unit(written: str, name: str) -> bool:
    """Whether a header is `name` followed by nothing but a unit or a basis.

    >>> is_name_with_unit("Top_inches", "top"), is_name_with_unit("top_soil", "top")
    (True, False)
    """
    words, own = name_words(written), name_words(name)
    rest = words[len(own) :]
    if rest[:1] == ["in"] and len(rest) > 1:
        rest = rest[1:]
    tail = " ".join(rest)
    return words[: len(own)] == own and bool(unit_named(tail) or _basis_of("".join(rest)))


def _words(text: str) -> list[str]:
    return [word for word in name_words(text) if word not in _FILLERS]


def _spelt(words: list[str]) -> str | None:
    if len(words) > 2 and words[-1] == "1":
        words = words[:-1]
    return _UNIT_OF.get("".join(words))


def _basis_of(word: str) -> Basis | None:
    return next((basis for basis, words in _BASIS_WORDS.items() if words.fullmatch(word)), None)


def _runs(words: int) -> Iterator[tuple[int, int]]:
    """Stretches of words, the longest first, and of those the last."""
    for length in range(min(words, _LONGEST_UNIT_WORDS), 0, -1):
        for start in range(words - length, -1, -1):
            yield start, start + length
