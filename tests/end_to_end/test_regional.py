"""A synthetic region's survey, used for a catchment in it and, through its model, for another."""

import json
import shutil

import numpy as np
import pandas as pd
import pytest
import rasterio

import socmap
from socmap.jobs.check import check_inputs
from socmap.pipeline.grid import surroundings
from tests.support import CRS, NORTH, WEST, read_raster, write_polygons, write_raster
from tests.support.grids import cell_box
from tests.support.pages import Page

ROW, COLUMN = np.indices((90, 120))
STOCK = "stock_0-30cm"
BOX = np.s_[30:45, 50:70]
SETTINGS = {
    "surface": {"trees": 20},
    "depth": {"shape": "exponential", "group_by": "none"},
    "stock": {"intervals": [0, 30]},
    "validation": {"folds": 3},
}


def write_ground(folder, phase=0.0):
    """Returns the keys that name the layers, and the true carbon in % of the top 10 cm."""
    folder.mkdir(exist_ok=True)
    height = 200 + 0.3 * COLUMN + 12 * np.sin(ROW / 7 + phase) * np.cos(COLUMN / 9)
    gamma = 5 + np.sin(COLUMN / 4 + phase) + np.cos(ROW / 5)
    use = 1 + (ROW // 10 + COLUMN // 15) % 2 + 2 * (COLUMN > 100)
    layers = {
        "dem": write_raster(folder / "dem.tif", height.astype("float32")),
        "land_use": {
            "path": write_raster(folder / "use.tif", use.astype("uint8")),
            "classes": {"crop": [1], "grass": [2], "heath": [3, 4]},
        },
        "covariates": {
            "terrain": ["elevation", "slope", "tpi", "wetness"],
            "rasters": {"gamma": write_raster(folder / "gamma.tif", gamma.astype("float32"))},
        },
    }
    return layers, 0.5 * gamma + 1.0 * (use == 2)


def write_survey(path, carbon, seed=0, count=150):
    random = np.random.default_rng(seed)
    rows, columns = random.uniform(0, 90, count), random.uniform(0, 120, count)
    soc = carbon[rows.astype(int), columns.astype(int)] * random.lognormal(0, 0.05, count)
    sites = pd.DataFrame({"site": range(count), "x": WEST + 10 * columns, "y": NORTH - 10 * rows})
    layers = [
        sites.assign(top=top, bottom=bottom, soc=(share * soc).round(3), bulk_density=1.0)
        for top, bottom, share in ((0, 10, 1), (10, 30, 0.5))
    ]
    pd.concat(layers).assign(clay=lambda rows: 10 + 4 * rows["soc"]).to_csv(path, index=False)
    return {"path": path, "crs": CRS}


@pytest.fixture(scope="module")
def region(tmp_path_factory):
    """Its folder, its job, its true stock in kg/m², and its run."""
    folder = tmp_path_factory.mktemp("region")
    layers, carbon = write_ground(folder)
    job = SETTINGS | layers | {"samples": write_survey(folder / "survey.csv", carbon)}
    write_polygons(folder / "box.gpkg", [cell_box(30, 50, 15, 20)])
    whole = job | {"properties": {"clay": {"depths": [0, 10]}}}
    return folder, job, 2 * carbon, socmap.run(whole, output=folder / "out", until="totals")


@pytest.fixture(scope="module")
def catchment_run(region):
    folder, job, *_ = region
    return socmap.run(job | {"grid": {"boundary": folder / "box.gpkg"}}, output=folder / "box")


def in_a_box(region, output, until="stock", **grid):
    folder, job, *_ = region
    keys = {"grid": {"boundary": folder / "box.gpkg"} | grid}
    return socmap.run(job | keys, output=output, until=until)


def test_a_catchment_with_few_sites_is_mapped_as_the_region_maps_it(region, catchment_run):
    *_, truth, whole = region
    mapped, sites = read_raster(catchment_run.folder / f"{STOCK}.tif"), catchment_run.sites
    assert np.isfinite(mapped).sum() == 15 * 20
    np.testing.assert_allclose(mapped[BOX], read_raster(whole.folder / f"{STOCK}.tif")[BOX], 1e-5)
    assert np.std(mapped[BOX] - truth[BOX]) < 0.3 * truth[BOX].std()

    is_inside = sites["x"].between(WEST + 500, WEST + 700) & sites["y"].between(
        NORTH - 450, NORTH - 300
    )
    summary, inside = catchment_run.summary, sites[f"{STOCK}_measured"][is_inside]
    assert 1 < len(inside) < 10
    assert sites["inside"].tolist() == is_inside.tolist()
    assert summary["sites"] == {"inside": len(inside), "outside": 150 - len(inside)}
    assert summary["totals"][STOCK]["measured"]["mean"] == pytest.approx(inside.mean())
    assert summary["statistics"][STOCK]["n"] == len(inside)
    assert f"{len(inside)} of the 150 sites lie inside" in Page(catchment_run.folder).text("result")


def test_only_the_sites_nearest_to_the_catchment_are_held_out(catchment_run):
    sites = catchment_run.sites
    across = np.maximum(abs(sites["x"] - WEST - 600) - 100, 0)
    from_box_m = np.hypot(across, np.maximum(abs(NORTH - sites["y"] - 375) - 75, 0))
    is_tested = sites["fold"] >= 0
    assert is_tested.sum() == catchment_run.summary["validation"][STOCK]["n"] == 100
    assert from_box_m[is_tested].max() < from_box_m[~is_tested].min() + 10


def test_sites_within_and_exclusions_leave_sites_out(region, tmp_path):
    pond = write_polygons(tmp_path / "pond.gpkg", [cell_box(0, 0, 90, 45)])
    run = in_a_box(region, tmp_path / "out", "depth", sites_within=300, exclude=pond)
    survey = pd.read_csv(region[0] / "survey.csv").drop_duplicates("site")
    across = np.maximum(abs(survey["x"] - WEST - 600) - 100, 0)
    from_box_m = np.hypot(across, np.maximum(abs(NORTH - survey["y"] - 375) - 75, 0))
    used = survey["site"].isin(run.sites["site"].astype(int))
    is_dry = survey["x"] > WEST + 450
    assert used[(from_box_m < 295) & is_dry].all()
    assert not used[(from_box_m > 305) | ~is_dry].any()
    assert len(run.sites) + len(run.summary["dropped"]) == 150
    with pytest.raises(socmap.InputError, match="outside the boundary"):
        in_a_box(region, tmp_path / "out", sites_within=0)


@pytest.mark.parametrize("grid", [{"margin": 50}, {}])
def test_sites_beyond_a_small_grid_have_the_regions_covariates(
    region, catchment_run, tmp_path, monkeypatch, grid
):
    monkeypatch.setattr(surroundings, "LARGE_GRID_CELLS", 5000)
    run = in_a_box(region, tmp_path, "totals", **grid)
    assert run.summary["grid"]["width"] <= 30
    own, whole = (np.load(one.folder / "model/at_covariates.npz") for one in (run, catchment_run))
    for name in own:
        if name.startswith("numbers"):
            # With a margin, the DEM ends that far beyond the outermost sites.
            assert np.mean(np.isclose(own[name], whole[name], 1e-4, 1e-4)) > (
                0.9 if grid else 0.999
            )
        else:
            assert (own[name] == whole[name]).all()
    assert run.totals["total_t"][0] == pytest.approx(catchment_run.totals["total_t"][0], rel=0.002)


def test_the_models_learn_from_the_land_use_that_the_survey_recorded(region, tmp_path):
    """The map is of a later year, in which crop and grass have changed places."""
    folder, job, truth, whole = region
    survey = pd.read_csv(folder / "survey.csv")
    seen = whole.sites.set_index(whole.sites["site"].astype(int))["land_use"]
    survey.assign(land_use=survey["site"].map(seen)).to_csv(tmp_path / "survey.csv", index=False)
    later = job["land_use"] | {"classes": {"crop": [2], "grass": [1], "heath": [3, 4]}}
    keys = {"land_use": later, "samples": {"path": tmp_path / "survey.csv", "crs": CRS}}
    run = socmap.run(job | keys, output=tmp_path / "out", until="stock")
    change, use = read_raster(run.folder / f"{STOCK}.tif") - truth, read_raster(folder / "use.tif")
    assert change[use == 1].mean() == pytest.approx(2, abs=0.4)
    assert change[use == 2].mean() == pytest.approx(-2, abs=0.4)
    assert "sites_differ_from_map" in [notice["code"] for notice in run.summary["notices"]]


@pytest.fixture
def model(region, tmp_path):
    return shutil.copytree(region[3].folder / "model", tmp_path / "moved")


def layers_of(job):
    return {key: job[key] for key in ("dem", "land_use")} | {
        "covariates": {"rasters": job["covariates"]["rasters"]}
    }


def test_a_moved_model_gives_the_same_maps_and_totals(region, model, tmp_path):
    _, job, _, whole = region
    assert str(region[0]) not in (model / "model.json").read_text()
    keys = layers_of(job) | {"model": model, "land_use": job["land_use"]["path"]}
    run = socmap.run(keys, output=tmp_path / "out")
    same = [name for name in whole.summary["outputs"] if name.endswith((".tif", ".csv"))]
    assert {name: run.summary["outputs"][name] for name in same} == {
        name: whole.summary["outputs"][name] for name in same
    }
    assert run.summary["warnings"] == whole.summary["warnings"]
    assert "saved from 150 sites" in Page(run.folder).text("methods")
    assert not check_inputs(keys).errors


def test_a_model_maps_another_valley_with_wider_errors(region, tmp_path):
    _, job, _, whole = region
    layers, carbon = write_ground(tmp_path / "valley", phase=2.0)
    check = pd.read_csv(write_survey(tmp_path / "check.csv", carbon, 1, 60)["path"])
    check.assign(x=check["x"] + 5000).to_csv(tmp_path / "check.csv", index=False)
    for path in (tmp_path / "valley").iterdir():
        values = read_raster(path).astype("uint8" if path.stem == "use" else "float32")
        write_raster(path, values, transform=rasterio.Affine(10, 0, WEST + 5000, 0, -10, NORTH))
    keys = {
        "model": whole.folder,
        "stock": {"unit": "t/ha", "intervals": job["stock"]["intervals"]},
        "validation": {"method": "independent", "samples": tmp_path / "check.csv"},
    }
    run = socmap.run(layers_of(layers) | keys, output=tmp_path / "out")
    scores, summary = run.summary["validation"], run.summary
    assert summary["sites"] == {"inside": 0, "outside": 150}
    assert min(scores[STOCK]["r2"], scores["clay_0-10cm"]["r2"]) > 0.8
    assert scores[STOCK]["coverage_90"] >= 0.85
    assert summary["applicability"]["share_outside"] == 1
    assert summary["totals"][STOCK]["mean_sd"] > 2 * 10 * whole.summary["totals"][STOCK]["mean_sd"]
    total = summary["totals"][STOCK]
    assert total["total_q05_t"] < 20 * carbon.mean() * total["area_ha"] < total["total_q95_t"]


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"covariates": {}}, "fitted with covariates.rasters.gamma, which this run does not give"),
        ({"soil": "use.tif"}, "fitted without soil"),
        (
            {"covariates": {"rasters": {"gamma": {"path": "gamma.tif", "scale": 100}}}},
            "another unit",
        ),
        ({"land_use": {"path": "use.tif", "classes": {"a": [1, 2], "b": [3, 4]}}}, "knows none of"),
        ({"grid": {"resolution": 30}}, "fitted on cells of 10 m"),
        (
            {"surface": {"trees": 30}},
            "surface.trees contradicts the model, which was fitted with 20",
        ),
        ({"stock": {"intervals": [0, 100]}}, "stock.intervals contradicts"),
        ({"samples": "survey.csv"}, "takes the place of `samples`"),
        ({"model": "."}, "holds no saved model"),
    ],
)
def test_what_a_model_cannot_map_is_refused(region, model, tmp_path, monkeypatch, keys, message):
    monkeypatch.chdir(region[0])
    with pytest.raises(socmap.InputError, match=message):
        socmap.run(layers_of(region[1]) | {"model": model} | keys, output=tmp_path / "out")


def test_a_layer_from_another_sensor_is_named(region, model, tmp_path):
    gamma = {"path": region[0] / "gamma.tif", "offset": 2}
    keys = layers_of(region[1]) | {"model": model, "covariates": {"rasters": {"gamma": gamma}}}
    run = socmap.run(keys, output=tmp_path / "out", until="covariates")
    assert "layer_unlike_model" in [notice["code"] for notice in run.summary["notices"]]


def test_a_damaged_or_later_model_is_refused_and_other_predictions_are_named(
    region, model, tmp_path
):
    job, path = layers_of(region[1]) | {"model": model}, model / "model.json"
    record = json.loads(path.read_text())
    record["checks"]["cv0"]["predicted"][0] *= 1.1
    path.write_text(json.dumps(record))
    run = socmap.run(
        job | {"errors": {"intervals": False}}, output=tmp_path / "out", until="totals"
    )
    assert [text for text in run.summary["warnings"] if "the model predicts cv0 up to" in text]
    (model / "values.npz").write_bytes(b"")
    with pytest.raises(socmap.InputError, match=r"values\.npz is missing or was changed"):
        socmap.run(job, output=tmp_path / "out")
    path.write_text(json.dumps(record | {"format": 2}))
    with pytest.raises(socmap.InputError, match="later socmap"):
        socmap.run(job, output=tmp_path / "out")
