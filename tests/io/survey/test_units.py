"""One survey in any units gives the same stocks, or a refusal that names the cause."""

import re

import numpy as np
import pandas as pd
import pytest

from socmap.exceptions import InputError
from socmap.soil.stocks import measured_stock
from tests.support.surveys import PROFILE_HEADER, says, survey_of

TOP_CM, BOTTOM_CM = np.tile([0, 10, 30], 2), np.tile([10, 30, 60], 2)
SOC_PCT = np.array([3.1, 1.6, 0.7, 2.2, 1.1, 0.4])
DENSITY = np.array([1.1, 1.25, 1.4, 1.2, 1.35, 1.5])
STONES_BY_VOLUME = np.array([0.05, 0.1, 0.3, 0.02, 0.15, 0.2])
BY_MASS = STONES_BY_VOLUME * 2.65 / DENSITY
STOCKS = (SOC_PCT * DENSITY * (1 - STONES_BY_VOLUME) * (BOTTOM_CM - TOP_CM) / 10).reshape(2, 3)
# For each key of `units`: the unit, the values in it, and some ways to spell it.
DEPTHS = np.array([TOP_CM, BOTTOM_CM])
WRITTEN = {
    "depth": {
        "cm": (DEPTHS, ["cm", "centimetres"]),
        "m": (DEPTHS / 100, ["m", "meters"]),
        "mm": (DEPTHS * 10, ["mm"]),
        "in": (DEPTHS / 2.54, ["in", "inches"]),
        "ft": (DEPTHS / 30.48, ["ft", "feet"]),
    },
    "soc": {
        "percent": ([SOC_PCT], ["%", "pct", "g/100 g", "wt%"]),
        "g/kg": ([SOC_PCT * 10], ["g/kg", "g kg-1", "mg g⁻¹", "g_per_kg"]),
        "dg/kg": ([SOC_PCT * 100], ["dg/kg"]),
        "mg/kg": ([SOC_PCT * 1e4], ["ppm", "mg/kg"]),
        "fraction": ([SOC_PCT / 100], ["g/g", "kg kg-1"]),
    },
    "bulk_density": {
        "g/cm3": ([DENSITY], ["g/cm³", "Mg m-3", "g_cm3", "kg/dm3"]),
        "kg/m3": ([DENSITY * 1000], ["kg/m3", "kg m⁻³"]),
        "cg/cm3": ([DENSITY * 100], ["cg/cm3"]),
    },
    "stones": {
        "volume_percent": ([STONES_BY_VOLUME * 100], ["vol%", "% v/v", "Vol.-%"]),
        "volume_fraction": ([STONES_BY_VOLUME], ["m3/m3"]),
        "volume_permille": ([STONES_BY_VOLUME * 1000], ["cm3/dm3"]),
        "mass_percent": ([BY_MASS * 100], ["wt%", "% w/w", "% by mass"]),
        "mass_fraction": ([BY_MASS], ["g/g"]),
    },
}
ROLES = {"depth": ["top", "bottom"]}
HEADERS = ["{} ({})", "{} [{}]", "{}_{}", "{} {}"]


def random_survey(random):
    """The table, its settings, and the keys whose declared unit contradicts the table."""
    columns, units_row = {"site": np.repeat(["A", "B"], 3)}, ["-"]
    settings, clashes = {"units": {}, "columns": {}}, []
    for key, choices in WRITTEN.items():
        unit = random.choice(list(choices))
        values, spellings = choices[unit]
        spelling = random.choice(spellings)
        place = random.choice(["header", "row", "nowhere"])
        for role, column in zip(ROLES.get(key, [key]), values, strict=True):
            is_renamed = random.random() < 0.5
            name = f"V{len(columns)}x" if is_renamed else random.choice([role, role.upper()])
            name = random.choice(HEADERS).format(name, spelling) if place == "header" else name
            settings["columns"] |= {role: name} if is_renamed else {}
            columns[name] = column
            units_row.append(spelling if place == "row" else "")
        if place != "nowhere" and random.random() < 0.15:
            settings["units"][key] = random.choice([one for one in choices if one != unit])
            clashes.append(key)
        elif place == "nowhere" or random.random() < 0.5:
            settings["units"][key] = unit
    separator, decimal = [(",", "."), (";", ","), ("\t", ".")][random.integers(3)]
    header, body = (
        pd.DataFrame(columns)
        .to_csv(index=False, sep=separator, decimal=decimal, float_format="%.6f")
        .split("\n", 1)
    )
    return (
        "\n".join([header, *[separator.join(units_row)] * any(units_row[1:]), body]),
        settings,
        clashes,
    )


def test_any_units_give_the_same_stocks_or_name_the_clash(tmp_path):
    random, refused = np.random.default_rng(0), 0
    for _ in range(100):
        text, settings, clashes = random_survey(random)
        if clashes:
            with pytest.raises(InputError, match=rf"`units\.({'|'.join(clashes)})` is "):
                survey_of(tmp_path, text, **settings)
            refused += 1
        else:
            survey = survey_of(tmp_path, text, density_of="published", **settings)
            stocks = measured_stock(survey.horizons, survey.sites, 0, 0.6)
            np.testing.assert_allclose(stocks, STOCKS.sum(axis=1), 1e-4, err_msg=text)
            assert [notice.code for notice in survey.warnings] == ["borrowed_spread"], text
    assert 20 < refused < 60


def complaint(folder, key, unit, declared):
    columns = {"site": np.repeat(["A", "B"], 3), "top": TOP_CM, "bottom": BOTTOM_CM}
    columns |= {"soc": SOC_PCT, "bulk_density": DENSITY}
    columns |= zip(ROLES.get(key, [key]), WRITTEN[key][unit][0], strict=True)
    try:
        survey = survey_of(folder, pd.DataFrame(columns).to_csv(index=False), units={key: declared})
    except InputError as error:
        return str(error)
    return " ".join(str(notice) for notice in survey.warnings if notice.level == "serious")


@pytest.mark.parametrize(
    ("key", "units"),
    [
        ("depth", ["cm", "m", "mm"]),
        ("soc", list(WRITTEN["soc"])),
        ("bulk_density", list(WRITTEN["bulk_density"])),
    ],
)
def test_a_wrong_unit_is_caught_and_the_advice_is_right(tmp_path, key, units):
    pairs = [(unit, declared) for unit in units for declared in units if unit != declared]
    advised = {
        pair: re.findall(rf"`units\.{key}: (.*?)`", complaint(tmp_path, key, *pair))
        for pair in pairs
    }
    assert advised == {pair: [pair[0]] for pair in pairs}


@pytest.mark.parametrize(
    ("row", "message"),
    [("0,20,2,14", r"g/cm3\. Check the column"), ("0,20,48,140", "bulk_density: kg/m3")],
)
def test_advice_on_density_heeds_the_carbon(tmp_path, row, message):
    with pytest.raises(InputError, match=message):
        survey_of(tmp_path, f"{PROFILE_HEADER}\nA,{row}")


def test_depths_that_look_like_inches(tmp_path):
    text = f"{PROFILE_HEADER}\nA,0,6,2,1.2\nA,6,12,1,1.3"
    assert says(survey_of(tmp_path, text), "`units.depth: in`")
    assert not says(survey_of(tmp_path, text, units={"depth": "cm"}), "units.depth")


def test_stones_in_percent_need_a_basis(tmp_path):
    with pytest.raises(InputError, match="whether the stones are by mass or by volume"):
        survey_of(tmp_path, f"{PROFILE_HEADER},stones (%)\nA,0,5,2,1,30")


def test_soil_depth_has_its_own_unit(tmp_path):
    text = PROFILE_HEADER + ",{}\nA,0,30,2,1,0.8"
    assert survey_of(tmp_path, text.format("soil_depth_m")).sites["rock_m"][0] == 0.8
    with pytest.raises(InputError, match="That looks like m"):
        survey_of(tmp_path, text.format("soil_depth"))
