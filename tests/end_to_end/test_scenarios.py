"""Scenarios on a synthetic catchment of two land uses, against calculations by hand."""

import json
import math

import numpy as np
import pandas as pd
import pytest
import rasterio
import shapely
from scipy.spatial.distance import cdist

import socmap
from socmap.config import load_config
from socmap.demo.catchment import write_catchment
from socmap.exceptions import InputError
from tests.support import (
    CRS,
    NORTH,
    QUICK,
    WEST,
    quick_run,
    read_raster,
    socmap_command,
    write_polygons,
    write_raster,
)

CLASSES = "land_use.classes={cropland: [1], grassland: other}"
TWO_CLASSES = (
    "land_use.classes=",
    CLASSES,
    "stock.intervals=[[0, 30], [0, 100]]",
    "stock.unit=t/ha",
)
FACTORS = """land_use,top,bottom,factor,factor_sd
cropland,0,30,0.8,0.04
grassland,0,30,1,0.03
"""
DEEP = FACTORS + "cropland,30,100,0.9,0.02\ngrassland,30,100,1,0\n"
RESTORE = {"convert": {"cropland": "grassland"}, "factors": "factors.csv", "organic_soils": []}
SCENARIOS = {
    "restored": RESTORE,
    "same": RESTORE | {"convert": {"cropland": "Cropland"}},
    "swapped": {"land_use": "swapped.tif", "factors": "deep.csv", "organic_soils": []},
    "west": RESTORE | {"within": "west.gpkg", "years": 5, "organic_soils": ["Ia"]},
    "untilled": RESTORE
    | {"convert": {"cropland": "cropland + no_till"}, "factors": "ipcc_warm_moist"},
}


def scenarios(**named):
    return f"scenarios={json.dumps(named)}"


def recoded(folder, name, codes):
    with rasterio.open(folder / "land_use.tif") as source:
        values, profile = source.read(1), source.profile
    with rasterio.open(folder / name, "w", **profile) as copy:
        new = np.array(list(codes.values()), values.dtype)
        copy.write(np.select([values == old for old in codes], new, values), 1)


@pytest.fixture(scope="module")
def config(tmp_path_factory):
    config = write_catchment(tmp_path_factory.mktemp("two_uses"), cells=900, sites=70)
    folder = config.parent
    (folder / "factors.csv").write_text(FACTORS)
    (folder / "deep.csv").write_text(DEEP)
    recoded(folder, "swapped.tif", {1: 3, 2: 1, 3: 1})
    recoded(folder, "other_codes.tif", {1: 40, 2: 10})
    with rasterio.open(folder / "dem.tif") as dem:
        west, south, _, north = dem.bounds
        east = west + dem.res[0] * (dem.width // 2)
        write_polygons(folder / "west.gpkg", [shapely.box(west, south, east, north)], dem.crs)
    return config


def run_with(config, *overrides, output="out"):
    cache = f"cache={config.parent / 'cache'}"
    return quick_run(config, config.parent / output, *TWO_CLASSES, cache, *overrides, workers=1)


@pytest.fixture(scope="module")
def plain(config):
    return run_with(config, output="plain")


@pytest.fixture(scope="module")
def run(config, plain):
    return run_with(config, scenarios(**SCENARIOS))


def raster(run, name):
    return read_raster(run.folder / f"{name}.tif")


def total(run, layer, zone="all"):
    return run.totals.set_index(["layer", "zone"]).loc[layer, zone]


def cropland(run):
    return (raster(run, "covariates/land_use") == 1) & np.isfinite(raster(run, "stock_0-30cm"))


def test_tonnes_and_error_agree_with_a_calculation_by_hand(run):
    crop, found = (
        total(run, "stock_0-30cm", "land_use:cropland"),
        total(run, "restored_change_0-30cm"),
    )
    assert found["total_t"] == pytest.approx(0.25 * crop["total_t"], rel=1e-6)
    assert found["co2e_t"] == pytest.approx(found["total_t"] * 44 / 12)

    cells = cropland(run)
    size_t = np.hypot(raster(run, "stock_0-30cm"), raster(run, "stock_0-30cm_sd"))[cells]
    size_t *= 1.25 * crop["area_ha"] / cells.sum()
    xy = np.argwhere(cells) * run.summary["grid"]["ground_cell_m"][::-1]
    by_hand = {
        "map": (0.25 * crop["total_sd_t"]) ** 2,
        "factors": (1.25 * crop["total_t"] * math.hypot(0.04 / 0.8, 0.03)) ** 2,
        "scatter": math.expm1(0.35**2) * size_t @ np.exp(-cdist(xy, xy) / 2000) @ size_t,
    }
    shares = run.summary["totals"]["restored_change_0-30cm"]["variance_shares"]
    variances = {name: share * found["total_sd_t"] ** 2 for name, share in shares.items()}
    assert variances == pytest.approx(by_hand, rel=0.005)


def test_a_cell_agrees_with_a_calculation_by_hand(run):
    stock, sd = (raster(run, name)[cropland(run)] for name in ("stock_0-30cm", "stock_0-30cm_sd"))
    variance = (0.25 * sd) ** 2 + (1.25 * stock) ** 2 * (0.05**2 + 0.03**2)
    variance += 1.25**2 * (stock**2 + sd**2) * math.expm1(0.35**2)
    found = raster(run, "restored_change_0-30cm_sd")[cropland(run)]
    np.testing.assert_allclose(found, np.sqrt(variance), rtol=1e-5)


def test_no_conversion_gives_exactly_nothing(run):
    rows = run.totals[run.totals["layer"] == "same_change_0-30cm"].dropna(subset="total_t")
    assert len(rows) > 3
    assert (rows[["total_t", "total_sd_t", "total_q05_t", "total_q95_t"]] == 0).all(axis=None)
    is_mapped = np.isfinite(raster(run, "stock_0-30cm"))
    for part in ("", "_sd", "_q05", "_q95"):
        assert (raster(run, f"same_change_0-30cm{part}")[is_mapped] == 0).all()
        assert (raster(run, f"restored_change_0-30cm{part}")[is_mapped & ~cropland(run)] == 0).all()


def test_converting_back_undoes_it(run):
    multiple = 1 + raster(run, "swapped_change_0-30cm") / raster(run, "stock_0-30cm")
    there, back = multiple[cropland(run)], multiple[np.isfinite(multiple) & ~cropland(run)]
    np.testing.assert_allclose(np.outer(there, back), 1, rtol=1e-6)


def test_opposite_conversions_share_the_factors_error(run):
    crop, grass = (total(run, "stock_0-30cm", f"land_use:{n}") for n in ("cropland", "grassland"))
    net_t = 1.25 * crop["total_t"] - 0.8 * grass["total_t"]
    found = run.summary["totals"]["swapped_change_0-30cm"]
    of_factors = found["total_sd_t"] * math.sqrt(found["variance_shares"]["factors"])
    assert of_factors == pytest.approx(abs(net_t) * math.hypot(0.05, 0.03), rel=1e-4)


def test_each_depth_takes_its_own_factor_and_none_is_extended(run):
    top, whole = (total(run, f"stock_0-{n}cm", "land_use:cropland")["total_t"] for n in (30, 100))
    found = total(run, "swapped_change_0-100cm", "land_use:cropland")["total_t"]
    assert found == pytest.approx(0.25 * top + (whole - top) / 9, rel=1e-5)
    for name in ("restored", "untilled"):
        assert not (run.folder / f"{name}_change_0-100cm.tif").exists()
        assert any(
            f"{name}: No change is given for stock_0-100cm" in w for w in run.summary["warnings"]
        )
    assert total(run, "untilled_change_0-30cm")["total_t"] == pytest.approx(0.1 * top, rel=1e-5)


def test_polygons_years_and_organic_soil(run):
    stock = raster(run, "stock_0-30cm")
    converted = cropland(run) & (np.arange(stock.shape[1]) < stock.shape[1] // 2)
    organic = converted & (raster(run, "covariates/soil") == 1)
    assert 0 < organic.sum() < converted.sum() < cropland(run).sum()
    expected = np.where(organic, np.nan, stock * converted * 0.25 * 5 / 20)
    np.testing.assert_allclose(raster(run, "west_change_0-30cm"), expected, rtol=1e-5)
    rows = pd.read_csv(run.folder / "transitions.csv").query("scenario == 'west'")
    assert rows["left_out"].fillna("").tolist() == ["", "the soil is organic"]
    share = rows["area_ha"].iloc[1] / rows["area_ha"].sum()
    assert share == pytest.approx(organic.sum() / converted.sum(), rel=1e-3)


def test_transitions_have_the_totals_of_their_ground(run):
    rows = pd.read_csv(run.folder / "transitions.csv").query("scenario == 'swapped'")
    assert len(rows) == 4
    for _, row in rows.iterrows():
        own = total(run, row["layer"], f"land_use:{row['from']}")
        columns = ["area_ha", "total_t", "total_sd_t"]
        assert row[columns].tolist() == pytest.approx(own[columns].tolist(), rel=1e-6)


def test_the_survey_gives_a_ratio_only_where_the_uses_share_ground(tmp_path):
    """Grass holds 1.3 times the carbon of crops, which prefer the rich low ground."""
    rng = np.random.default_rng(0)
    rows, columns = np.indices((20, 20))
    height = rng.uniform(0, 100, rows.shape)
    uses = np.where(rng.uniform(-30, 130, rows.shape) > height, 1, 2)
    uses[:, :3] = 3
    write_raster(tmp_path / "dem.tif", height.astype("float32"), cell=100)
    write_raster(tmp_path / "uses.tif", uses.astype("uint8"), cell=100)
    soc = np.exp(1 - height / 100 + rng.normal(0, 0.05, rows.shape)) * np.where(uses == 2, 1.3, 1)
    places = {"x": WEST + 100 * columns + 50, "y": NORTH - 100 * rows - 50, "soc": soc}
    sites = pd.DataFrame({name: values.ravel() for name, values in places.items()})
    sites = sites.sample(150, random_state=0).assign(bulk_density=1.2)
    layers = [sites.assign(top=0, bottom=5), sites.assign(top=5, bottom=30, soc=sites["soc"] / 2)]
    pd.concat(layers).to_csv(tmp_path / "survey.csv", index_label="site")
    (tmp_path / "config.yaml").write_text(
        f"samples: {{path: survey.csv, crs: '{CRS}'}}\ndem: dem.tif\n"
        "stock: {intervals: [[0, 30]]}\n"
        "land_use: {path: uses.tif, classes: {cropland: 1, grassland: 2, forest: 3}}"
    )

    def run_own(convert):
        own = scenarios(own={"convert": convert, "factors": "survey"})
        keys = "depth.lookup=", own
        return quick_run(
            tmp_path / "config.yaml", tmp_path / "out", *keys, workers=1, until="totals"
        )

    row = pd.read_csv(run_own({"cropland": "grassland"}).folder / "transitions.csv").iloc[0]
    assert row["ratio"] == row["survey_ratio"] == pytest.approx(1.3, abs=0.04)
    with pytest.raises(InputError, match=r"Nothing can be worked out.*on like ground"):
        run_own({"cropland": "forest"})


def test_adding_scenarios_refits_nothing_and_changes_no_map(plain, run):
    stages = run.summary["stages"]
    assert {name for name in stages if stages[name]["status"] == "ran"} == {
        "grid",
        "totals",
        "report",
    }
    for name, checksum in plain.summary["outputs"].items():
        if name.endswith(".tif") or name.startswith("model/"):
            assert run.summary["outputs"][name] == checksum
    pd.testing.assert_frame_equal(run.totals.head(len(plain.totals)), plain.totals)


def test_it_is_reported_styled_and_exported(run, tmp_path):
    report = (run.folder / "report.html").read_text("utf-8")
    assert "forecast and no carbon credit" in report
    assert "Left out, as the soil is organic" in report
    assert (run.folder / "restored_change_0-30cm.qml").is_file()
    outcome = socmap_command("export", run.folder, "--resolution", 500, "--output", tmp_path)
    assert outcome.status == 0, outcome.stderr
    exported = json.loads((tmp_path / "export.json").read_text())["layers"]
    found = exported["restored_change_0-30cm"]["export"]["total_t"]
    assert found == pytest.approx(total(run, "restored_change_0-30cm")["total_t"], rel=1e-4)


def test_a_saved_model_takes_the_new_runs_scenarios(config, run):
    keys = ["samples=", f"model={run.folder}", *TWO_CLASSES, scenarios(later=RESTORE)]
    again = socmap.run(load_config(config, keys), output=config.parent / "again", workers=1)
    assert list(again.summary["scenarios"]) == ["later"]
    found, expected = total(again, "later_change_0-30cm"), total(run, "restored_change_0-30cm")
    for column in ("total_t", "total_sd_t"):
        assert found[column] == pytest.approx(expected[column], rel=1e-4)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"convert": {"crops": "grassland"}}, "'crops', which is no class of land_use"),
        ({"convert": {"cropland": "meadow"}}, "factors.csv has no factor for 'meadow'"),
        (
            {"convert": {}, "land_use": "other_codes.tif"},
            "has codes that land_use.tif has not: 10, 40",
        ),
        ({"compare_by": ["ndvi"]}, "never of greenness"),
        ({"organic_soils": ["bog"]}, "'bog', which is no class of soil"),
    ],
)
def test_bad_input_is_refused(config, plain, keys, words):
    with pytest.raises(InputError, match=f"scenarios.bad: .*{words}"):
        run_with(config, scenarios(bad=RESTORE | keys), output="bad")


def test_a_rerun_on_another_land_use_map_points_to_scenarios(config, tmp_path):
    def rerun(*more):
        keys = [f"--set={key}" for key in (*QUICK, *more)]
        done = socmap_command("run", config, "--output", tmp_path, "--until=covariates", *keys)
        assert done.status == 0, done.stderr
        return done.stdout + done.stderr

    assert "scenarios" not in rerun() + rerun("seed=1")
    assert "give the other under `scenarios`" in rerun("land_use.path=swapped.tif")
