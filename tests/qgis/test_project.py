"""socmap.qgz, as real QGIS reads it."""

import json
import re
import shutil
from pathlib import Path

import geopandas
import numpy as np
import pyproj
import pytest
import rasterio
from matplotlib.colors import to_rgb
from PIL import Image

import socmap
from socmap.engine.folder import OutputFolder
from socmap.exceptions import InputError
from tests.support import quick_run, read_raster, write_raster
from tests.support.pages import Page
from tests.support.qgis import in_qgis

ODD = 'Böde & <fils> "d\'Ève" [% 1+1 %]'
LOCAL = "+proj=laea +lat_0=-29 +lon_0=30.4 +datum=WGS84 +units=m"


def assert_shows_everything(project, folder):
    layers = project["layers"]
    assert [one["name"] for one in layers if not one["valid"]] == []
    assert all(pyproj.CRS(one["crs"]).equals(one["crs_of_file"]) for one in layers)
    files = [Path(one["source"].split("|")[0]) for one in layers]
    assert all(file.is_relative_to(folder) for file in files)
    published = json.loads((folder / "summary.json").read_text())["outputs"]
    maps = sorted(file for file in files if file.suffix == ".tif")
    assert maps == sorted(folder / name for name in published if name.endswith(".tif"))
    with rasterio.open(maps[0]) as dataset:
        assert pyproj.CRS(project["crs"]).equals(dataset.crs.to_wkt())


def visible(project):
    return [Path(one["source"].split("|")[0]).name for one in project["layers"] if one["visible"]]


def named(project, name):
    [layer] = [one for one in project["layers"] if one["name"] == name]
    return layer


@pytest.fixture(scope="module")
def moved(finished_run, tmp_path_factory):
    """The folder, and its project after QGIS has drawn it and taken statistics."""
    home = tmp_path_factory.mktemp("qgis")
    folder = shutil.copytree(
        finished_run.folder, home / "Böden & Co", ignore=lambda *_: [".socmap"]
    )
    options = {"picture": home / "map.png", "look_closely": True, "printed": home / "layout"}
    return folder, in_qgis(home, "open_project", path=folder / "socmap.qgz", **options)


def test_a_moved_folder_opens_on_its_first_stock(moved):
    folder, project = moved
    assert_shows_everything(project, folder)
    assert visible(project) == ["sites.gpkg", "totals.gpkg", "stock_0-30cm.tif"]
    assert named(project, "Sites")["features"] == len(geopandas.read_file(folder / "sites.gpkg"))
    assert named(project, "Zones (stock_0-30cm)")["labels"] == [f"Farm {x}" for x in "ABCDEF"]
    group = named(project, "Error of one cell (stock_0-100cm_sd)")["group"]
    assert group == "Soil organic carbon stock, 0-100 cm"


def test_legends_have_round_numbers_and_units(moved):
    _, project = moved
    stocks = [one for one in project["layers"] if re.search(r"cm(_sd|_q.5)?\.tif$", one["source"])]
    assert len(stocks) == 8
    for layer in stocks:
        found = [re.fullmatch(r"(?:[≤≥] )?([\d.]+) kg/m²", text) for text in layer["legend"][1:]]
        steps = np.diff([float(match[1]) for match in found])
        assert len(steps) >= 3
        assert {f"{step:.2e}"[:4] for step in steps} in ({"1.00"}, {"2.00"}, {"5.00"})
    assert named(project, "land_use")["legend"][1:] == ["cropland", "forest", "grassland"]


def test_the_drawn_colours_mean_what_the_legend_says(moved):
    folder, project = moved
    layer = named(project, "Soil organic carbon stock, 0-30 cm")
    stops = [float(re.search(r"[\d.]+", text)[0]) for text in layer["legend"][1:]]
    colours = 255 * np.array([to_rgb(colour) for colour in layer["colours"]])
    picture = np.asarray(Image.open(folder.parent / "map.png").convert("RGB"))
    values = read_raster(folder / "stock_0-30cm.tif")
    rows, columns = np.nonzero(np.isfinite(values))
    with rasterio.open(folder / "stock_0-30cm.tif") as dataset:
        x, y = map(np.array, dataset.xy(rows, columns))
    west, south, east, north = project["view"]
    across, down = (x - west) / (east - west), (north - y) / (north - south)
    drawn = picture[(down * len(picture)).astype(int), (across * len(picture)).astype(int)]
    meant = np.transpose([np.interp(values[rows, columns], stops, part) for part in colours.T])
    # Sites, outlines and labels cover the rest.
    assert 0.85 < np.mean(abs(drawn - meant).max(axis=1) < 4) < 1


def test_zones_are_coloured_by_their_mean_and_sites_by_their_miss(moved, finished_run):
    _, project = moved
    means = finished_run.totals.query("kind == 'zone' and layer == 'stock_0-30cm'")["mean"]
    lightness = np.array([to_rgb(c)[1] for c in named(project, "Zones (stock_0-30cm)")["colours"]])
    by_mean = lightness[np.argsort(means.to_numpy())]
    assert (np.all(np.diff(by_mean) <= 0), by_mean[0] > by_mean[-1]) == (True, True)

    layer, sites = named(project, "Sites"), finished_run.sites
    near = float(re.search(r"[\d.]+", layer["legend"][2])[0])
    misses = (sites["stock_0-30cm_predicted"] - sites["stock_0-30cm_measured"]).to_numpy()
    assert None not in layer["colours"]
    red, _, blue = np.transpose([to_rgb(colour) for colour in layer["colours"]])
    scored = np.isfinite(misses)
    sides = np.sign(misses) * (abs(misses) > near)
    assert np.sign(red - blue)[scored].tolist() == sides[scored].tolist()
    assert set(sides[scored]) == {-1, 0, 1}


def test_the_layout_prints_the_map_with_the_reports_verdict(moved):
    folder, project = moved
    said = " ".join(project["layout"]["verdict"].split("\n\n")[1:])
    assert project["layout"]["verdict"] == project["abstract"]
    for sentence in said.split(". "):
        assert " ".join(sentence.split()) in Page(folder).text("result")
    assert "pattern" in said
    assert (folder.parent / "layout.pdf").read_bytes().startswith(b"%PDF")
    page = np.asarray(Image.open(folder.parent / "layout.png").convert("RGB"), int)
    is_coloured = np.ptp(page, axis=2) > 40
    assert is_coloured[100:730, 40:740].mean() > 0.5
    assert is_coloured[90:430, 770:].sum() > 1000


def test_looking_is_no_edit(moved):
    folder, _ = moved
    assert b"Histogram" in (folder / "covariates/soil.tif.aux.xml").read_bytes()
    assert OutputFolder(folder, "run").is_intact()


def test_every_kind_of_run_opens(catchment, tmp_path):
    inputs = catchment.parent
    farms = geopandas.read_file(inputs / "farms.geojson")
    farms.assign(name=[ODD, *farms["name"][1:]]).to_file(tmp_path / "farms.gpkg")
    samples = {"path": inputs / "surface.csv", "crs": "EPSG:4326"}
    without_dem = {
        "title": ODD,
        "samples": samples | {"columns": {"x": "longitude", "y": "latitude"}},
        "properties": {"densité": {"column": "bulk_density", "unit": "<g&cm3>", "title": ODD}},
        "grid": {"crs": LOCAL, "resolution": 200},
        "land_use": {"path": inputs / "land_use.tif", "classes": {ODD: [1], "rest": [2, 3]}},
        "covariates": {"rasters": {ODD: inputs / "red.tif"}},
        "zones": {"path": tmp_path / "farms.gpkg", "field": "name"},
        "surface": {"method": "random_forest", "trees": 20},
        "validation": {"folds": 2},
    }
    socmap.run(without_dem, output=tmp_path / "properties", until="totals")
    flat = write_raster(tmp_path / "flat.tif", np.full((8, 8), 20, "float32"))
    use = write_raster(tmp_path / "use.tif", np.ones((8, 8), "uint8"))
    borrowed = {
        "land_use": {"path": use, "classes": {"grassland": [1]}},
        "depth": {"pedotransfer": {"clay": flat, "sand": flat}},
        "stock": {"route": "pedotransfer", "unit": "t/ha"},
    }
    socmap.run(borrowed, output=tmp_path / "borrowed", until="totals")
    quick_run(catchment, tmp_path / "early", until="covariates")
    quick_run(catchment, tmp_path / "planned", "errors.new_sites=3", until="totals")

    folders = [tmp_path / name for name in ("properties", "borrowed", "early", "planned")]
    projects = in_qgis(tmp_path, "open_projects", paths=[one / "socmap.qgz" for one in folders])
    for project, folder in zip(projects, folders, strict=True):
        assert_shows_everything(project, folder)
    properties, borrowed, early, planned = projects
    assert visible(properties) == ["sites.gpkg", "totals.gpkg", "densité.tif"]
    assert properties["title"] == ODD
    printed = in_qgis(
        tmp_path, "open_project", path=folders[0] / "socmap.qgz", printed=tmp_path / "p"
    )
    assert printed["layout"]["title"].replace("\u200b", "") == ODD
    assert ODD in named(properties, "Zones (densité)")["labels"]
    assert ODD in named(properties, "land_use")["legend"]
    assert named(properties, ODD)["legend"][1].endswith(" <g&cm3>")
    assert visible(borrowed) == ["stock_0-30cm.tif"]
    assert borrowed["layers"][0]["legend"][1].endswith(" t/ha")
    assert visible(early) == ["sites.gpkg", "elevation.tif"]
    assert named(planned, "Where to sample next")["labels"] == [1, 2, 3]


def test_a_project_saved_in_qgis_outlives_a_rerun_and_its_statistics_do_not(
    catchment, tmp_path, monkeypatch
):
    folder = tmp_path / "out"
    project, statistics = folder / "socmap.qgz", folder / "covariates/soil.tif.aux.xml"

    def run(*overrides):
        return quick_run(catchment, folder, *overrides, until="covariates").summary["notices"]

    run()
    written = project.read_bytes()
    in_qgis(tmp_path, "open_project", path=project, look_closely=True, save_as_title="Mine")
    saved = project.read_bytes()
    assert b"Histogram" in statistics.read_bytes()

    def held_open(*_):
        raise InputError("held open")

    with monkeypatch.context() as patch:
        patch.setattr("socmap.engine.folder.change_together", held_open)
        with pytest.raises(InputError, match="held open"):
            run()
    assert [path.read_bytes() for path in folder.glob("*.qgz")] == [saved]
    assert project.is_file()

    [edit] = [notice["text"] for notice in run() if notice["code"] == "output_was_edited"]
    assert "saved-1.qgz" in edit
    assert project.read_bytes() == written

    project.write_bytes(saved)
    run("grid.resolution=200")
    assert b"Histogram" not in statistics.read_bytes()
    assert not (folder / "edited").exists()
    for kept in in_qgis(tmp_path, "open_projects", paths=sorted(folder.glob("saved-[12].qgz"))):
        assert kept["title"] == "Mine"
        assert_shows_everything(kept, folder)
    assert (folder / "saved-2.qgz").read_bytes() == saved
