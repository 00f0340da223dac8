import hashlib
import json
import re
import subprocess
import sys
import threading

import numpy as np
import pyproj
import pytest
import rasterio
import shapely

from socmap.io.gathered import credits_for
from socmap.io.remote import downloads
from tests.support import read_raster, socmap_command, write_polygons, write_raster
from tests.support.open_tiles import HOMOLOSINE, SOILGRIDS, OpenTiles, from_mirror
from tests.support.servers import in_turn, serving


@pytest.fixture
def server(monkeypatch):
    with serving(OpenTiles(31, -29), monkeypatch) as server:
        yield server


@pytest.fixture
def arguments(server, tmp_path):
    """The command for two sites either side of the server's place."""

    def arguments(layers="dem", *more):
        x, y = server.content.longitude, server.content.latitude
        rows = [f"{(x + step + 180) % 360 - 180},{y + step}" for step in (-0.02, 0.02)]
        (tmp_path / "sites.csv").write_text("\n".join(["lon,lat", *rows]))
        options = ["--crs", "EPSG:4326", "--margin", "200", "--output", tmp_path / "out"]
        options += ["--layers", layers, *from_mirror(server), *more]
        return ["gather", tmp_path / "sites.csv", *options]

    return arguments


@pytest.fixture
def gather(arguments):
    return lambda *options: socmap_command(*arguments(*options))


def cells(path):
    """Values, with the longitude and latitude of each."""
    with rasterio.open(path) as dataset:
        rows, columns = np.indices(dataset.shape) + 0.5
        return read_raster(path), *(dataset.transform @ (columns, rows))


def assert_plane(server, folder):
    values, x, y = cells(folder / "out" / "dem.tif")
    np.testing.assert_allclose(values, server.content.height(x, y), atol=1e-3)


def record(folder):
    return json.loads((folder / "out" / "sources.json").read_text("utf-8"))


@pytest.mark.parametrize(
    "corner",
    [(9, 45), (-114, 54), (30, -30), (-60, -3), (0, 0), (12, 50), (-72, -50), (24, 70), (180, -18)],
)
def test_a_plane_crosses_every_seam(server, gather, tmp_path, corner):
    server.content = OpenTiles(*corner, reach=0.035)
    outcome = gather("dem,land_cover")
    assert outcome.status == 0, outcome.stderr
    assert len(record(tmp_path)["layers"]["dem"]["tiles"]) == 4
    assert_plane(server, tmp_path)
    codes, x, y = cells(tmp_path / "out" / "land_cover.tif")
    np.testing.assert_array_equal(codes, server.content.cover(x, y))
    east, north = server.content.offsets(x, y)
    assert 0.021 < -east.min() < 0.03
    assert north.max() == pytest.approx(0.02 + 200 / 111_000, abs=1e-4)


def test_bands_are_reflectance_under_the_names_in_the_file(server, gather, tmp_path):
    server.content.rgbnir_bands = "Band 1: B02, Band 2: B03, Band 3: B04, Band 4: B08"
    assert gather("sentinel2").status == 0
    for colour, base in {"blue": 400, "green": 200, "red": 0, "nir": 2500}.items():
        values, x, y = cells(tmp_path / "out" / f"sentinel2_{colour}.tif")
        np.testing.assert_allclose(values, (base + server.content.height(x, y)) / 1e4, atol=6e-5)
    np.testing.assert_allclose(read_raster(tmp_path / "out" / "sentinel2_swir.tif"), 0.2, 1e-6)


@pytest.mark.parametrize(("key", "value"), [("rgbnir_bands", "four"), ("rgbnir_scale", 1)])
def test_bands_that_the_file_does_not_explain_are_refused(server, gather, tmp_path, key, value):
    setattr(server.content, key, value)
    outcome = gather("sentinel2")
    assert (outcome.status, "does not say" in outcome.stderr) == (1, True)
    assert not (tmp_path / "out" / "sentinel2_red.tif").exists()


# The second and third straddle an interruption of the projection, whose last cell is cut.
@pytest.mark.parametrize(("place", "slack"), [((31, -29), 0.7), ((-40, 65), 8), ((180, -17), 8)])
def test_soilgrids_is_in_true_units(server, gather, tmp_path, place, slack):
    server.content = OpenTiles(*place)
    assert gather("soilgrids", "--soilgrids", "ocs,bdod_5-15cm,cfvo").status == 0
    for name, divisor in {"ocs_0-30cm": 1, "bdod_5-15cm": 100, "cfvo_0-5cm": 10}.items():
        values, x, y = cells(tmp_path / "out" / f"soilgrids_{name}.tif")
        misses = abs(values * divisor - server.content.height(x, y))
        assert np.nanmax(misses) < 2 * slack
        assert np.nanmedian(misses) < 0.3
        assert np.isnan(misses).mean() < (0.1 if slack > 1 else 1e-9)
    assert not any("tileSG-0-0" in path for path in server.asked)


def test_an_index_cannot_lead_out_of_its_folder(server, gather):
    index = "/soilgrids/latest/data/ocs/ocs_0-30cm_mean.vrt"
    server.content.made[index] = server.content(index).replace(b">./", b">../")
    assert "outside its folder" in gather("soilgrids").stderr
    assert server.asked == [index]


@pytest.mark.parametrize(
    ("tile", "status", "code"),
    [("S30_00_E031", 404, "tile_missing"), ("S29_00_E030", 403, "land_tile_missing")],
)
def test_a_missing_tile_is_empty_and_reported(server, gather, tmp_path, tile, status, code):
    server.fault = lambda path: status if tile in path else None
    outcome = gather("dem,land_cover")
    assert (outcome.status, tile.replace("_00_", "") in outcome.stderr) == (0, True)
    assert {notice["code"] for notice in record(tmp_path)["notices"]} == {"source_caveat", code}
    assert np.isnan(read_raster(tmp_path / "out" / "dem.tif")).mean() == pytest.approx(0.25, 0.05)
    server.sent.clear()
    assert (tile.replace("_00_", "") in gather().stderr, server.sent) == (True, {})
    server.fault = lambda path: None
    assert "lacks" not in gather().stderr
    assert_plane(server, tmp_path)


def test_an_area_with_no_tile_writes_no_map(server, gather, tmp_path):
    server.fault = lambda path: 403
    outcome = gather()
    assert (outcome.status, "sea or withheld land" in outcome.stderr) == (2, True)
    assert not list((tmp_path / "out").glob("*.*[fn]"))


@pytest.mark.parametrize("fault", [503, "silence", "corrupt"])
def test_trouble_is_never_sea_and_spares_other_layers(server, gather, tmp_path, monkeypatch, fault):
    gather("land_cover", "--output", tmp_path / "warm")
    gather("dem", "--output", tmp_path / "warm")
    monkeypatch.setattr(downloads, "TIMEOUT_S", 0.5 if fault == "silence" else 20)
    server.fault = lambda path: fault if "S29_00_E031" in path else None
    outcome = gather("dem,land_cover")
    assert (outcome.status, " sea" in outcome.stderr) == (1, False)
    assert list(record(tmp_path)["layers"]) == ["land_cover"]
    assert not (tmp_path / "out" / "dem.tif").exists()
    server.fault = lambda path: None
    assert gather("dem,land_cover").status == 0
    assert_plane(server, tmp_path)


@pytest.mark.parametrize(
    "fault",
    [
        in_turn(503, "cut", None, 503, "cut", None, "cut"),
        in_turn("corrupt"),
        lambda path: "redirect",
        lambda path: "no ranges",
    ],
)
def test_awkward_servers_give_the_same_map(server, gather, tmp_path, fault):
    server.fault = fault
    assert gather().status == 0
    assert_plane(server, tmp_path)


def test_a_killed_call_is_resumed(server, arguments, gather, tmp_path):
    gather("dem", "--output", tmp_path / "whole")
    whole, requests = server.sent.total(), len(server.asked)
    server.sent.clear()
    stalled = threading.Event()

    def stall_near_the_end(path):
        if len(server.asked) < 2 * requests - 1:
            return None
        stalled.set()
        return "silence"

    server.fault = stall_near_the_end
    with subprocess.Popen([sys.executable, "-m", "socmap", *arguments()]) as process:
        assert stalled.wait(120)
        process.kill()
    assert not (tmp_path / "out" / "dem.tif").exists()
    server.fault = lambda path: None
    assert gather().status == 0
    assert server.sent.total() == whole
    assert_plane(server, tmp_path)


def test_a_second_call_asks_for_nothing_and_the_record_is_true(server, gather, tmp_path):
    everything, out = "dem,land_cover,sentinel2,soilgrids", tmp_path / "out"
    assert "include trees" in gather(everything).stderr
    server.asked.clear()
    (out / "dem.tif").unlink()
    assert (gather(everything).status, server.asked) == (0, [])
    layers = record(tmp_path)["layers"].values()
    files = {name: about for layer in layers for name, about in layer["files"].items()}
    assert {*files, "sources.json", ".socmap"} == {path.name for path in out.iterdir()}
    for name, about in files.items():
        assert about["sha256"] == hashlib.sha256((out / name).read_bytes()).hexdigest()
    for tile in (tile for layer in layers for tile in layer["tiles"]):
        assert tile["bytes"] == len(server.content(tile["address"].removeprefix(server.url)))
    with rasterio.open(out / "dem.tif") as dem:
        assert (dem.tags(ns="IMAGE_STRUCTURE")["LAYOUT"], dem.units) == ("COG", ("m",))
    used = [tmp_path / "sites.csv", out / "sentinel2_red.tif", out / "sentinel2_nir.tif"]
    assert [credit.licence for credit in credits_for(used)] == ["CC BY 4.0"]
    assert "another area" in gather("dem", "--margin", "0").stderr


def test_a_mirrors_login_is_not_recorded(server, gather, tmp_path):
    outcome = gather("dem", "--source", "dem=" + server.url.replace("//", "//me:hush@"))
    assert outcome.status == 0
    assert "hush" not in outcome.stderr + (tmp_path / "out" / "sources.json").read_text("utf-8")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["dem", "--margin", "150000"], "The limit is 50,000 km²"),
        (["dem", "--margin", "-1"], "from 0 up"),
        (["dem", "--crs", "EPSG:32736"], "look like degrees"),
        (["landcover"], "Did you mean 'land_cover'"),
        (["dem", "--soilgrids", "clay_0-30cm"], "no layer 'clay_0-30cm'"),
        (["dem", "--source", "dem=mirror"], "--source takes"),
    ],
)
def test_refusals_come_before_any_download(server, gather, options, message):
    outcome = gather(*options)
    assert (outcome.status, server.asked) == (2, [])
    assert message in outcome.stderr


@pytest.mark.parametrize("name", ["area.gpkg", "area.tif"])
def test_polygons_and_rasters_across_longitude_180(server, tmp_path, name):
    server.content = OpenTiles(180, -17)
    west, north, path = 818_000, 8_119_000, tmp_path / name
    if name == "area.tif":
        transform = rasterio.Affine(1000, 0, west, 0, -1000, north)
        write_raster(path, np.ones((3, 3)), crs="EPSG:32760", transform=transform)
    else:
        write_polygons(path, [shapely.box(west, north - 3000, west + 3000, north)], "EPSG:32760")
    options = ["--layers=dem", "--margin=0", "--output", tmp_path / "out", *from_mirror(server)]
    assert socmap_command("gather", path, *options).status == 0
    assert_plane(server, tmp_path)
    left, _, right, _ = record(tmp_path)["area"]["bounds"]
    assert (left < 180 < right, right - left) == (True, pytest.approx(3 / 106.5, 0.03))


def test_a_window_of_the_real_worldcover_tile(shared, server, gather, tmp_path):
    (real,) = (shared / "data" / "worldcover").glob("*.tif")
    server.content = OpenTiles(6.72, 0.33)
    server.content.made[f"/v200/2021/map/{real.name}"] = real.read_bytes()
    assert gather("land_cover", "--margin", "7800").status == 0
    with rasterio.open(real) as tile, rasterio.open(tmp_path / "out" / "land_cover.tif") as ours:
        expected = tile.read(
            1, window=tile.window(*ours.bounds).round_offsets().round_lengths(), masked=True
        )
        assert ours.read(1, masked=True).tolist() == expected.tolist()
        assert {ours.tags(1)[f"CLASS_{code}"] for code in (50, 80)} == {"built", "water"}
    assert {10, 50, 80} < set(np.unique(expected.compressed()))
    assert server.sent.total() < real.stat().st_size / 10


def with_a_sliver(server, covers_the_place):
    """Add an entry like those of the real index: 1 by 2 cells, stretched over 62 by 124."""
    index = "/soilgrids/latest/data/ocs/ocs_0-30cm_mean.vrt"
    column, row = ~SOILGRIDS @ pyproj.Proj(HOMOLOSINE)(31, -29) if covers_the_place else (900, 70)
    sliver = (
        "<ComplexSource><SourceFilename>./sliver_1-1.tif</SourceFilename>"
        '<SrcRect xOff="0" yOff="0" xSize="1" ySize="2"/>'
        f'<DstRect xOff="{int(column) - 30.5}" yOff="{int(row) - 60.5}" xSize="62" ySize="124"/>'
        "</ComplexSource></VRTRasterBand>"
    )
    server.content.made[index] = server.content(index).replace(b"</VRTRasterBand>", sliver.encode())
    return index


@pytest.mark.parametrize("covers_the_place", [False, True])
def test_a_stretched_tile_that_is_not_needed_is_passed_over(
    server, gather, tmp_path, covers_the_place
):
    with_a_sliver(server, covers_the_place)
    assert gather("soilgrids").status == 0
    values, x, y = cells(tmp_path / "out" / "soilgrids_ocs_0-30cm.tif")
    np.testing.assert_allclose(values, server.content.height(x, y), atol=1.4)


def test_a_stretched_tile_that_the_area_needs_is_refused_by_name(server, gather, tmp_path):
    index = with_a_sliver(server, covers_the_place=True)
    made = server.content.made
    made[index] = re.sub(
        rb"<ComplexSource><SourceFilename rel.*?</ComplexSource>", b"", made[index]
    )
    outcome = gather("dem,soilgrids")
    assert (outcome.status, "sliver_1-1.tif" in outcome.stderr) == (1, True)
    assert list(record(tmp_path)["layers"]) == ["dem"]


def test_trouble_with_a_neighbouring_tile_does_not_stop_the_area(server, gather, tmp_path):
    server.content = OpenTiles(30.975, -29.5)
    server.fault = lambda path: 500 if "E031" in path else None
    assert gather().status == 0
    assert any("E031" in path for path in server.asked)
    assert_plane(server, tmp_path)


def test_a_slow_index_shows_its_progress(gather, monkeypatch):
    monkeypatch.setattr(downloads, "SECONDS_BETWEEN_LINES", 0)
    assert re.search(r"mean\.vrt: [\d.]+ of [\d.]+ MB", gather("soilgrids").stderr)
