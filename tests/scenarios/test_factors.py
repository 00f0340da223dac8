"""Tables of factors, the IPCC's, and the keys of a scenario."""

import math
from typing import get_args

import pytest

from socmap.config import load_config
from socmap.config.scenarios import NamedFactors
from socmap.exceptions import InputError
from socmap.io.factors import read_factors
from socmap.scenarios.ipcc import CLIMATES, ipcc_factor

HEADER = "land_use,top,bottom,factor,factor_sd\n"


def table(folder, text):
    (folder / "factors.csv").write_text(text, encoding="utf-8")
    return read_factors(folder / "factors.csv")


def test_a_table_may_have_decimal_commas_and_depths_in_metres(tmp_path):
    text = "Land use;Top (m);Bottom (m);Factor;Factor SD\n Crop Land ;0;0,3;0,8;0,05\n"
    factor = table(tmp_path, text)["crop land"][0, 30]
    assert (factor.value, factor.sd) == pytest.approx((0.8, 0.05))


@pytest.mark.parametrize(
    ("rows", "words"),
    [
        ("a,0,30,0,0", "row 2: the factor is 0"),
        ("a,0,30,1,0\nb,0,30,-0.2,0.1", "row 3: the factor is -0.2"),
        ("a,0,30,1,0\nA,20,50,1,0", "row 3: 20-50 cm of A overlaps its 0-30"),
        ("a,30,0,1,0", "row 2: the depths are 30 to 0"),
        ("a,0,30,0.8,", "row 2: factor_sd is empty"),
        ("a,0,30,0.8,12", "row 2: factor_sd is 12"),
        ("a,0,30,1,0\nb,0,30,80,5", "row 3: the factor 80 is over 10 times"),
        ("a,0,30,0.8,0.5%", "have no unit"),
        (",0,30,0.8,0.1", "row 2: land_use is empty"),
    ],
)
def test_a_bad_row_is_named(tmp_path, rows, words):
    with pytest.raises(InputError, match=f"factors.csv.*{words}"):
        table(tmp_path, HEADER + rows + "\n")


def test_a_factor_that_does_not_change_cancels():
    tilled = ipcc_factor("cropland + high input", "warm_moist")
    ratio = ipcc_factor("cropland + no-till + high input", "warm_moist").over(tilled)
    assert (ratio.value, ratio.sd) == pytest.approx((1.10, 1.10 * 0.02))
    restored = ipcc_factor("grassland", "warm_moist").over(tilled)
    assert restored.value == pytest.approx(1 / (0.69 * 1.11))
    assert restored.sd == pytest.approx(restored.value * math.hypot(0.08, 0.05))


def test_the_ipcc_gives_only_what_its_tables_hold():
    assert get_args(NamedFactors)[1:] == tuple(f"ipcc_{name}" for name in CLIMATES)
    assert ipcc_factor("perennial crop", "tropical_moist") is None
    with pytest.raises(InputError, match="no 'no_till' for forest"):
        ipcc_factor("forest + no_till", "cool_dry")
    with pytest.raises(InputError, match="two levels of tillage"):
        ipcc_factor("cropland + no_till + reduced_tillage", "cool_dry")


@pytest.mark.parametrize(
    ("name", "keys", "words"),
    [
        ("a", {"factors": "ipcc_warm_wet"}, "no such climate.*ipcc_warm_moist"),
        ("a", {"land_use": "2040.tif"}, "either `convert`"),
        ("a", {"years": 0}, "years"),
        ("Totals", {}, "like the name of one of socmap's own outputs"),
        ("../a", {}, "part of a file's name"),
    ],
)
def test_bad_keys_are_refused(name, keys, words):
    scenario = {"convert": {"cropland": "forest"}, "factors": "survey"} | keys
    with pytest.raises(InputError, match=words):
        load_config({"scenarios": {name: scenario}})


def test_a_run_without_scenarios_does_not_record_the_key():
    assert "scenarios" not in load_config({}).model_dump(mode="json")
