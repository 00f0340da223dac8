"""The error of a cell far from every site, against a hand calculation. The survey is synthetic."""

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
    table = pd.DataFrame({"site": range(50), "x": x, "y": y, "redox": random.normal(0, 30, 50)})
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
    near_m = run.summary["applicability"]["near_m"]
    excess = 0.8 * np.maximum(distance_m - near_m, 0) / np.sqrt(cells.var(axis=0).mean())
    by_hand = 1.25 * table["redox"].std(ddof=0) * 1.4 * np.tanh(excess / 1.4)
    return run, {name: maps[name].to_numpy().ravel() for name in maps}, by_hand


def test_the_error_grows_with_the_distance_on_the_ground(western_survey):
    run, maps, by_hand = western_survey
    assert 0.4 < np.mean(by_hand > 0) < 0.8
    assert ((by_hand == 0) == (maps["redox_applicability"] == 1)).all()
    share = run.summary["intervals"]["redox"]["variance_shares"]["extrapolation"]
    assert share == pytest.approx(np.sum(by_hand**2) / np.sum(maps["redox_sd"] ** 2), rel=0.01)


@pytest.mark.parametrize("limit", ["redox_q05", "redox_q95"])
def test_both_limits_of_a_cell_hold_that_error(western_survey, limit):
    _, maps, by_hand = western_survey
    reach = (maps[limit] - maps["redox"]) ** 2 - (1.6449 * by_hand) ** 2
    # What is left is the calibrated error, whose limit lies at one number of sds in every cell.
    sds = np.sqrt(reach / (maps["redox_sd"] ** 2 - by_hand**2))
    assert sds == pytest.approx(np.median(sds[by_hand == 0]), rel=0.01)
