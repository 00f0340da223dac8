"""Drafts of one synthetic survey, in awkward layouts and among decoys."""

import geopandas as gpd
import numpy as np
import pytest
import shapely
import yaml

from socmap.config import load_config
from socmap.io.survey.read import read_survey
from socmap.jobs.init.job import write_configuration
from tests.support import layouts
from tests.support.layouts import CRS, saved, stocks_by_hand, stocks_of, tidy_survey

ROWS = tidy_survey()


def drafted(folder):
    write_configuration([folder], folder / "config.yaml")
    draft = yaml.safe_load((folder / "config.yaml").read_text("utf-8"))
    return draft, read_survey(load_config(folder / "config.yaml", [f"samples.crs={CRS}"]).samples)


@pytest.mark.parametrize(
    "layout", [layouts.long, layouts.rings_in_a_file, layouts.lower_depths, layouts.unit_by_row]
)
def test_layouts(tmp_path, layout):
    saved(tmp_path, layout(ROWS, tmp_path)[0])
    np.testing.assert_allclose(stocks_of(drafted(tmp_path)[1]), stocks_by_hand(ROWS), 1e-6)


@pytest.mark.parametrize("seed", range(3))
def test_decoys_lose_in_any_order(tmp_path, seed):
    random = np.random.default_rng(seed)
    decoys = {
        "location_error": random.choice(["3 m", "5 m"], len(ROWS)),
        "station": np.where(ROWS["site"] < "P12", "east", "west"),
        "max_area": np.where(ROWS["top"] == 0, 10, 3 * ROWS["top"]) + 0.0,
        "BD oven dry": ROWS["bulk_density"] * 1.2,
        "gravel": 10,
        "cobbles": 15,
    }
    rows = ROWS.assign(**decoys).rename(columns={"site": "plot", "bottom": "z2"})
    saved(tmp_path, rows[random.permutation(rows.columns)])
    draft, survey = drafted(tmp_path)
    assert [draft["samples"]["columns"][role] for role in ("site", "bottom")] == ["plot", "z2"]
    np.testing.assert_allclose(stocks_of(survey), stocks_by_hand(ROWS, 0.75))
    assert "mass_percent" in [one["other"] for one in survey.assumptions]


def test_horizon_names_are_no_sites(tmp_path):
    rows = ROWS.assign(name=np.resize(["H1", "H2", "H3"], len(ROWS))).drop(columns=["x", "y"])
    saved(tmp_path, rows.rename(columns={"site": "soil"}))
    write_configuration([tmp_path], tmp_path / "config.yaml")
    assert load_config(tmp_path / "config.yaml").samples[0].columns.site == "soil"


def test_a_column_of_density_for_each_depth_in_another_file(tmp_path):
    saved(tmp_path, ROWS.drop(columns="bulk_density"))
    densities = layouts.wide(ROWS.drop(columns="soc"), tmp_path)[0].drop(columns=["x", "y"])
    saved(tmp_path, densities, "rings.csv")
    np.testing.assert_allclose(stocks_of(drafted(tmp_path)[1]), stocks_by_hand(ROWS))


def test_zones_are_the_level_that_tells_the_polygons_apart(tmp_path):
    saved(tmp_path, ROWS)
    boxes = [
        shapely.box(722_000 + 1000 * i, 5_320_000, 723_000 + 1000 * i, 5_322_000) for i in range(3)
    ]
    names = {"ADM1_NAME": ["North", "North", "South"], "ADM2_NAME": ["Ash", "Elm", "Oak"]}
    gpd.GeoDataFrame(names, geometry=boxes, crs=CRS).to_file(tmp_path / "districts.gpkg")
    assert drafted(tmp_path)[0]["zones"]["field"] == "ADM2_NAME"
