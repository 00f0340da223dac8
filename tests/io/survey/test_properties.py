"""A property's value at each site, against hand calculations."""

import numpy as np
import pytest

from socmap import InputError
from socmap.config.properties import Property
from socmap.config.samples import SampleTable
from socmap.io.survey.independent import like_the_survey
from socmap.io.survey.properties import read_layers
from socmap.io.survey.tables import SurveyTables


def read(folder, text, table=None, **keys):
    (folder / "survey.csv").write_text(text)
    tables = SurveyTables(
        [SampleTable(path=folder / "survey.csv", **table or {})], has_carbon=False
    )
    layers = {layer.name: layer for layer in read_layers(tables, "v", Property(**keys))}
    return layers, {notice.code for notice in tables.findings.warnings()}


@pytest.mark.parametrize("shift", [0, -20])
def test_the_spline_keeps_each_horizons_mean_and_extrapolates_nothing(tmp_path, shift):
    rows = [("a", 0, 20, 30), ("a", 20, 40, 10), ("b", 0, 24, 8), ("c", 0, 10, 7), ("c", 30, 40, 5)]
    text = "site,top,bottom,v\n" + "".join(f"{s},{t},{b},{v + shift}\n" for s, t, b, v in rows)
    layers, _ = read(tmp_path, text, depths=[[0, 10], [0, 20], [20, 40]])
    # Level at both ends and 20 at the boundary, the upper parabola is 35 - 15·(z/20)².
    expected = {"0-10": [33.75, 8, 7], "0-20": [30, 8, np.nan], "20-40": [10, np.nan, np.nan]}
    for depths, values in expected.items():
        np.testing.assert_allclose(layers[f"v_{depths}cm"].values - shift, values)


def test_a_partly_sampled_interval_is_the_mean_of_that_part_and_says_so(tmp_path):
    layers, codes = read(tmp_path, "site,top,bottom,v\na,0,20,4\nb,0,25,6\n", depths=[0, 40])
    assert layers["v_0-40cm"].values == pytest.approx([4, 6])
    assert "interval_partly_sampled" in codes


def test_profiles_without_depths_give_their_top_layer(tmp_path):
    text = "site,top,bottom,v (g/kg)\na,0,10,4\na,0,10,6\na,10,30,1\nb,0,10,8\nb,10,30,2\n"
    layers, codes = read(tmp_path, text)
    assert layers["v"].values == pytest.approx([5, 8])
    assert (layers["v"].depth_cm, layers["v"].unit, codes) == ((0, 10), "g/kg", {"top_layer_taken"})


def test_a_column_called_depth_need_not_be_the_samples(tmp_path):
    layers, codes = read(tmp_path, "site,depth\na,40\nb,85\n", column="depth")
    assert (layers["v"].values.tolist(), codes) == ([40, 85], set())


def test_a_value_of_the_whole_site_needs_no_depths(tmp_path):
    layers, codes = read(tmp_path, "site,top,bottom,v\na,0,10,40\na,10,40,40\nb,30,60,85\n")
    assert (layers["v"].values.tolist(), codes) == ([40, 85], set())


def test_unnamed_horizons_and_missing_codes_are_warned_of(tmp_path):
    _, codes = read(tmp_path, "site,from,v\na,0,4\na,10,3\nb,0,-99\n")
    assert codes == {"rows_averaged", "possible_missing_code"}


def test_an_independent_table_takes_the_surveys_unit_only_for_the_same_column(tmp_path):
    (tmp_path / "check.csv").write_text("site,x,y,OC,C_pct\na,1,2,3,4\n")
    keys = {"columns": {"soc": "OC", "x": "E"}, "units": {"soc": "g/kg"}, "depth": [0, 5]}
    survey = SampleTable(path="survey.csv", crs="EPSG:32633", **keys)
    same = like_the_survey(SampleTable(path=tmp_path / "check.csv"), survey)
    assert (same.columns.soc, same.units.soc, same.depth) == ("OC", "g/kg", (0, 5))
    assert (same.columns.x, same.crs) == (None, None)
    own = SampleTable(path=tmp_path / "check.csv", columns={"soc": "C_pct"})
    assert like_the_survey(own, survey).units.soc is None


def test_a_spline_that_overshoots_is_kept_within_the_range(tmp_path):
    text = "site,top,bottom,v\na,0,20,98\na,20,40,78\n"
    # The upper parabola is 103 - 15·(z/20)², whose mean over the top 10 cm is 101.75.
    assert read(tmp_path, text, depths=[0, 10])[0]["v_0-10cm"].values == pytest.approx([101.75])
    kept = read(tmp_path, text, depths=[0, 10], range=[0, 100])[0]
    assert kept["v_0-10cm"].values.tolist() == [100]


@pytest.mark.parametrize("marked", ["horizon\nO\nA\nA", "soc\n40\n2\n3"])
def test_o_horizons_are_left_out_by_name_or_by_their_carbon(tmp_path, marked):
    rows = zip(
        ["site,top,bottom,v", "a,0,5,3.5", "a,5,15,6", "b,0,10,7"], marked.split(), strict=True
    )
    text = "".join(f"{row},{more}\n" for row, more in rows)
    layers, _ = read(tmp_path, text, {"o_horizons": "exclude"}, depths=[0, 10])
    assert layers["v_0-10cm"].values == pytest.approx([6, 7])


def test_o_horizons_that_cannot_be_told_are_said_to_stay(tmp_path):
    text = "site,top,bottom,v\na,0,5,3.5\nb,0,5,7\n"
    assert read(tmp_path, text, {"o_horizons": "exclude"})[1] == {"o_horizons_unknown"}


def test_a_zero_on_bare_rock_is_no_sample(tmp_path):
    text = "site,top,bottom,horizon,v\na,0,20,A,30\na,20,60,R,0\nb,0,30,A,10\n"
    assert read(tmp_path, text, depths=[0, 30])[0]["v_0-30cm"].values == pytest.approx([30, 10])


@pytest.mark.parametrize(("lowest", "codes"), [(4.5, {"possible_missing_code"}), (0.1, set())])
def test_a_zero_is_questioned_if_no_other_value_comes_near_it(tmp_path, lowest, codes):
    values = [0, 0, *(lowest + np.arange(30) / 10)]
    text = "site,v\n" + "".join(f"{site},{value}\n" for site, value in enumerate(values))
    assert read(tmp_path, text)[1] == codes


def test_a_value_that_the_sites_table_gives_in_two_ways_is_missing(tmp_path):
    (tmp_path / "sites.csv").write_text("site,v\na,4\na,9\nb,6\n")
    text = "site,top,bottom\na,0,10\nb,0,10\n"
    layers, codes = read(tmp_path, text, {"sites": tmp_path / "sites.csv"})
    np.testing.assert_array_equal(layers["v"].values, [np.nan, 6])
    assert codes == {"sites_repaired"}


def test_a_label_must_agree_with_the_unit_in_the_header(tmp_path):
    text = "site,v (g/kg)\na,40\nb,85\n"
    assert read(tmp_path, text, unit="g kg-1")[0]["v"].unit == "g kg-1"
    with pytest.raises(InputError, match=r"is in g/kg, but properties\.v\.unit is %"):
        read(tmp_path, text, unit="%")
