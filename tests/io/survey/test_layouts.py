"""One synthetic survey gives the same stocks in every layout, or says what it assumed."""

import numpy as np
import pandas as pd
import pytest
import rdata

from socmap.config.samples import SampleTable
from socmap.exceptions import InputError
from socmap.io.survey.read import read_survey
from tests.support import layouts
from tests.support.layouts import CRS, LAYOUTS, read, saved, stocks_by_hand, stocks_of, tidy_survey
from tests.support.surveys import PROFILE_HEADER, horizons_of, says, survey_of

ROWS = tidy_survey()
DECOYS = {
    "clay": lambda random, rows: random.integers(8, 45, len(rows)),
    "pH": lambda random, rows: random.uniform(5, 7, len(rows)).round(1),
    "total_N": lambda random, rows: (rows["soc"] / 11).round(3),
    "particle density": lambda random, rows: random.uniform(2.5, 2.7, len(rows)).round(2),
    "stoniness class": lambda random, rows: random.integers(1, 5, len(rows)),
    "plot_area": lambda random, rows: random.choice([100, 400], len(rows)),
    "lab": lambda random, rows: np.where(rows["site"] < "P12", "north", "south"),
}


@pytest.mark.parametrize("seed", range(3 * len(LAYOUTS)))
def test_any_layout_gives_the_stocks_or_prices_the_difference(tmp_path, seed):
    random = np.random.default_rng(seed)
    rows = tidy_survey(seed=seed)
    truth = stocks_by_hand(rows)
    for name in random.choice(list(DECOYS), 3, replace=False):
        rows[name] = DECOYS[name](random, rows)
    hidden = [None, "stones", "density"][seed // len(LAYOUTS)]
    if hidden == "stones":
        stones = rows[random.choice(["gravel vol%", "Coarse fragments", "CRFVOL"])] = (
            random.integers(10, 40, len(rows))
        )
        truth = stocks_by_hand(rows, 1 - stones / 100)
    elif hidden == "density":
        rows["BD moist"] = (rows["bulk_density"] * random.uniform(0.8, 0.9)).round(3)
        truth = stocks_by_hand(rows.assign(bulk_density=rows["BD moist"]))
    table, keys = LAYOUTS[seed % len(LAYOUTS)](rows, tmp_path)
    shuffled = table.sample(frac=1, random_state=seed)[random.permutation(table.columns)]

    survey = read(tmp_path, shuffled, **keys)

    np.testing.assert_allclose(survey.sites[["x", "y"]], rows[["x", "y"]][::3], rtol=0, atol=0.01)
    np.testing.assert_allclose(stocks_of(survey), stocks_by_hand(rows), 1e-6)
    assert survey.facts["replicate_variance"]["surface"]["source"] == "default"
    effects = [one["effect"] for one in survey.assumptions if one["level"] != "note"]
    missed = truth.mean() / stocks_of(survey).mean() - 1
    assert effects == ([pytest.approx(missed, abs=1e-4)] if hidden else [])


def test_a_long_table_is_unfolded_unasked_and_its_results_are_never_all_carbon(tmp_path):
    table = layouts.long(ROWS, tmp_path)[0]
    np.testing.assert_allclose(stocks_of(read(tmp_path, table)), stocks_by_hand(ROWS))
    with pytest.raises(InputError, match=r"mixes what column analyte tells apart.*long: "):
        read(tmp_path, table, columns={"soc": "value"})


def test_the_campaigns_of_a_long_table_stay_apart(tmp_path):
    both = pd.concat([ROWS.assign(year=2010, soc=ROWS["soc"] * 2), ROWS.assign(year=2020)])
    table, keys = layouts.long(both.reset_index(drop=True), tmp_path)
    assert says(read(tmp_path, table, **keys), "several campaigns")
    survey = read(tmp_path, table, where={"year": 2020}, **keys)
    np.testing.assert_allclose(stocks_of(survey), stocks_by_hand(ROWS))


@pytest.mark.parametrize("name", ["survey.rds", "survey.rda"])
def test_r_data(tmp_path, name):
    rows = ROWS.astype({"site": object})
    if name.endswith("rds"):
        rdata.write_rds(tmp_path / name, rows)
    else:
        rdata.write_rda(tmp_path / name, {"notes": rows[["x"]], "horizons": rows})
    survey = read_survey([SampleTable(path=tmp_path / name, crs=CRS)])
    np.testing.assert_allclose(stocks_of(survey), stocks_by_hand(ROWS))
    (tmp_path / name).write_text("site,soc")
    with pytest.raises(InputError, match="cannot be read as R data"):
        read_survey([SampleTable(path=tmp_path / name)])


def test_a_zone_column_beside_coordinates_of_one_zone_moves_nothing(tmp_path):
    rows = ROWS.assign(utm_zone=layouts.zone_by_row(ROWS, tmp_path)[0]["Zone"])
    assert rows["utm_zone"].nunique() == 2
    assert read(tmp_path, rows).sites["x"].tolist() == ROWS["x"][::3].tolist()


def test_a_repeated_row_weighs_once_and_subsoil_says_nothing_of_the_surface(tmp_path):
    rows = ["A,0,10,2,1", *["A,10,30,1,1"] * 5, "A,10,30,2,1"]
    survey = survey_of(tmp_path, "\n".join([PROFILE_HEADER, *rows]))
    assert horizons_of(survey) == [(0, 10, 20), (10, 30, 15)]
    assert survey.sites["cv0_sd"][0] == pytest.approx(20 * np.hypot(0.2, 0.1))


def test_a_filter_loses_no_site_unsaid(tmp_path):
    listed = ROWS[ROWS["site"] > "P03"].assign(year=2020)
    path = saved(tmp_path, listed[["site", "top", "year"]], "dates.csv")
    keys = {"join": [{"path": path, "by": ["site", "top"]}], "where": {"year": 2020}}
    assert len(read(tmp_path, ROWS.assign(year=2020), **keys).sites) == 24
    survey = read(tmp_path, ROWS, **keys)
    assert [one["site"] for one in survey.dropped] == ["P00", "P01", "P02", "P03"]
    assert survey.facts["sites_read"] == 24


def test_a_fault_in_a_joined_table_names_that_table(tmp_path):
    table, keys = layouts.file_for_each_property(ROWS.assign(bulk_density=1300), tmp_path)
    with pytest.raises(InputError, match=r"density\.csv, column bulk_density"):
        read(tmp_path, table, **keys)


def test_equal_stocks_from_the_surface_leave_nothing_below(tmp_path):
    text = "site,top,bottom,stock (t/ha)\nA,0,30,70.13\nA,0,100,70.13"
    survey = survey_of(tmp_path, text)
    assert horizons_of(survey)[1] == (30, 100, 0)
    assert not says(survey, "repaired")
