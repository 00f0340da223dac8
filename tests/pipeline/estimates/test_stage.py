import numpy as np
import pandas as pd
import pytest

from tests.support import quick_run, read_raster, write_raster
from tests.support.designs import (
    COLUMNS,
    HEIGHT,
    INSIDE,
    cells_of,
    draw,
    one_layer,
    write_area,
    write_survey,
)
from tests.support.pages import Page

LAYER = "stock_0-30cm"
STOCK = (HEIGHT - 80) / 6 + np.random.default_rng(0).normal(0, 0.2, HEIGHT.shape)


@pytest.fixture(scope="module")
def survey(tmp_path_factory):
    area = write_area(tmp_path_factory.mktemp("estimates"))
    sites = draw(area, "--strata", "land_use", "--sites", 40, "--reserve", 0)
    samples = one_layer(sites, STOCK[cells_of(sites)])
    return write_survey(area, samples, design="design/strata.csv", cache="cache")


def run(survey, output, *overrides):
    keys = (
        "stock.route=anchored",
        "depth.lookup=null",
        "validation.folds=5",
        "stock.unit=t/ha",
        *overrides,
    )
    summary = quick_run(survey, output, *keys).summary
    estimates = pd.read_csv(output / "estimates.csv", index_col="estimator")
    return estimates, {notice["code"] for notice in summary["notices"]}


def test_the_map_assists_over_the_strata_alone(survey, tmp_path):
    estimates, _ = run(survey, tmp_path, "grid.boundary=null")
    mapped, sites = read_raster(tmp_path / f"{LAYER}.tif"), pd.read_csv(tmp_path / "sites.csv")
    assert np.nanmean(mapped) > mapped[INSIDE].mean() + 0.5
    errors = (sites[f"{LAYER}_measured"] - sites[f"{LAYER}_predicted"]).groupby(sites["land_use"])
    weights = np.array([1340, 540]) / 1880
    assisted = estimates.loc["model_assisted"]
    assert assisted["mean"] == pytest.approx(mapped[INSIDE].mean() + weights @ errors.mean())
    assert assisted["mean_sd"] == pytest.approx(np.sqrt(weights**2 @ errors.sem() ** 2))
    assert assisted["total_t"] == pytest.approx(18.8 * assisted["mean"], rel=0.001)
    assert abs(assisted["mean"] - 10 * STOCK[INSIDE].mean()) < 3 * assisted["mean_sd"]
    assert assisted["mean_sd"] < 0.6 * estimates["mean_sd"]["design"]
    shown = Page(tmp_path).text("estimates")
    assert f"Model-assisted 18.8 40 38 {assisted['mean']:.1f}" in shown
    assert "Sum of the map 23.0" in shown
    total_t = float(f"{estimates['total_t']['design']:.3g}")
    assert f"0–30 cm {total_t:,.0f} t C, design-based" in Page(tmp_path).text("result")


@pytest.mark.parametrize(
    ("columns", "code", "estimators"),
    [(52, "map_short_of_strata", 2), (44, "no_model_assisted", 1)],
)
def test_a_map_that_falls_short_of_the_strata(survey, tmp_path, columns, code, estimators):
    part = write_raster(tmp_path / "part.tif", np.where(columns > COLUMNS, HEIGHT, np.nan))
    keys = (f"covariates.rasters.part={part}", "errors.intervals=false", "grid.resolution=5")
    estimates, codes = run(survey, tmp_path / "out", *keys)
    assert code in codes
    assert estimates["n"].tolist() == [40] * estimators


def test_a_site_off_the_map_is_taken_to_be_predicted_at_the_maps_mean(survey, tmp_path):
    part = write_raster(tmp_path / "part.tif", np.where(COLUMNS < 52, HEIGHT, np.nan))
    out = tmp_path / "out"
    estimates, _ = run(survey, out, f"covariates.rasters.part={part}", "errors.intervals=false")
    map_mean = np.nanmean(read_raster(out / f"{LAYER}.tif"))
    drawn = pd.read_csv(survey.with_suffix(".csv"), index_col="site")
    predicted = pd.read_csv(out / "sites.csv", index_col="site")[f"{LAYER}_predicted"]
    assert len(predicted) < len(drawn)
    errors = 30 * drawn["soc"] - predicted.reindex(drawn.index, fill_value=map_mean)
    by_stratum = errors.groupby(drawn["stratum"]).mean()
    by_hand = map_mean + np.array([1340, 540]) / 1880 @ by_stratum
    assert estimates["mean"]["model_assisted"] == pytest.approx(by_hand, rel=1e-5)
