"""Synthetic properties with a known truth, mapped and validated as a user would."""

import json

import numpy as np
import pandas as pd
import pytest
import rasterio

import socmap
from socmap.config import load_config
from socmap.engine.progress import Progress
from socmap.jobs.check import check_inputs
from socmap.jobs.validate import validate
from tests.support import write_raster

WEST, SOUTH = 500_000, 5_000_000
QUICK = {"surface": {"trees": 20}, "grid": {"resolution": 50}, "validation": {"folds": 3}}


def true_clay(x):
    return np.clip(50 + 70 * np.sin((x - WEST) / 200), 0, 100)


def survey(count, seed, prefix="s"):
    random = np.random.default_rng(seed)
    x, y = random.uniform(0, 1000, (2, count)) + np.array([[WEST], [SOUTH]])
    sensor, parent = random.normal(size=count), random.choice(["chalk", "loess", "till"], count)
    return pd.DataFrame(
        {
            "site": [f"{prefix}{number}" for number in range(count)],
            **{"x": x, "y": y, "sensor": sensor, "parent": parent},
            "CLAY": np.clip(true_clay(x) + random.normal(0, 3, count), 0, 100),
            "redox": (y - SOUTH) - 700 + random.normal(0, 20, count),
            "ph": 6 + 0.5 * sensor + 1.5 * (parent == "loess") + random.normal(0, 0.1, count),
            "block": 1 + np.arange(count) % 3,
        }
    )


def job(folder, table, **keys):
    table.to_csv(folder / "survey.csv", index=False)
    samples = {"path": str(folder / "survey.csv"), "crs": "EPSG:32633"}
    clay = {"clay": {"column": "CLAY", "unit": "<i>%", "range": [0, 100]}}
    return {"samples": samples, "properties": clay, "output": str(folder / "out")} | QUICK | keys


def scored(config):
    config = load_config(config)
    validate(config, None, 1, Progress(quiet=True))
    summary = json.loads((config.output / "summary.json").read_text())
    return summary, pd.read_csv(config.output / "sites.csv")


def r2(sites, layer):
    sites = sites.dropna(subset=[layer, f"{layer}_predicted"])
    return 1 - ((sites[f"{layer}_predicted"] - sites[layer]) ** 2).mean() / sites[layer].var(ddof=0)


@pytest.fixture(scope="module")
def two_runs(tmp_path_factory):
    folder, table = tmp_path_factory.mktemp("properties"), survey(90, 0)
    table.loc[:4, "redox"] = np.nan
    config = job(folder, table)
    first = socmap.run(config, until="totals")
    cached = {path: path.stat().st_mtime_ns for path in folder.rglob("cache/*/manifest.json")}
    config["properties"] |= {"redox": {"unit": "mV"}}
    return config, first.summary, cached, socmap.run(config)


def test_a_property_follows_its_truth_within_its_range(two_runs):
    result = two_runs[-1]
    maps = result.maps.load()
    assert float(abs(maps["clay"] - true_clay(maps["x"])).median()) < 5
    assert (maps["clay_q05"].min(), maps["clay_q95"].max()) == (0, 100)
    assert not ((maps["clay"] < maps["clay_q05"]) | (maps["clay"] > maps["clay_q95"])).any()
    assert maps["redox"].min() < -500
    assert maps["redox_q05"].min() < maps["redox"].min()
    assert result.summary["validation"]["clay"]["r2"] == pytest.approx(r2(result.sites, "clay"))
    assert not [name for name in result.summary["outputs"] if "stock" in name or "cv0" in name]


def test_means_are_those_of_the_map_and_there_are_no_tonnes(two_runs):
    result = two_runs[-1]
    totals = result.totals.set_index("layer")
    for layer in ("clay", "redox"):
        assert totals["mean"][layer] == pytest.approx(float(result.maps[layer].mean()), rel=1e-4)
        assert 0 < totals["mean_sd"][layer] < float(result.maps[f"{layer}_sd"].mean())
    assert totals["total_t"].isna().all()
    page = (result.folder / "report.html").read_text()
    assert "Measured values" in page
    assert "<i>%" not in page
    assert "t C" not in page
    assert result.summary["statistics"]["clay"]["median"] == result.sites["clay"].median()


def test_a_missing_value_costs_one_property_its_site(two_runs):
    scores = two_runs[-1].summary["validation"]
    assert (scores["clay"]["n"], scores["redox"]["n"]) == (90, 85)


def test_adding_a_property_redoes_no_other(two_runs):
    _, first, cached, second = two_runs
    stages = second.summary["stages"]
    assert {stages[name]["status"] for name in ("samples", "grid", "covariates")} == {"cached"}
    assert all(path.stat().st_mtime_ns == time for path, time in cached.items())
    assert len(list(second.folder.rglob("cache/surface-validation-*"))) == 2
    assert first["outputs"]["clay_q95.tif"] == second.summary["outputs"]["clay_q95.tif"]


def test_validate_gives_the_scores_of_the_run_and_no_map(two_runs, tmp_path):
    config, *_, result = two_runs
    summary, _ = scored(config | {"output": str(tmp_path)})
    assert summary["validation"] == result.summary["validation"]
    assert {path.name for path in tmp_path.glob("[!.]*")} == {"summary.json", "sites.csv"}
    assert not check_inputs(config).errors


def test_columns_serve_as_covariates_on_folds_that_leak_nothing(tmp_path):
    keys = {
        "properties": ["ph"],
        "covariates": {"columns": ["sensor", "parent"]},
        "validation": {"method": "column", "column": "block"},
    }
    table = survey(60, 1)
    summary, sites = scored(job(tmp_path, table, **keys))
    assert summary["validation"]["ph"]["r2"] > 0.85
    assert sites.set_index("site")["fold"].to_dict() == table.set_index("site")["block"].to_dict()
    table.loc[table["block"] == 1, "ph"] += 3
    changed, is_first = scored(job(tmp_path, table, **keys))[1], sites["fold"] == 1
    assert changed["ph_predicted"][is_first].equals(sites["ph_predicted"][is_first])
    assert not changed["ph_predicted"].equals(sites["ph_predicted"])


def independent(folder, table, **keys):
    table.to_csv(folder / "check.csv", index=False)
    validation = {"method": "independent", "samples": str(folder / "check.csv"), "folds": 3}
    return {"validation": validation} | keys


def test_independent_sites_are_read_from_the_map_and_weighted_by_their_strata(tmp_path):
    fitted, check = survey(60, 2), survey(30, 3)
    check = check.assign(stratum=np.where(check["x"] < WEST + 500, "west", "east"))
    check.loc[check["stratum"] == "west", "CLAY"] -= 0.2 * check["CLAY"]
    check.loc[0, ["x", "y"]] = fitted.loc[0, ["x", "y"]]
    (tmp_path / "strata.csv").write_text("stratum,area_ha\nwest,104.4\neast,11.6\n")
    keys = independent(tmp_path, check, design={"strata": str(tmp_path / "strata.csv")})
    result = socmap.run(job(tmp_path, fitted, **keys))
    sites = result.sites.dropna(subset="clay_predicted")
    with rasterio.open(result.folder / "clay.tif") as raster:
        mapped = np.concatenate(list(raster.sample(sites[["x", "y"]].to_numpy())))
    assert sites["clay_predicted"].to_numpy() == pytest.approx(mapped)
    scores = result.summary["validation"]["clay"]
    assert (scores["n"], result.summary["cross_validation"]["clay"]["n"]) == (len(sites), 60)
    assert 25 <= len(sites) <= 29
    bias = (sites["clay_predicted"] - sites["clay"]).groupby(sites["x"] < WEST + 500).mean()
    assert scores["weighted"]["bias"] == pytest.approx(0.9 * bias[True] + 0.1 * bias[False])


def test_independent_sites_may_lack_a_class_of_a_covariate_column(tmp_path):
    check = survey(40, 5, "c").query("parent != 'chalk'")
    keys = {"properties": ["ph"], "covariates": {"columns": ["sensor", "parent"]}}
    summary, sites = scored(job(tmp_path, survey(60, 4), **independent(tmp_path, check, **keys)))
    assert summary["validation"]["ph"]["r2"] == pytest.approx(r2(sites, "ph"))
    assert summary["validation"]["ph"]["r2"] > 0.8
    assert summary["validation"]["ph"]["coverage_90"] > 0.7


def test_stocks_score_the_same_without_maps(catchment, finished_run, tmp_path):
    config = load_config(catchment, ["surface.trees=60", "validation.folds=4"])
    assert (
        scored(config.writing_to(tmp_path))[0]["validation"] == finished_run.summary["validation"]
    )


def test_a_property_and_independent_sites_join_a_run_of_stocks(tmp_path):
    fitted, check = (
        table.assign(OC=10 + table["CLAY"] / 5, bulk_density=1.25, top=0, bottom=30)
        for table in (survey(50, 7), survey(20, 8))
    )
    fitted.loc[0, "OC"] = np.nan
    stock = {"intervals": [0, 30], "unit": "t/ha"}
    config = job(tmp_path, fitted, **independent(tmp_path, check, stock=stock))
    config["samples"] |= {"columns": {"soc": "OC"}, "units": {"soc": "g/kg"}}
    result = socmap.run(config)
    sites = result.sites[result.sites["role"] == "independent"]
    errors = (sites["stock_0-30cm_predicted"] - sites["stock_0-30cm_measured"]).dropna()
    scores = result.summary["validation"]
    assert scores["stock_0-30cm"]["rmse"] == pytest.approx((errors**2).mean() ** 0.5)
    assert scores["stock_0-30cm"]["r2"] > 0.5
    # 1 g/kg at 1.25 g/cm³ through 30 cm is 3.75 t/ha.
    by_hand = 3.75 * (10 + sites["clay"].to_numpy() / 5)
    assert sites["stock_0-30cm_measured"].to_numpy() == pytest.approx(by_hand)
    assert result.summary["cross_validation"]["clay"]["n"] == 50
    assert result.summary["cross_validation"]["cv0"]["n"] == 49
    assert list(result.totals["layer"]) == ["stock_0-30cm", "clay"]


BY_BLOCK = {"validation": {"method": "column", "column": "block"}}


@pytest.mark.parametrize(
    ("column", "rows", "value", "keys", "message"),
    [
        ("CLAY", 3, "heavy", {}, "row 5, column CLAY: 'heavy' is not a number"),
        ("CLAY", 3, 140, {}, "row 5, column CLAY: 140 is outside properties.clay.range"),
        ("CLAY", slice(None), 12, {}, "clay is constant"),
        ("CLAY", slice(6, None), None, {}, "clay has a value at 6 sites"),
        ("block", slice(None), 1, BY_BLOCK, "every site is in the fold '1'"),
        ("block", 3, None, BY_BLOCK, "row 5, column block: there is no fold for s3"),
        ("sensor", 3, "?x", {"covariates": {"columns": ["sensor"]}}, "row 5, column sensor"),
        ("ph", 0, 7, {"covariates": {"columns": ["clay"]}}, "is also to be predicted"),
        ("ph", 0, 7, {"properties": {"cv0": "ph"}}, "socmap's own outputs"),
        ("ph", 0, 7, {"properties": {"../ph": "ph"}}, "becomes a file's name"),
        ("ph", 0, 7, {"properties": {"pH": "ph", "ph": "ph"}}, "both write ph.tif"),
        ("ph", 0, 7, {"properties": ["silt"]}, "no column 'silt'"),
        ("ph", 0, 7, {"properties": {"ph": {"depths": [0, 5]}}}, "no column 'top'"),
        ("ph", 0, 7, {"validation": {"method": "column"}}, "needs the key `column`"),
    ],
)
def test_faults_are_named(tmp_path, column, rows, value, keys, message):
    table = survey(30, 6).astype(object)
    table.loc[rows, column] = value
    with pytest.raises(socmap.InputError, match=message):
        scored(job(tmp_path, table, **keys))


def test_a_run_may_follow_validate_and_warns_of_leaky_folds_and_of_stocks_left_out(tmp_path):
    table = survey(30, 6)
    table.loc[1, ["x", "y"]] = table.loc[0, ["x", "y"]]
    config = job(tmp_path, table, depth={"shape": "exponential"}, **BY_BLOCK)
    scored(config)
    codes = {notice["code"] for notice in socmap.run(config, until="totals").summary["notices"]}
    assert {"place_in_several_folds", "keys_unused"} <= codes


def test_columns_make_no_map(tmp_path):
    with pytest.raises(socmap.InputError, match="socmap validate"):
        socmap.run(job(tmp_path, survey(30, 6), covariates={"columns": ["sensor"]}))


def test_a_trend_that_runs_past_the_range_stops_at_its_ends(tmp_path):
    """Clay rises from 0 to 100 across the sites, and the map goes on beyond them on both sides."""
    table = survey(40, 9).assign(x=WEST + np.linspace(250, 750, 40), CLAY=np.linspace(0, 100, 40))
    transform = rasterio.Affine(50, 0, WEST, 0, -50, SOUTH + 1000)
    slope = np.tile(np.arange(20.0), (20, 1))
    keys = {
        "dem": str(write_raster(tmp_path / "dem.tif", slope, crs=32633, transform=transform)),
        "covariates": {"terrain": ["elevation"]},
        "surface": {"method": "kriging", "drift": ["elevation"]},
    }
    result = socmap.run(job(tmp_path, table, **keys), until="totals")
    clay = result.maps["clay"].to_numpy()
    assert (clay[:, 0] == 0).all()
    assert (clay[:, -1] == 100).all()
    assert result.sites["clay_predicted"].between(0, 100).all()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"columns": {"CLAY (%)": "CLAY (g/kg)"}}, "is in g/kg, but the survey's is %"),
        ({"columns": {"sensor (cm)": "sensor (m)"}}, "is in m, but the survey's is cm"),
        ({"columns": {"top": "-", "bottom": "--", "a": "top", "b": "bottom"}}, "sampled at 60-100"),
    ],
)
def test_independent_sites_must_have_measured_what_is_mapped(tmp_path, change, message):
    named = {"CLAY": "CLAY (%)", "sensor": "sensor (cm)"}
    fitted, check = (
        table.assign(top=0, bottom=10, a=60, b=100).rename(columns=named)
        for table in (survey(30, 2), survey(12, 3, "c"))
    )
    keys = {"properties": ["CLAY"], "covariates": {"columns": ["sensor"]}}
    with pytest.raises(socmap.InputError, match=message):
        scored(job(tmp_path, fitted, **independent(tmp_path, check.rename(**change), **keys)))


def test_the_answer_is_no_covariate_under_any_of_its_names(tmp_path):
    table = survey(30, 6).rename(columns={"CLAY": "CLAY (%)"})
    with pytest.raises(socmap.InputError, match="is also to be predicted"):
        scored(job(tmp_path, table, covariates={"columns": ["clay (%)"]}))
