"""Joining, filtering, units and positions."""

import json

import geopandas
import numpy as np
import pandas as pd
import pyproj
import pytest
from hypothesis import given
from hypothesis import strategies as st

from socmap.exceptions import InputError
from socmap.io.survey.read import read_survey
from socmap.soil.stocks import measured_stock
from tests.support.surveys import PROFILE_HEADER, horizons_of, says, survey_of, table_of

HEADER = "site,x,y,top,bottom,soc,bulk_density,stones,land_use"
ROWS = [
    "A,30.45,-29.2,0,5,6,1.1,0.2,Grass land",
    "A,30.4501,-29.2,0,5,5,1.0,0.1,Grass land",
    "A,30.45,-29.2,5,30,3,1.2,0.1,Grass land",
    "B,30.46,-29.21,0,5,4,1.0,0,Grass land",
    "B,30.46,-29.21,0,30,2,,0,Grass land",
    "C,30.47,-29.22,0,5,2,1.3,0,crop",
]
DEGREES = {"crs": "EPSG:4326"}


def text_of(rows):
    return "\n".join([HEADER, *rows])


def assert_same(one, other):
    for frame in ("samples", "horizons", "sites"):
        pd.testing.assert_frame_equal(getattr(one, frame), getattr(other, frame), check_exact=True)


def test_row_order_and_spelling_do_not_matter(tmp_path):
    clean = survey_of(tmp_path, text_of(ROWS), **DEGREES)
    untidy = [" a " + ROWS[0][1:].replace("Grass land", "GRASS  LAND"), *ROWS[1:]]
    assert_same(clean, survey_of(tmp_path, text_of(untidy[::-1]), **DEGREES))
    assert clean.sites["x"].tolist() == pytest.approx([30.45005, 30.46, 30.47])
    assert clean.sites["soil"].tolist() == [None] * 3
    json.dumps([clean.facts, clean.dropped, clean.surface_m], allow_nan=False)


@pytest.mark.parametrize(
    ("row", "units", "cv"),
    [
        ("0,5,6,1.1,0", {}, 66),
        ("0,5,6,1.1,0.2", {}, 59.794872),
        ("0,5,6,1.1,20", {"stones": "mass_percent"}, 59.794872),
        ("0,5,6,1.1,0.2", {"stones": "volume_fraction"}, 52.8),
        ("0,5,6,1.1,20", {"stones": "volume_percent"}, 52.8),
        ("0,0.05,60,1100,0", {"depth": "m", "soc": "g/kg", "bulk_density": "kg/m3"}, 66),
        ("0,50,10.32,1.1,0", {"depth": "mm", "soc": "om_percent"}, 66),
    ],
)
def test_units(tmp_path, row, units, cv):
    survey = survey_of(tmp_path, f"{PROFILE_HEADER},stones\nA,{row}", units=units)
    assert horizons_of(survey) == [(0, 5, cv)]


def test_walkley_black_factor(tmp_path):
    survey = survey_of(tmp_path, f"{PROFILE_HEADER}\nA,0,5,5,1", soc_factor=1.1)
    assert horizons_of(survey) == [(0, 5, 55)]


@pytest.mark.parametrize(
    ("row", "units", "message"),
    [
        ("0,5,35,1.3,0", {}, "units.soc: g/kg"),
        ("0,5,85,,0", {}, "units.soc: g/kg"),
        ("0,5,3,1300,0", {}, "units.bulk_density: kg/m3"),
        ("0,5,3,1.3,0", {"bulk_density": "kg/m3"}, "units.bulk_density: g/cm3"),
        ("0,0.3,3,1.3,0", {}, "units.depth: m`"),
        ("0,30,3,1.3,0", {"depth": "m"}, "units.depth: cm"),
        ("0,300,3,1.3,0", {}, "units.depth: mm"),
        ("0,5,3,1.3,35", {}, "mass_percent or volume_percent"),
        ("5,0,3,1.3,0", {}, "Swap `columns.top`"),
        ("0,5,3 g/kg,1.3,0", {"soc": "percent"}, "gives column soc in g/kg"),
        ("0,5,,1.3,0", {}, r"no sample can be used \(no carbon value"),
    ],
)
def test_wrong_unit_is_refused_by_name(tmp_path, row, units, message):
    with pytest.raises(InputError, match=message):
        survey_of(tmp_path, f"{PROFILE_HEADER},stones\nA,{row}", units=units)


@pytest.mark.parametrize(
    ("row", "units", "message"),
    [
        ("0,5,12,1.4", {}, "units.soc: g/kg"),
        ("0,5,18,", {}, "units.soc: g/kg"),
        ("0,5,2,1.3", {"soc": "g/kg"}, "units.soc: percent"),
        ("0,1,2,1.3", {}, "units.depth: m`"),
        ("0,100,2,1.3", {}, "units.depth: mm"),
    ],
)
def test_doubtful_unit_is_warned_about(tmp_path, row, units, message):
    assert says(survey_of(tmp_path, f"{PROFILE_HEADER}\nA,{row}", units=units), message)


def test_peat_raises_no_doubt(tmp_path):
    assert not says(survey_of(tmp_path, f"{PROFILE_HEADER}\nA,0,30,48,0.15"), "g/kg")


def test_units_row_must_agree_with_the_configuration(tmp_path):
    text = f"{PROFILE_HEADER}\n-,cm,cm,g/kg,g/cm³\nA,0,5,6,1"
    assert horizons_of(survey_of(tmp_path, text, units={"soc": "g/kg"})) == [(0, 5, 6)]
    with pytest.raises(InputError, match=r"gives column soc in g/kg, but `units.soc` is percent"):
        survey_of(tmp_path, text, units={"soc": "percent"})
    assert horizons_of(survey_of(tmp_path, text)) == [(0, 5, 6)]


def test_impossible_values_are_flagged_by_row(tmp_path):
    rows = ["A,0,5,4,0", "B,0,5,4,2.93", "C,0,5,40,1.5", "D,0,5,-1,1", "E,0,5,n.d.,1"]
    survey = survey_of(tmp_path, "\n".join([PROFILE_HEADER, *rows, *["F,0,5,2,1.2"] * 3]))
    assert [(one["site"], one["row"]) for one in survey.facts["repairs"]] == [("A", 2), ("B", 3)]
    assert survey.sites["cv0"].tolist() == pytest.approx([40.96, 40.96, 24])
    assert {one["site"]: one["row"] for one in survey.dropped if "row" in one} == {
        "C": 4,
        "D": 5,
        "E": 6,
    }
    assert says(survey, "too high for so much carbon")
    assert survey.facts["tables"][0]["missing_soc"] == 1


@pytest.mark.parametrize(
    "depths", [("0-5", "5-10"), ("0 – 5 cm", "5 to 10+"), ("0,0-5,0", "5-10,0")]
)
def test_depth_in_one_column(tmp_path, depths):
    survey = survey_of(tmp_path, "site;depth;soc;bulk_density\nA;{};2;1\nA;{};1;1".format(*depths))
    assert horizons_of(survey) == [(0, 5, 20), (5, 10, 10)]


@pytest.mark.parametrize("date", ["10-May", "2024-05-10"])
def test_depth_that_a_spreadsheet_made_a_date(tmp_path, date):
    with pytest.raises(InputError, match=r"row 3, column depth.*turned it into a date"):
        survey_of(tmp_path, f"site,depth,soc\nA,0-5,2\nA,{date},1")


@pytest.mark.parametrize(
    "rows", ["A,0,10.000000149,2,1\nA,9.9999998,30+,1,1", "A,0,-10,2,1\nA,-10,-30,1,1"]
)
def test_depths_are_read_as_meant(tmp_path, rows):
    survey = survey_of(tmp_path, f"{PROFILE_HEADER}\n{rows}")
    assert horizons_of(survey) == [(0, 10, 20), (10, 30, 10)]
    assert survey.facts["repairs"] == []


def test_sites_table_is_joined_and_every_site_is_accounted_for(tmp_path):
    sites = "site,x,y,soil\n7,30.1,-29,No\n8.0,30.2,-29,NO\nunsampled,30.3,-29,No\n"
    (tmp_path / "sites.csv").write_text(sites + "twice,30.4,-29,No\ntwice,30.5,-29,No\n")
    rows = [f"{site},0,5,2,1" for site in ("007", "8", "lost", "twice", "")]
    survey = survey_of(
        tmp_path, "\n".join([PROFILE_HEADER, *rows]), sites=tmp_path / "sites.csv", **DEGREES
    )
    assert survey.sites["site"].tolist() == ["007", "8", "lost"]
    np.testing.assert_equal(survey.sites["x"].to_numpy(), [30.1, 30.2, np.nan])
    assert survey.sites["soil"].tolist() == ["No", "No", None]
    assert {one["site"]: one["reason"] for one in survey.dropped if "row" not in one} == {
        "unsampled": "no samples",
        "twice": "its rows in the sites table disagree",
    }
    assert survey.facts["sites_read"] == 5
    assert says(survey, "1 site with no position")
    assert says(survey, "row 6 of site ?")


def test_tables_with_no_site_in_common(tmp_path):
    (tmp_path / "sites.csv").write_text("site,x,y\nP1,30,-29\n")
    with pytest.raises(InputError, match="no site in common: one has 1, the other p1"):
        survey_of(tmp_path, f"{PROFILE_HEADER}\n1,0,5,2,1", sites=tmp_path / "sites.csv")


def test_where(tmp_path):
    text = (
        f"{PROFILE_HEADER},Year\nA,0,5,2,1,1998\nA,0,5,3,1,2008.0\nB,0,5,4,1,2008\nC,0,5,5,1,1998"
    )
    assert survey_of(tmp_path, text, where={"year": 2008}).sites["cv0"].tolist() == [30, 40]
    assert says(survey_of(tmp_path, text), "`where: {Year: 2008}`")
    with pytest.raises(InputError, match=r"no row has Year = '2009'.*1998, 2008"):
        survey_of(tmp_path, text, where={"Year": [2008, 2009]})

    (sites := tmp_path / "sites.csv").write_text("site,farm\nA,north\nB,south\nC,north\n")
    survey = survey_of(tmp_path, text, sites=sites, where={"farm": "North", "Year": 2008})
    assert (survey.sites["site"].tolist(), survey.dropped) == (["A"], [])


def test_tables_in_different_systems_share_their_sites(tmp_path):
    x, y = pyproj.Transformer.from_crs(4326, 32736, always_xy=True).transform(30.45, -29.2)
    cores = "site,x,y,soc,bulk_density\nA,30.45,-29.2,4,1\nB,30.46,-29.2,3,1"
    pits = pd.DataFrame({"site": ["a", "B"], "top": 0, "bottom": 30, "soc": 1.5, "bulk_density": 1})
    points = geopandas.points_from_xy([x, x], [y, y + 900], crs=32736)
    geopandas.GeoDataFrame(pits, geometry=points).to_file(tmp_path / "pits.gpkg")
    first = table_of(tmp_path, cores, depth=(0, 5), **DEGREES)
    survey = read_survey([first, type(first)(path=tmp_path / "pits.gpkg")])
    assert (survey.crs, survey.surface_m) == ("EPSG:4326", [0, 0.05])
    assert survey.sites["site"].tolist() == ["A", "B", "B (table 2)"]
    assert survey.sites["x"][0] == pytest.approx(30.45, abs=1e-9)
    assert horizons_of(survey) == [(0, 5, 40), (5, 30, 10)]
    assert says(survey, "kept apart as different sites")


def test_points_that_hold_only_k_and_soil_depth(tmp_path):
    cores = table_of(tmp_path, "site,x,y,top,bottom,soc,K\nA,30.4,-29,0,5,2,180", **DEGREES)
    augers = table_of(
        tmp_path, "x,y,k,soil_depth\n30.5,-29,2.1,80", "augers.csv", columns={"k": "k"}, **DEGREES
    )
    sites = read_survey([cores, augers]).sites
    assert sites["site"].tolist() == ["30.5 -29", "A"]
    np.testing.assert_equal(sites[["k", "soil_depth_m"]].to_numpy(), [[2.1, 0.8], [np.nan] * 2])


def test_extra_columns_follow_their_rows(tmp_path):
    table = table_of(tmp_path, f"{PROFILE_HEADER},code\nB,0,5,2,1,01\nA,0,5,3,1,02")
    assert read_survey([table], extra_columns=["code"]).samples["code"].tolist() == ["02", "01"]


@pytest.mark.parametrize(
    ("x", "y", "crs", "message"),
    [
        (-30.1, 149.6, "EPSG:4326", "look swapped"),
        (52.1, 5.3, "EPSG:4258", "look swapped"),
        (6771234, 512345, "EPSG:32736", "look swapped"),
        (512345, 6771234, "EPSG:4326", "look like projected coordinates"),
        (30.4, -29.2, "EPSG:32736", "look like degrees"),
        (30.4, -29.2, None, "Set `crs`"),
        (30.4, -29.2, "UTM36", "not a known coordinate system"),
    ],
)
def test_wrong_coordinates_are_refused(tmp_path, x, y, crs, message):
    with pytest.raises(InputError, match=message):
        survey_of(tmp_path, f"site,x,y,soc\nA,{x},{y},2", crs=crs, depth=(0, 5))


def test_column_names_show_a_swap(tmp_path):
    with pytest.raises(InputError, match="x is Lat and y is Lon"):
        survey_of(tmp_path, "Lat,Lon,soc\n-29,30,2", columns={"x": "Lat", "y": "Lon"}, **DEGREES)


def test_stray_positions(tmp_path):
    rows = ["A,30,-29,2", "B,30,-29,3", "C,0,0,2", "D,30,-290,2", "E,30,-29,2", "E,31,-29,2"]
    survey = survey_of(tmp_path, "\n".join(["site,x,y,soc", *rows]), depth=(0, 5), **DEGREES)
    np.testing.assert_equal(survey.sites["y"].to_numpy(), [-29, -29, np.nan, np.nan])
    assert survey.dropped == [{"site": "E", "reason": "its rows lie more than 250 m apart"}]
    with pytest.raises(InputError, match="most site names stand for several places"):
        survey_of(tmp_path, "\n".join(["site,x,y,soc", *rows[4:]]), depth=(0, 5), **DEGREES)


def test_missing_column_is_named(tmp_path):
    with pytest.raises(InputError, match=r"Set `columns.soc` to one of site, top, bottom, OC"):
        survey_of(tmp_path, "site,top,bottom,OC\nA,0,5,2")
    with pytest.raises(InputError, match="no column 'BD'"):
        survey_of(tmp_path, "site,top,bottom,soc\nA,0,5,2", columns={"bulk_density": "BD"})


def cells(*usual):
    return st.sampled_from([*usual, *usual, *usual, "", "NA", "0", "-3", "1e300"])


ANY_ROW = st.tuples(
    st.sampled_from(["A", "a", "7", "007", "B", ""]),
    cells("30.1", "30.1001"),
    cells("-29"),
    cells("0", "0", "5", "10", "25"),
    cells("5", "10", "30", "100"),
    cells("0.5", "2", "<0.1", "6"),
    cells("0.9", "1.3"),
    cells("0", "0.2", "1"),
    cells("crop", "forest"),
)


@given(st.lists(ANY_ROW, max_size=12))
def test_any_rows_give_a_sound_survey_or_a_message(tmp_path_factory, rows):
    try:
        survey = survey_of(tmp_path_factory.getbasetemp(), text_of(map(",".join, rows)), **DEGREES)
    except InputError:
        return
    horizons = survey.horizons
    numbers = horizons.drop(columns="site").to_numpy()
    assert (np.isfinite(numbers) & (numbers >= 0)).all()
    assert (horizons["bottom_m"] > horizons["top_m"]).all()
    assert not (horizons["top_m"] < horizons.groupby("site")["bottom_m"].shift()).any()
    assert not (measured_stock(horizons, survey.sites, 0, 0.07, "spline") < -1e-12).any()
    named = {row[0].lower().lstrip("0") for row in rows} - {""}
    left_out = [one for one in survey.dropped if "row" not in one]
    assert len(survey.sites) + len(left_out) == survey.facts["sites_read"] == len(named)
