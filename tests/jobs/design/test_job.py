import json
from xml.etree import ElementTree

import geopandas
import numpy as np
import pandas as pd
import pytest
from scipy import stats

from tests.support import CRS, read_raster, socmap_command, write_polygons, write_raster
from tests.support.designs import (
    COLUMNS,
    HEIGHT,
    INSIDE,
    LAND_USE,
    ROWS,
    cells_of,
    draw,
    one_layer,
    write_area,
    write_survey,
)
from tests.support.grids import cell_box

BY_LAND_USE = ("--strata", "land_use")


@pytest.fixture
def area(tmp_path):
    return write_area(tmp_path)


def record(area):
    return json.loads((area.parent / "design/design.json").read_text())


def test_sites_lie_in_their_strata_and_follow_the_areas(area):
    sites = draw(area, *BY_LAND_USE, "--sites", 47, "--seed", 7)
    folder = area.parent / "design"
    assert list(sites) == ["site", "x", "y", "stratum", "reserve"]
    assert INSIDE[cells_of(sites)].all()
    assert (LAND_USE[cells_of(sites)] == sites["stratum"].map({"crop": 1, "grass": 2})).all()
    assert sites["site"].is_unique
    assert not sites.duplicated(["x", "y"]).any()
    strata = pd.read_csv(folder / "strata.csv", index_col="stratum")
    assert strata["sites"].to_dict() == {"crop": 33, "grass": 14}
    # UTM shrinks lengths by 0.9996 on its central meridian.
    assert strata["area_ha"].tolist() == pytest.approx(np.array([13.4, 5.4]) / 0.9996**2)
    assert sites.query("stratum == 'grass'")["reserve"].tolist() == [0] * 14 + [1, 2, 3, 4]
    np.testing.assert_equal(read_raster(folder / "strata.tif"), np.where(INSIDE, LAND_USE, np.nan))
    assert record(area)["seed"] == 7

    layer = geopandas.read_file(folder / "design.gpkg")
    waypoints = geopandas.read_file(folder / "design.gpx", layer="waypoints").to_crs(CRS)
    assert waypoints["name"].tolist() == layer["site"].tolist() == sites["site"].tolist()
    for points in (layer, waypoints):
        np.testing.assert_allclose(points.get_coordinates(), sites[["x", "y"]], rtol=0, atol=0.01)


def test_the_seed_alone_decides_the_draw_and_more_sites_continue_it(area):
    flags = ("--strata", "compact:3", "--sites", 12)
    first = draw(area, *flags)
    draw(area, *flags, "--set", "grid.chunk=16", "--workers", 1, output="again")
    for name in ("design.csv", "strata.csv", "strata.tif"):
        written = {(area.parent / folder / name).read_bytes() for folder in ("design", "again")}
        assert len(written) == 1, name
    larger = draw(area, "--strata", "compact:3", "--sites", 18, "--reserve", 0)
    in_order = first.sort_values("stratum", kind="stable")
    np.testing.assert_equal(larger[["x", "y"]].to_numpy(), in_order[["x", "y"]].to_numpy())
    assert (draw(area, *flags, "--seed", 1)["x"] != first["x"]).mean() > 0.8


def test_compact_strata_are_equal_and_compact(area):
    draw(area, "--strata", "compact:6", "--sites", 12)
    codes = read_raster(area.parent / "design/strata.tif")
    for code in range(1, 7):
        own = codes == code
        assert own.sum() == pytest.approx(INSIDE.sum() / 6, rel=0.02)
        # A square's variance is a sixth of its area.
        assert ROWS[own].var() + COLUMNS[own].var() < 1.25 * own.sum() / 6


def test_clusters_follow_the_covariates_and_keep_cells_that_lack_one(tmp_path):
    kinds = np.where(ROWS < 20, 5, 50).astype(np.float32)
    write_raster(tmp_path / "ec.tif", np.where(COLUMNS == 30, np.nan, kinds))
    area = write_area(
        tmp_path, land_use=None, covariates={"terrain": [], "rasters": {"ec": "ec.tif"}}
    )
    draw(area, "--strata", "covariates:2", "--sites", 8)
    codes = read_raster(tmp_path / "design/strata.tif")
    assert (np.isfinite(codes) == INSIDE).all()
    assert (codes == np.where(ROWS < 20, 1, 2))[INSIDE & (COLUMNS != 30)].all()
    assert "only 2 different cells" in draw(
        area, "--strata", "covariates:3", "--sites", 8, status=2
    )


def test_zones_of_any_name_and_size(tmp_path):
    names = ["=1+1 <b>&$x^$", "one cell", "no data\x07", "elsewhere"]
    boxes = [(4, 0, 10, 20), (20, 20, 1, 1), (4, 30, 10, 10), (0, 0, 2, 2)]
    write_polygons(tmp_path / "zones.gpkg", [cell_box(*box) for box in boxes], name=names)
    area = write_area(tmp_path, zones={"path": "zones.gpkg", "field": "name"})
    sites = draw(area, "--strata", "zones", "--sites", 9)
    found = record(area)
    assert [(one["cells"], one["sites"]) for one in found["strata"]] == [(201, 6), (100, 3)]
    codes = {notice["code"] for notice in found["notices"]}
    assert codes == {"ground_in_no_stratum", "zones_without_cells", "strata_merged"}
    assert sites["stratum"][0] == "'" + names[0]
    first = ElementTree.parse(tmp_path / "design/design.gpx").find("{*}wpt/{*}desc")
    assert first.text == f"Stratum {names[0]}"

    survey = one_layer(sites.query("reserve == 0"), np.arange(1, 10))
    outcome = socmap_command("profiles", write_survey(area, survey, design="design/strata.csv"))
    assert outcome.status == 0, outcome.stderr


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        (["--sites", 3], "at least 4"),
        (["--sites", 1881], "1,880 cells"),
        ([], "Give --sites"),
        (["--precision", 0.01], "Even 1,880 sites"),
        (["--sites", 9, "--strata", "soil"], "no `soil`"),
        (["--sites", 9, "--strata", "compact"], "compact:K"),
        (["--sites", 9, "--strata", "compact:0"], "from 1 to"),
        (["--sites", 9, "--allocation", "optimal"], "--pilot"),
        (["--target", 1], "--mean"),
    ],
)
def test_impossible_designs_are_refused(area, flags, words):
    assert words in draw(area, *BY_LAND_USE, *flags, status=2)


def test_sites_needed_are_those_of_the_textbook(area):
    flags = ("--precision", 10, "--target", 1, "--cv", 30, "--mean", 5)
    sites = draw(area, "--strata", "compact:1", *flags)
    n = np.arange(2, 200)
    precise = n[stats.t.ppf(0.95, n - 1) * 30 / np.sqrt(n) <= 10][0]
    quantiles = stats.t.ppf(0.975, 2 * n - 2) + stats.t.ppf(0.9, 2 * n - 2)
    detecting = n[quantiles * 1.5 * np.sqrt(2 / n) <= 1][0]
    assert record(area)["sites_needed"] == {"precision": precise, "target": detecting}
    assert (sites["reserve"] == 0).sum() == detecting == 49


def test_a_pilot_sends_sites_to_where_stocks_vary(area):
    sites = draw(area, *BY_LAND_USE, "--sites", 28, "--reserve", 0)
    is_grass = sites["stratum"] == "grass"
    stocks = 6 + np.where(is_grass, 3, 0.6) * (-1) ** sites.index.to_numpy()
    pilot = write_survey(area, one_layer(sites.drop(columns="stratum"), stocks))
    draw(area, *BY_LAND_USE, "--sites", 100, "--pilot", pilot)
    # One centimetre in thirty adds 0.2 kg/m² to each stratum's spread.
    sd = np.hypot([stocks[~is_grass].std(ddof=1), stocks[is_grass].std(ddof=1)], 0.2)
    neyman = 100 * sd * [1340, 540] / (sd @ [1340, 540])
    assert [one["sites"] for one in record(area)["strata"]] == neyman.round().tolist()
    assert record(area)["expected"]["mean"] == pytest.approx(6)


def test_sites_keep_off_the_edges_and_the_sheet_says_where_they_are(tmp_path):
    fields = {"north": cell_box(4, 0, 14, 55), "south": cell_box(18, 0, 22, 55)}
    write_polygons(tmp_path / "fields.gpkg", fields.values(), name=list(fields))
    area = write_area(tmp_path, zones={"path": "fields.gpkg", "field": "name"})
    sites = draw(area, *BY_LAND_USE, "--sites", 150, "--edge", 25)
    points = geopandas.GeoSeries.from_xy(sites["x"], sites["y"], crs=CRS)
    pond, crop = cell_box(30, 0, 10, 10), cell_box(0, 0, 40, 40)
    for shape in (*fields.values(), pond, crop):
        assert 25 <= points.distance(shape.boundary).min() <= 40
    areas_ha = pd.read_csv(tmp_path / "design/strata.csv")["area_ha"]
    assert areas_ha.tolist() == pytest.approx([13.4, 5.4], rel=0.002)

    sheet = pd.read_csv(tmp_path / "design/field_sheet.csv").drop_duplicates("site")
    degrees = points[:150].to_crs("EPSG:4326").get_coordinates()
    np.testing.assert_allclose(sheet[["longitude", "latitude"]], degrees, rtol=0, atol=1e-6)
    assert (sheet["field"] == np.where(cells_of(sheet)[0] < 18, "north", "south")).all()
    assert "no room" in draw(area, *BY_LAND_USE, "--sites", 9, "--edge", 90, status=2)


def test_the_filled_field_sheet_is_a_survey_and_is_spared(area):
    draw(area, *BY_LAND_USE, "--sites", 12, "--set", "stock.intervals=[[0, 30], [0, 60]]")
    path = area.parent / "design/field_sheet.csv"
    sheet = pd.read_csv(path)
    assert sheet.loc[:, "soc (%)":"lab"].isna().all(axis=None)
    assert sheet["bottom (cm)"].unique().tolist() == [30, 60, 80]
    sheet["soc (%)"] = np.where(sheet["top (cm)"] == 0, HEIGHT[cells_of(sheet)] / 50, 0.5)
    sheet.assign(**{"bulk_density (g/cm3)": 1.2}).to_csv(path, index=False)
    config = write_area(
        area.parent, samples={"path": str(path), "crs": CRS}, design="design/strata.csv"
    )
    assert socmap_command("profiles", config).status == 0
    means = sheet.query("`top (cm)` == 0").groupby("stratum")["soc (%)"].mean() * 1.2 * 3
    estimates = pd.read_csv(area.parent / "out/estimates.csv")
    assert estimates["mean"].item() == pytest.approx(means @ [1340, 540] / 1880)
    assert "is this configuration's `design`" in draw(config, *BY_LAND_USE, "--sites", 12, status=2)
    config = write_area(area.parent, samples={"path": str(path), "crs": CRS})
    assert "would replace it" in draw(config, *BY_LAND_USE, "--sites", 12, status=2)
