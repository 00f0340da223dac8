"""Where the soil of a profile starts and ends."""

import numpy as np
import pytest

from socmap.io.survey.horizons import HorizonKind, horizon_kind
from socmap.io.survey.read import read_survey
from socmap.soil.stocks import measured_stock
from tests.support.surveys import PROFILE_HEADER, horizons_of, survey_of, table_of

NAN = np.nan


def survey_from(folder, *rows, **settings):
    return survey_of(folder, "\n".join([f"{PROFILE_HEADER},horizon", *rows]), **settings)


def codes(survey):
    return {notice.code for notice in survey.warnings}


@pytest.mark.parametrize(
    ("kind", "names"),
    [
        (HorizonKind.ROCK, "R|r|2R|IIR|Cr|CR|2Crk|Crt1|R/Cr|Cr / R|C/R|rock|Bedrock|R layer|roca"),
        (HorizonKind.O_HORIZON, "O|Oi|Oe2|OF|Oi/Oe|LFH|Litter"),
        (HorizonKind.SOIL, "A|Ap|C|2Ck|Br|Gr|BCr|crop|root|red|H1|L2|rock fragments"),
    ],
)
def test_horizon_names(kind, names):
    assert {name: horizon_kind(name) for name in names.split("|")} == dict.fromkeys(
        names.split("|"), kind
    )


@pytest.mark.parametrize(
    ("below", "ends"),
    [
        (["30,60,,,Cr"], [0.3, 0.3, 0.3]),
        (["30,60,0,0,R"], [0.3, 0.3, 0.3]),
        ([",,,,rock"], [0.3, 0.3, 0.3]),
        (["30,60,0.2,1.6,Cr"], [0.6, 0.6, 0.6]),
        (["30,50,,,C", "50,70,,,Cr", "70,,,,R"], [0.3, 0.5, 0.5]),
        (["30,50,,,Cr", "50,90,,,2Bt"], [0.3, 0.9, NAN]),
        (["30,80,,,Bt"], [0.3, 0.8, NAN]),
    ],
)
def test_sampled_described_and_rock_depths(tmp_path, below, ends):
    survey = survey_from(tmp_path, "P,0,30,2,1,A", *(f"P,{row}" for row in below))
    np.testing.assert_equal(
        survey.sites[["sampled_to_m", "described_to_m", "rock_m"]].values, [ends]
    )


def test_an_outcrop_is_a_site_with_no_stock(tmp_path):
    survey = survey_from(tmp_path, "P,0,30,2,1,A", "Q,0,,,,R")
    assert measured_stock(survey.horizons, survey.sites, 0, 0.3).tolist() == [6, 0]


PITS = [row for end in (38, 47, 61, 75) for row in (f"p{end},0,10,2,1,", f"p{end},10,{end},2,1,")]
CORES = [f"c{site},0,10,2,1," for site in range(6)]
ENDS = [NAN] * 6 + [0.38, 0.47, 0.61, 0.75]


@pytest.mark.parametrize(
    ("setting", "rock", "possible", "counts"),
    [
        (None, NAN, ENDS, (0, 4, 6)),
        ("rock", ENDS, NAN, (4, 0, 6)),
        ("soil", NAN, NAN, (0, 0, 10)),
    ],
)
def test_profile_end_in_a_table_of_cores_and_pits(tmp_path, setting, rock, possible, counts):
    survey = survey_from(tmp_path, *CORES, *PITS, profile_end=setting)
    np.testing.assert_equal(survey.sites["rock_m"].to_numpy(), rock)
    np.testing.assert_equal(survey.sites["possible_rock_m"].to_numpy(), possible)
    facts = survey.facts["profile_ends"]
    assert (facts["rock"], facts["possible_rock"], facts["soil"]) == counts
    assert ("cores_among_pits" in codes(survey)) == (setting == "rock")


def test_rock_under_cores_alone_is_obeyed_and_questioned(tmp_path):
    survey = survey_from(tmp_path, *CORES, "p,0,10,2,1,", "p,10,90+,1,1,", profile_end="rock")
    np.testing.assert_equal(survey.sites["rock_m"].to_numpy(), [0.1] * 6 + [NAN])
    assert "cores_on_rock" in codes(survey)


def test_each_table_says_how_its_own_profiles_end(tmp_path):
    cores = table_of(tmp_path, f"{PROFILE_HEADER}\nA,0,10,2,1\nB,0,10,2,1", profile_end="soil")
    pits = table_of(tmp_path, f"{PROFILE_HEADER}\nB,10,45,1,1", "pits.csv", profile_end="rock")
    np.testing.assert_equal(read_survey([cores, pits]).sites["rock_m"].to_numpy(), [NAN, 0.45])


def test_profiles_described_to_one_depth_did_not_stop_early(tmp_path):
    unanalysed = [f"p{end},{end},100,,," for end in (38, 47, 61, 75)]
    assert survey_from(tmp_path, *PITS, *unanalysed).sites["possible_rock_m"].isna().all()


def test_o_horizons_are_shown_and_can_be_left_out(tmp_path):
    rows = ["A,0,5,40,0.1,Oe", "A,5,35,2,1,Ah", "A,35,,,,R", "peat,0,50,40,0.1,Oa"]
    whole = survey_from(tmp_path, *rows)
    assert whole.facts["organic_share"] == pytest.approx((2 + 20) / (2 + 6 + 20))
    assert "organic_layers" in codes(whole)
    mineral = survey_from(tmp_path, *rows, o_horizons="exclude")
    assert (horizons_of(mineral), horizons_of(mineral, "peat")) == ([(0, 30, 20)], [(0, 50, 40)])
    assert mineral.sites["rock_m"][0] == 0.3


def test_stratum(tmp_path):
    text = f"{PROFILE_HEADER},zone\nA,0,5,2,1,North\nB,0,5,2,1,"
    survey = survey_of(tmp_path, text, columns={"stratum": "zone"})
    assert survey.sites["stratum"].tolist() == ["North", None]
