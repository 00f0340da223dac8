"""map.html, used in Chromium with no network, against the files that it was made from."""

import io
import re

import geopandas
import numpy as np
import pyproj
import pytest
import rasterio
from matplotlib import colormaps
from PIL import Image

from socmap.engine.raster import Raster
from socmap.grid import Grid
from socmap.io.own_tables import read_own_table
from socmap.io.rasters.cog import Band, write_cog
from socmap.map_roles import MapRole
from socmap.pipeline.finished import FinishedRun
from socmap.pipeline.map_page import add_map_page, read_totals
from socmap.report.web_map import layers, shapes
from tests.support import CRS, NORTH, WEST, read_raster, workspace_in
from tests.support.browser import chromium
from tests.support.farms import SCRIPT
from tests.support.pages import unpacked_text

STOCK = "stock_0-30cm"
_SECTIONS = """[...document.querySelectorAll(".leaflet-popup section")].map((one) => [
    one.querySelector("h2").textContent,
    [...one.querySelectorAll("dt")].map((dt) => [dt.textContent, dt.nextSibling.textContent]),
    one.querySelector(".note")?.textContent,
])"""


@pytest.fixture(scope="module")
def browser(tmp_path_factory):
    with chromium(tmp_path_factory.mktemp("profile")) as browser:
        yield browser


def look_at(browser, x, y):
    """Put these coordinates in the middle of the map, and return where that is on the screen."""
    return browser.evaluate(
        f"""ready.then(({{map, grid}}) => {{
            const [west, width, north, height] = grid.transform;
            const place = grid.place(({x} - west) / width, (north - {y}) / height);
            const zoom = map.options.crs.zoom(60 / grid.cellWidth);
            map.closePopup().stop().setView(place, zoom, {{animate: false}});
            document.querySelectorAll(".leaflet-popup").forEach((fading) => fading.remove());
            const box = map.getContainer().getBoundingClientRect();
            return [box.left + box.width / 2, box.top + box.height / 2];
        }})"""
    )


def click(browser, x, y):
    """The sections of the answer, by title."""
    browser.click(*look_at(browser, x, y))
    browser.wait_for('!!document.querySelector(".leaflet-popup h2")')
    return {title: dict(rows, note=note) for title, rows, note in browser.evaluate(_SECTIONS)}


def choose(browser, control, value):
    browser.evaluate(
        f"""ready.then(() => {{
            const control = document.getElementById("{control}");
            control.value = {value};
            for (const kind of ["input", "change"]) control.dispatchEvent(new Event(kind));
        }})"""
    )


def numbers(text):
    return [float(found.replace(",", "")) for found in re.findall(r"-?\d[\d,]*\.?\d*", text)]


def colour_at(browser, x, y):
    browser.wait_for(
        '[...document.querySelectorAll(".leaflet-tile")].every((tile) => tile.style.opacity >= 1)'
    )
    return Image.open(io.BytesIO(browser.screenshot())).convert("RGB").getpixel((int(x), int(y)))


def near_corners(path, count):
    """Places just inside mapped cells, where half a cell's shift would give the neighbour."""
    rows, columns = np.nonzero(np.isfinite(read_raster(path)))
    random = np.random.default_rng(0)
    chosen = random.choice(len(rows), count)
    down, across = np.resize([0.1, 0.9], count), np.resize([0.9, 0.1], count)
    with rasterio.open(path) as dataset:
        return np.transpose(dataset.transform @ (columns[chosen] + across, rows[chosen] + down))


def sampled(path, x, y):
    with rasterio.open(path) as dataset:
        return float(dataset.read(1)[dataset.index(x, y)])


@pytest.mark.parametrize(("width", "layer"), [(900, STOCK), (375, "cv0")])
def test_a_click_gives_the_values_of_the_geotiffs(browser, farms_run, width, layer):
    browser.open(farms_run.folder / "map.html", width, 600)
    title = farms_run.summary["maps"][layer]["description"]
    choose(browser, "layer", f"[...control.options].find((one) => one.text == {title!r}).value")
    for x, y in near_corners(farms_run.folder / f"{layer}.tif", 2):
        cell = click(browser, x, y)[title]
        found = numbers(f"{cell['This cell']} {cell['90 % interval']}")
        paths = [farms_run.folder / f"{layer}{end}.tif" for end in ("", "_q05", "_q95")]
        assert found == [round(sampled(path, x, y), 2) for path in paths]
    assert browser.evaluate("document.documentElement.scrollWidth") == width
    assert (browser.requests, browser.complaints) == ([], [])


def test_a_site_and_a_zone_named_like_a_script_give_their_rows(browser, farms_run):
    browser.open(farms_run.folder / "map.html")
    totals = read_own_table(farms_run.folder / "totals.csv").set_index(["zone", "layer"])
    zones = geopandas.read_file(farms_run.folder / "totals.gpkg", layer=STOCK).set_index("zone")
    sites = geopandas.read_file(farms_run.folder / "sites.gpkg").dropna(subset=f"{STOCK}_measured")
    site = sites[sites.within(zones.geometry[SCRIPT].buffer(-10))].iloc[0]
    answer = click(browser, site["x"], site["y"])
    shown = answer[f"Site {site['site']}"]
    found = numbers(f"{shown['Measured']} {shown['Predicted without it']}")
    expected = [site[f"{STOCK}_measured"], site[f"{STOCK}_predicted"]]
    assert found == pytest.approx(expected, abs=0.0051)
    [total_t] = numbers(answer[SCRIPT]["Total"])
    assert total_t == pytest.approx(totals.loc[(SCRIPT, STOCK), "total_t"], rel=5e-4)
    assert browser.evaluate('document.querySelectorAll("#map script").length') == 0
    assert browser.complaints == []


def test_a_cell_has_its_colour_and_fades_with_the_opacity(browser, farms_run):
    browser.open(farms_run.folder / "map.html")
    path = farms_run.folder / f"{STOCK}.tif"
    [(x, y)] = near_corners(path, 1)
    middle = look_at(browser, x, y)
    low, _, high = numbers(browser.evaluate('document.querySelector(".ticks").innerText'))
    meant = colormaps["viridis_r"]((sampled(path, x, y) - low) / (high - low), bytes=True)[:3]
    assert colour_at(browser, *middle) == pytest.approx(tuple(map(int, meant)), abs=10)
    choose(browser, "opacity", 0)
    assert min(colour_at(browser, *middle)) > 240


def test_a_background_comes_when_asked_for_and_lies_in_the_right_place(browser, farms_run):
    def tile(address):
        """Red east of a meridian, and green north of a parallel."""
        zoom, column, row = map(int, re.findall(r"/(\d+)", address))
        across, down = np.meshgrid(
            *((first + np.arange(0.5, 256) / 256) / 2**zoom for first in (column, row))
        )
        is_east = 360 * across - 180 > longitude
        is_north = np.degrees(np.arctan(np.sinh(np.pi * (1 - 2 * down)))) > latitude
        file = io.BytesIO()
        Image.fromarray(np.dstack([is_east, is_north, 0 * across]).astype("uint8") * 255).save(
            file, "png"
        )
        return file.getvalue()

    [(x, y)] = near_corners(farms_run.folder / f"{STOCK}.tif", 1)
    to_degrees = pyproj.Transformer.from_crs(farms_run.summary["grid"]["crs"], 4326, always_xy=True)
    longitude, latitude = to_degrees.transform(x, y)
    browser.open(farms_run.folder / "map.html", 500, 500)
    across, down = look_at(browser, x, y)
    assert browser.requests == []
    browser.picture_for = tile
    choose(browser, "opacity", 0)
    choose(browser, "background", 0)
    south_east, north_west = (across + 4, down + 4), (across - 4, down - 4)
    # Tiles arrive one by one, and a canvas that holds another server's picture cannot be read.
    for _ in range(50):
        found = [colour_at(browser, *place) for place in (south_east, north_west)]
        if all(min(colour) == 0 for colour in found):
            break
    assert found == [(255, 0, 0), (0, 255, 0)]


def page_of_noise(folder, side):
    """White noise packs worst of all."""
    grid, random = Grid(CRS, WEST, NORTH, 10, 10, side, side + 1), np.random.default_rng(0)
    with workspace_in(folder / "work") as workspace:
        for role in (MapRole("ph"), MapRole("ph", "q05"), MapRole("ph", "q95")):
            path, band = folder / f"{role.raster}.tif", Band("pH", "", internal=True)
            found = write_cog(path, grid, band, [(grid.whole, random.normal(0, 9, grid.shape))])
            workspace.results.add_raster(
                role.raster, Raster(path, path.name, grid, band, found), role
            )
        add_map_page(workspace, None)
        return workspace.results.files["map.html"]


def test_three_million_cells_are_small_enough_to_send_and_say_so(browser, tmp_path):
    page = page_of_noise(tmp_path, 1750)
    assert page.stat().st_size < layers.MOST_LETTERS + 300_000 < 15e6 - 2 * shapes.MOST_LETTERS
    assert "cells are thinned" in unpacked_text(page)
    browser.open(page)
    for x, y in [(WEST + 17_507, NORTH - 17_497), *near_corners(tmp_path / "ph.tif", 1)]:
        cell = click(browser, x, y)["pH"]
        shown_at = numbers(cell["note"])
        assert shown_at == pytest.approx([x, y], abs=15)
        assert numbers(cell["This cell"]) == [round(sampled(tmp_path / "ph.tif", *shown_at), 3)]


def test_too_many_sites_and_zones_are_left_out_and_counted(farms_run, monkeypatch):
    monkeypatch.setattr(shapes, "MOST_LETTERS", 600)
    grid = FinishedRun(farms_run.folder).grid
    for text, left_out in (
        shapes.packed_sites(farms_run.sites, [MapRole(STOCK, sums_to_tonnes=True)], grid),
        shapes.packed_zones(read_totals(farms_run.folder / "totals.gpkg"), grid),
    ):
        assert (len(text) <= 600, left_out > 0) == (True, True)
    assert "thinned" not in unpacked_text(farms_run.folder / "map.html")
