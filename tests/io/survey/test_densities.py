"""Estimated bulk density, its correction and its errors, on synthetic surveys."""

import numpy as np
import pandas as pd
import pytest

from socmap.io.survey.read import read_survey
from socmap.soil.estimated_density import estimate_density
from tests.support.surveys import PROFILE_HEADER, says, survey_of, table_of

AT_4_PERCENT = 1.66 - 0.318 * 2


def test_one_table_is_corrected_by_the_densities_of_another(tmp_path):
    rows = [
        f"{site},{depths},4,{AT_4_PERCENT * factor}"
        for site in range(12)
        for depths, factor in (("0,20", 0.85), ("20,80", 1.2))
    ]
    measured = table_of(tmp_path, "\n".join([PROFILE_HEADER, *rows]))
    bare = table_of(tmp_path, "site,top,bottom,soc\nZ,0,20,4\nZ,20,80,4", "bare.csv")
    survey = read_survey([measured, bare])
    assert survey.samples["bulk_density_g_cm3"][-2:].tolist() == pytest.approx([0.8704, 1.2288])
    first, second = (table["pedotransfer"] for table in survey.facts["tables"])
    assert (first, second["corrected_by"], second["organic"]) == (None, pytest.approx(1.025), 0)


def test_a_few_densities_correct_nothing(tmp_path):
    rows = [f"{site},0,5,4,1.5" for site in range(4)]
    survey = survey_of(tmp_path, "\n".join([PROFILE_HEADER, *rows, "Z,0,5,4,"]))
    assert survey.samples["bulk_density_g_cm3"].iloc[-1] == pytest.approx(AT_4_PERCENT)
    assert survey.facts["tables"][0]["pedotransfer"]["corrected_by"] is None


def test_shared_error_is_the_scatter_of_the_correction():
    rng, errors, stated = np.random.default_rng(0), [], []
    code = np.repeat(np.arange(12), 3)
    layers = {"code": code, "top_m": 0, "bottom_m": 0.1, "soc_pct": 4.0, "is_organic": False}
    for _ in range(200):
        ratio = 1.15 * (1 + rng.normal(0, 0.15, 12)[code] + rng.normal(0, 0.05, 36))
        samples = pd.DataFrame(layers | {"bulk_density_g_cm3": AT_4_PERCENT * ratio})
        found = estimate_density("manrique_jones", samples).iloc[0]
        errors.append(found["factor"] / 1.15 - 1)
        stated.append(found["shared_relative_sd"])
    assert 0.86 < np.mean(np.abs(errors) < 1.645 * np.array(stated)) < 0.97
    assert np.mean(stated) < 0.06


def test_peat_has_a_function_and_an_error_of_its_own(tmp_path):
    rows = [f"{site},0,5,4,{AT_4_PERCENT * 1.25}" for site in range(20)]
    survey = survey_of(tmp_path, "\n".join([PROFILE_HEADER, *rows, "peat,0,5,49,"]))
    peat = survey.horizons.iloc[-1]
    assert peat["bulk_density_g_cm3"] == pytest.approx(0.074 + 2.632 * np.exp(-0.076 * 49))
    assert [peat["ptf_relative_sd"], peat["ptf_shared_relative_sd"]] == pytest.approx([0.5, 0.3])
    assert says(survey, "1 sample of peat or litter (peat)")
    assert "density_estimated" not in {notice.code for notice in survey.warnings}


def test_measured_peat_corrects_estimated_peat(tmp_path):
    rows = [f"{site},0,30,49,0.1" for site in range(10)]
    survey = survey_of(tmp_path, "\n".join([PROFILE_HEADER, *rows, "Z,0,30,49,"]))
    assert survey.sites["cv0"].iloc[-1] == pytest.approx(49)


@pytest.mark.parametrize(("first_x", "shared"), [(0.005, 0.02), (1.0, np.hypot(0.02, 0.07))])
def test_a_correction_carried_to_another_region_is_less_sure(tmp_path, first_x, shared):
    rows = [f"{site},{site / 100},50,0,20,4,{AT_4_PERCENT * 1.2}" for site in range(12)]
    rows += [f"e{site},{first_x + site / 100},50,0,20,4," for site in range(11)]
    text = "\n".join(["site,x,y,top,bottom,soc,bulk_density", *rows])
    horizons = survey_of(tmp_path, text, crs="EPSG:4326").horizons
    estimated = horizons[horizons["site"].str.startswith("e")]
    assert estimated["ptf_shared_relative_sd"].to_numpy() == pytest.approx(shared)
