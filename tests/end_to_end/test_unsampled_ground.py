"""The error of a cell far from every site. The survey is synthetic."""

import numpy as np
import pandas as pd
import pytest
from scipy.spatial.distance import cdist

import socmap
from tests.support import CRS, NORTH, WEST, write_raster


@pytest.fixture(scope="module")
def western_survey(tmp_path_factory):
    folder, random = tmp_path_factory.mktemp("west"), np.random.default_rng(0)
    x, y = WEST + random.uniform(0, 150, 50), NORTH - random.uniform(0, 400, 50)
    redox = 60 * np.sin((y - NORTH) / 60) + random.normal(0, 10, 50)
    table = pd.DataFrame({"site": range(50), "x": x, "y": y, "redox": redox})
    table.to_csv(folder / "survey.csv", index=False)
    job = {
        "samples": {"path": folder / "survey.csv", "crs": CRS},
        "dem": write_raster(folder / "dem.tif", np.full((40, 60), 100.0)),
        "covariates": {"terrain": []},
        "properties": ["redox"],
        "validation": {"folds": 3},
    }
    run = socmap.run(job, output=folder / "out", until="totals")
    maps = run.maps.load()
    cells = np.column_stack([axis.ravel() for axis in np.meshgrid(maps["x"], maps["y"])])
    distance_m = cdist(cells, np.column_stack([x, y])).min(axis=1)
    return run, {name: maps[name].to_numpy().ravel() for name in maps}, distance_m, redox


def test_far_from_the_sites_the_error_is_as_large_as_the_whole_survey_varies(western_survey):
    run, maps, distance_m, redox = western_survey
    is_near = distance_m <= run.summary["applicability"]["near_m"]
    assert (is_near == (maps["redox_applicability"] == 1)).all()
    near, far = maps["redox_sd"][is_near], maps["redox_sd"][distance_m > 300]
    assert np.median(near) < redox.std() < far.min()
    assert run.summary["intervals"]["redox"]["variance_shares"]["extrapolation"] > 0.01


@pytest.mark.parametrize("limit", ["redox_q05", "redox_q95"])
def test_both_limits_of_a_cell_hold_that_error(western_survey, limit):
    _, maps, distance_m, _ = western_survey
    sds = np.abs(maps[limit] - maps["redox"]) / maps["redox_sd"]
    assert sds[distance_m > 300] == pytest.approx(1.645, rel=0.15)


def test_the_mean_of_a_property_has_limits_that_may_be_negative(western_survey):
    total = western_survey[0].summary["totals"]["redox"]
    assert total["mean_q05"] < min(total["mean"], 0)
    assert total["mean_q95"] - total["mean_q05"] == pytest.approx(3.29 * total["mean_sd"], rel=0.2)
