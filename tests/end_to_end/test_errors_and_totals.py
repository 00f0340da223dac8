import json

import geopandas
import numpy as np
import pandas as pd
import pyproj
import pytest
import shapely

import socmap
from socmap.exceptions import InputError
from tests.support import CRS, NORTH, WEST, quick_run, read_raster, write_polygons, write_raster

STOCK = "stock_0-30cm"
SIDE, CELL = 30, 100.0
ROW, COLUMN = np.indices((SIDE, SIDE))


def summary_of(folder):
    return json.loads((folder / "summary.json").read_text())


def totals_of(folder, layer=STOCK):
    return pd.read_csv(folder / "totals.csv").query("layer == @layer").set_index("zone")


def box(left, top, right, bottom):
    """In cells, from the map's top left corner."""
    return shapely.box(
        WEST + left * CELL, NORTH - bottom * CELL, WEST + right * CELL, NORTH - top * CELL
    )


def write_job(folder, profiles=0, density=1.2, crs=CRS, **keys):
    """A synthetic survey of 60 surface sites, some with a profile. The top row is not mapped."""
    random = np.random.default_rng(0)
    heights = np.where(ROW == 0, np.nan, 100 + 3.0 * COLUMN + 9 * np.sin(ROW / 3))
    write_raster(folder / "dem.tif", heights.astype("float32"), CELL, crs)
    write_raster(folder / "use.tif", (1 + COLUMN // 10).astype("uint8"), CELL, crs)
    rows = []
    for site, (down, across) in enumerate(random.uniform(1, SIDE, (60, 2))):
        soc = (2 + across / 10) * random.lognormal(0, 0.15)
        for top, bottom in [(0, 5), (5, 30), (30, 100)][: 3 if site < profiles else 1]:
            own = soc * np.exp(-top / 40) * random.lognormal(0, 0.1)
            rows.append(
                (site, WEST + across * CELL, NORTH - down * CELL, top, bottom, own, density)
            )
    columns = ["site", "x", "y", "top", "bottom", "soc", "bulk_density"]
    pd.DataFrame(rows, columns=columns).dropna(axis=1).to_csv(folder / "samples.csv", index=False)
    (folder / "lookup.csv").write_text("land_use,soil,shape,k,k_sd\n*,*,exponential,2.13,0.79\n")
    config = {
        "samples": {"path": "samples.csv", "crs": crs},
        "dem": "dem.tif",
        "land_use": {"path": "use.tif", "classes": {"cropland": [1, 3], "forest": [2]}},
    }
    config = {key: value for key, value in (config | keys).items() if value}
    (folder / "config.yaml").write_text(json.dumps(config))
    return folder / "config.yaml"


def run_job(config, *overrides, output="out"):
    quick_run(config, config.parent / output, "depth.lookup=lookup.csv", *overrides, until="totals")
    return config.parent / output


@pytest.fixture(scope="module")
def job(tmp_path_factory):
    folder = tmp_path_factory.mktemp("zones")
    zones = {
        "farm": box(2.5, 4, 6, 8),
        "all": box(0, 0, 30, 30),
        "land_use:forest": box(3, 5, 4, 6),
        "=1+1": box(7.1, 7.1, 7.2, 7.2),
        "away": box(50, 50, 55, 55),
    }
    write_polygons(folder / "zones.gpkg", zones.values(), name=list(zones))
    zones_key = {"path": "zones.gpkg", "field": "name"}
    return write_job(folder, profiles=60, zones=zones_key, errors={"new_sites": 6})


@pytest.fixture(scope="module")
def out(job):
    return run_job(job)


def test_intervals_hold_the_true_maps(catchment, finished_run):
    folder = finished_run.folder
    for layer in ("cv0", STOCK, "stock_0-100cm"):
        mean, low, high = (read_raster(folder / f"{layer}{e}.tif") for e in ("", "_q05", "_q95"))
        mapped, truth = np.isfinite(mean), read_raster(catchment.parent / "truth" / f"{layer}.tif")
        assert (np.isfinite(low + high) == mapped).all()
        assert ((low >= 0) & (low < mean) & (mean < high))[mapped].all()
        assert 0.82 < np.mean(((low <= truth) & (truth <= high))[mapped]) < 0.99


def test_coverage_can_be_recomputed_from_the_site_table(out):
    sites = pd.read_csv(out / "sites.csv")
    inside = sites[f"{STOCK}_measured"].between(
        *(sites[f"{STOCK}_predicted_q{q}"] for q in ("05", 95))
    )
    assert summary_of(out)["validation"][STOCK]["coverage_90"] == pytest.approx(inside.mean())


def test_applicability_share_is_that_of_the_map(out):
    inside = read_raster(out / "applicability.tif")
    assert summary_of(out)["applicability"]["share_outside"] == pytest.approx(
        1 - np.nanmean(inside), abs=1e-4
    )


def test_totals_are_sums_of_the_map(out):
    totals, stock = totals_of(out), read_raster(out / f"{STOCK}.tif")
    assert list(pd.read_csv(out / "totals.csv"))[:7] == [
        *("zone", "layer", "area_ha", "mean", "mean_sd", "total_t", "total_sd_t")
    ]
    hectares = 1 / 0.9996**2  # UTM's scale on its central meridian
    farm = stock[4:8, 3:6].sum() + stock[4:8, 2].sum() / 2
    expected = {
        "all": np.nansum(stock),
        "land_use:cropland": np.nansum(stock[COLUMN // 10 != 1]),
        "land_use:forest": np.nansum(stock[COLUMN // 10 == 1]),
        "farm": farm,
        "zone:all": np.nansum(stock),
        "zone:land_use:forest": stock[5, 3],
        "'=1+1": 0.01 * stock[7, 7],
        "away": np.nan,
    }
    found = (totals["total_t"] / 10 / hectares).to_dict()
    assert found == pytest.approx(expected, rel=1e-5, nan_ok=True)
    assert totals.loc["farm", "mean"] == pytest.approx(farm / 14)
    assert totals.loc["farm", "co2e_t"] == pytest.approx(totals.loc["farm", "total_t"] * 44 / 12)
    assert totals.loc[["farm", "zone:all", "away"], "mapped_share"].tolist() == pytest.approx(
        [1, 29 / 30, 0], abs=1e-6
    )
    assert any("away 0%" in warning for warning in summary_of(out)["warnings"])


def test_errors_lie_between_independent_and_identical_cells(out):
    totals, sd = totals_of(out), read_raster(out / f"{STOCK}_sd.tif")
    assert totals.loc["zone:land_use:forest", "mean_sd"] == pytest.approx(sd[5, 3], rel=1e-5)
    assert 3 * totals.loc["all", "independent_sd_t"] < totals.loc["all", "total_sd_t"]
    assert totals.loc["all", "mean_sd"] < np.nanmean(sd)
    assert totals.loc["zone:all", "total_sd_t"] == pytest.approx(totals.loc["all", "total_sd_t"])


def test_geopackage_repeats_the_table(out):
    layer = geopandas.read_file(out / "totals.gpkg", layer=STOCK).set_index("zone")
    assert layer.crs == CRS
    assert layer.geometry["farm"].equals(box(2.5, 4, 6, 8))
    assert layer["total_t"].to_numpy() == pytest.approx(
        totals_of(out)["total_t"].to_numpy(), nan_ok=True
    )


def test_next_sites_are_distinct_mapped_cells_that_each_gain(out):
    sites = pd.read_csv(out / "next_sites.csv")
    assert len(sites[["x", "y"]].drop_duplicates()) == 6
    assert shapely.contains_xy(box(0, 1, 30, 30), sites["x"], sites["y"]).all()
    assert (np.diff([totals_of(out).loc["all", "total_sd_t"], *sites["total_sd_t"]]) < 0).all()
    assert geopandas.read_file(out / "next_sites.gpkg").geometry.x.tolist() == sites["x"].tolist()


def test_chunks_and_unit_change_no_tonne(job, out):
    other = run_job(job, "grid.chunk=16", "stock.unit=t/ha", output="other")
    for column, factor in {"total_t": 1, "total_sd_t": 1, "mean": 10, "mean_sd": 10}.items():
        expected = factor * totals_of(out)[column].to_numpy()
        assert totals_of(other)[column].to_numpy() == pytest.approx(expected, rel=1e-4, nan_ok=True)


def test_web_mercator_totals_use_ground_area(tmp_path):
    out = run_job(write_job(tmp_path, crs="EPSG:3857"))
    outline = geopandas.GeoSeries([box(0, 1, 30, 30)], crs=3857).to_crs(4326)[0]
    area_m2 = abs(pyproj.Geod(ellps="WGS84").geometry_area_perimeter(outline)[0])
    assert totals_of(out).loc["all", "area_ha"] == pytest.approx(area_m2 / 10_000, rel=1e-4)


def test_without_measured_stocks_the_depth_error_is_carried_and_nothing_is_scored(tmp_path):
    out, layer = run_job(write_job(tmp_path)), "stock_0-100cm"
    cv0, cv0_sd, stock, sd = (
        read_raster(out / f"{name}.tif")[1:] for name in ("cv0", "cv0_sd", layer, f"{layer}_sd")
    )
    depth = 0.2643  # |∂F/∂k|·0.79/F at k = 2.13, for 0-1 m
    expected = np.sqrt((1 + (cv0_sd / cv0) ** 2) * (1 + depth**2) - 1)
    inside = read_raster(out / "applicability.tif")[1:] == 1
    assert (sd / stock)[inside] == pytest.approx(expected[inside], rel=1e-3)
    # Outside, the trend's error is added to the stock's, and not carried through the product.
    assert (sd / stock)[~inside] == pytest.approx(expected[~inside], rel=1e-2)
    whole = totals_of(out, layer).loc["all"]
    assert depth < whole["total_sd_t"] / whole["total_t"] < depth + 0.02
    assert list(summary_of(out)["validation"]) == ["cv0"]


def test_estimated_density_adds_an_error_of_which_a_part_does_not_average_out(tmp_path):
    out = run_job(write_job(tmp_path, profiles=60, density=None))
    summary = summary_of(out)
    assert summary["intervals"][STOCK]["pedotransfer_relative_sd"] == pytest.approx(0.2)
    whole = summary["totals"][STOCK]
    shared = whole["variance_shares"]["pedotransfer"] ** 0.5 * whole["total_sd_t"]
    assert shared == pytest.approx(0.1 * whole["total_t"])
    assert (read_raster(out / "cv0_sd.tif") > 0.2 * read_raster(out / "cv0.tif"))[1:].all()


@pytest.mark.parametrize(
    "overrides",
    [
        ["stock.route=class_mean"],
        ["stock.route=points", "validation.method=split"],
        ["surface.method=kriging", "covariates.terrain=[]", "land_use=null"],
    ],
)
def test_few_profiles_share_the_error_with_the_depth_model(tmp_path, overrides):
    summary = summary_of(run_job(write_job(tmp_path, profiles=20), *overrides))
    facts = summary["intervals"][STOCK]
    assert facts["calibrated_weight"] == pytest.approx((facts["calibration_sites"] - 2) / 28)
    assert min(facts["variance_shares"][source] for source in ("held_out", "depth_model")) > 0
    assert sum(facts["variance_shares"].values()) == pytest.approx(1, abs=1e-5)
    assert summary["totals"][STOCK]["variance_shares"]["depth_coefficients"] > 0


def test_zones_that_all_miss_the_map_are_refused(tmp_path):
    write_polygons(tmp_path / "zones.gpkg", [box(50, 50, 55, 55)])
    with pytest.raises(InputError, match=r"No zone of .* lies on the map"):
        run_job(write_job(tmp_path, zones="zones.gpkg"))


def pedotransfer_job(folder, classes, **keys):
    for name, share in {"clay": 15, "sand": 40}.items():
        write_raster(folder / f"{name}.tif", np.full(ROW.shape, share, "float32"), CELL)
    keys = {
        "land_use": {"path": "use.tif", "classes": classes},
        "depth": {"pedotransfer": {"clay": "clay.tif", "sand": "sand.tif"}},
        "stock": {"route": "pedotransfer"},
        "grid": {"chunk": 16},
    } | keys
    return write_job(folder, **keys)


def test_pedotransfer_maps_without_a_survey(tmp_path):
    socmap.run(pedotransfer_job(tmp_path, {"grassland": [1], "built": [2, 3]}, samples=None))
    out = tmp_path / "out"
    stock = read_raster(out / f"{STOCK}.tif")
    # Meersmans' Table 3 by hand, for dry grassland with 15 % clay and 40 % sand.
    amplitude, alpha, deep = 0.4135 * 15 + 21.7186, 0.0155 * 40 - 4.8747, 0.1216 * 15 + 0.0162 * 45
    assert stock[1:, :10] == pytest.approx(amplitude * np.expm1(0.3 * alpha) / alpha + 0.3 * deep)
    assert np.isnan(stock[:, 10:]).all()
    totals, sd = totals_of(out), read_raster(out / f"{STOCK}_sd.tif")
    assert list(totals.index) == ["all", "land_use:grassland"]
    assert totals.loc["all", "mean_sd"] == pytest.approx(np.nanmean(sd))
    assert 0.45 < np.nanmean(sd / stock) < 0.5
    assert summary_of(out)["validation"] == {}
    assert any("66.7% of the cells" in w and "built" in w for w in summary_of(out)["warnings"])


def test_a_survey_tests_the_pedotransfer_model_and_shows_its_bias(tmp_path):
    socmap.run(pedotransfer_job(tmp_path, {"cropland": [1, 2, 3]}, profiles=60))
    summary = summary_of(tmp_path / "out")
    scores, whole = summary["validation"][STOCK], summary["totals"][STOCK]
    assert scores["n"] == 60
    assert scores["bias"] < -3
    assert whole["mean_sd"] == pytest.approx(-scores["bias"], rel=0.1)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"land_use": None}, "needs `land_use`"),
        ({"depth": None}, "needs depth.pedotransfer"),
        ({}, "but the map has 2, 3, built"),
    ],
)
def test_pedotransfer_says_what_it_lacks(tmp_path, keys, message):
    with pytest.raises(InputError, match=message):
        socmap.run(pedotransfer_job(tmp_path, {"built": [1]}, samples=None, **keys))


def test_a_survey_of_equal_values_gives_numbers_not_gaps(tmp_path):
    config = write_job(tmp_path, profiles=60, errors={"new_sites": 3})
    pd.read_csv(tmp_path / "samples.csv").assign(soc=2).to_csv(
        tmp_path / "samples.csv", index=False
    )
    out = run_job(config, "surface.method=kriging")
    assert np.nanmax(read_raster(out / "cv0_sd.tif")) < 1e-4
    assert np.isfinite(totals_of(out)["total_sd_t"]).all()
    assert np.isfinite(pd.read_csv(out / "next_sites.csv")["gain_pct"]).all()


def test_chunks_with_no_mapped_cell_add_nothing(tmp_path):
    write_polygons(tmp_path / "corner.gpkg", [box(0, 0, 12, 12)])
    grid = {"chunk": 16, "exclude": "rest.gpkg"}
    write_polygons(tmp_path / "rest.gpkg", [box(0, 0, 30, 30).difference(box(0, 0, 10, 10))])
    config = pedotransfer_job(
        tmp_path, {"forest": [1, 2, 3]}, samples=None, grid=grid, zones="corner.gpkg"
    )
    socmap.run(config)
    areas = totals_of(tmp_path / "out")["area_ha"].to_dict()
    assert areas == pytest.approx(dict.fromkeys(["all", "land_use:forest", "1"], 90), rel=1e-3)
