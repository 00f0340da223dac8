"""`gather --url`, on synthetic files."""

import json
import struct

import numpy as np
import pyproj
import pytest
import rasterio
from affine import Affine

from socmap.io.gathered import credits_for
from tests.support import read_raster, socmap_command, write_raster
from tests.support.servers import in_turn, serving

WORLD = Affine(1, 0, -180, 0, -1, 90)
TILED = {"tiled": True, "blockxsize": 16, "blockysize": 16}


@pytest.fixture
def server(monkeypatch):
    files = {}
    with serving(lambda path: files.get(path.partition("?")[0]), monkeypatch) as server:
        server.files = files
        yield server


@pytest.fixture
def gather(server, tmp_path):
    def gather(*options, place=(31, -29), url="rain={}/a.tif"):
        (tmp_path / "sites.csv").write_text("lon,lat\n{},{}\n".format(*place))
        options += ("--crs=EPSG:4326", "--output", tmp_path / "out")
        address = url.format(server.url)
        return socmap_command("gather", tmp_path / "sites.csv", "--url", address, *options)

    return gather


def serve(server, tmp_path, values, transform=WORLD, crs="EPSG:4326", scale=1, **profile):
    path = write_raster(tmp_path / "a.tif", values, 0, crs, transform, **TILED | profile)
    with rasterio.open(path, "r+") as dataset:
        dataset.scales = [scale] * dataset.count
    server.files["/a.tif"] = path.read_bytes()
    return path


def numbered(height=180, width=360):
    return np.arange(height * width, dtype="float32").reshape(height, width)


def assert_same_cells(ours, theirs, wrap=lambda x: x, band=1):
    with rasterio.open(ours) as window, rasterio.open(theirs) as whole:
        rows, columns = np.indices(window.shape).reshape(2, -1) + 0.5
        x, y = window.transform @ (columns, rows)
        columns, rows = np.floor(~whole.transform @ (wrap(x), y)).astype(int)
        assert window.crs == whole.crs
        np.testing.assert_array_equal(window.read(1).ravel(), whole.read(band)[rows, columns])
        return window.bounds


@pytest.mark.parametrize(
    ("transform", "place"),
    [
        (WORLD, (31, -29)),
        (WORLD, (180, -17)),
        (Affine(1, 0, 0, 0, -1, 90), (-60, 5)),
        (Affine(1, 0, -180, 0, 1, -90), (31, -29)),
    ],
)
def test_the_window_has_the_files_own_cells(server, gather, tmp_path, transform, place):
    whole = serve(server, tmp_path, numbered(), transform)
    server.fault = in_turn(503, "cut")
    assert gather(place=place).status == 0
    west, south, east, north = assert_same_cells(
        tmp_path / "out" / "rain.tif", whole, lambda x: (x - transform.c) % 360 + transform.c
    )
    assert (west < place[0] < east < west + 6, south < place[1] < north < south + 6) == (True, True)
    assert set(server.asked) == {"/a.tif"}


def test_each_band_of_a_projected_file_gets_a_file(server, gather, tmp_path):
    x, y = pyproj.Proj("EPSG:32736")(31, -29)
    bands = np.array([numbered(200, 200), -numbered(200, 200)])
    whole = serve(
        server, tmp_path, bands, Affine(100, 0, x - 9000, 0, -100, y + 9000), "EPSG:32736"
    )
    assert gather().status == 0
    for band in (1, 2):
        bounds = assert_same_cells(tmp_path / "out" / f"rain_{band}.tif", whole, band=band)
    assert 4000 < bounds.right - bounds.left < 4600
    assert gather(place=(33, -29)).status == 2


def test_a_scale_is_applied_aloud_and_can_be_replaced(server, gather, tmp_path):
    serve(server, tmp_path, np.full((180, 360), 500, "float32"), scale=0.1)
    assert "--scale rain=1" in gather().stderr
    np.testing.assert_allclose(read_raster(tmp_path / "out" / "rain.tif"), 50)
    assert gather("--scale=rain=1", "--credit=rain=Ann, 2020").status == 0
    np.testing.assert_allclose(read_raster(tmp_path / "out" / "rain.tif"), 500)
    assert [one.credit for one in credits_for([tmp_path / "out" / "rain.tif"])] == ["Ann, 2020"]


def test_a_signed_address_is_used_and_not_recorded(server, gather, tmp_path):
    serve(server, tmp_path, numbered())
    outcome = gather(url="rain={}/a.tif?key=hush")
    record = (tmp_path / "out" / "sources.json").read_text("utf-8")
    assert (outcome.status, set(server.asked)) == (0, {"/a.tif?key=hush"})
    assert "hush" not in record + outcome.stderr
    assert json.loads(record)["layers"]["rain"]["credit"] == f"{server.url}/a.tif"


class FarTile:
    """A BigTIFF of 5 GB, whose one block lies at its end, after zeros that are never stored."""

    START = 5 * 10**9

    def __init__(self, path):
        self.head = path.read_bytes()
        with rasterio.open(path) as dataset:
            offset = int(dataset.get_tag_item("BLOCK_OFFSET_0_0", "TIFF", 1))
        self.block = self.head[offset:]
        entry = struct.pack("<HHQ", 324, 16, 1)
        old, new = (entry + struct.pack("<Q", place) for place in (offset, self.START))
        assert self.head.count(old) == 1
        self.head = self.head[:offset].replace(old, new)

    def __len__(self):
        return self.START + len(self.block)

    def __getitem__(self, span):
        start, stop, _ = span.indices(len(self))
        if start >= self.START:
            return self.block[start - self.START : stop - self.START]
        return self.head[start:stop].ljust(min(stop - start, 10**6), b"\0")


def test_a_file_of_over_2_gb_is_read_in_part_but_never_whole(server, gather, tmp_path):
    layout = {"blockxsize": 64, "blockysize": 64, "bigtiff": "YES", "tiled": True}
    cells = Affine(1, 0, 0, 0, -1, 0)
    whole = write_raster(
        tmp_path / "a.tif",
        numbered(64, 64),
        0,
        "EPSG:4326",
        cells @ Affine.translation(1, 1),
        **layout,
    )
    server.files["/a.tif"] = FarTile(whole)
    assert gather().status == 0
    assert_same_cells(tmp_path / "out" / "rain.tif", whole)
    assert server.sent.total() < 100_000
    server.fault = lambda path: "no ranges"
    outcome = gather(url="snow={}/a.tif?again")
    assert (outcome.status, "range requests" in outcome.stderr) == (1, True)


@pytest.mark.parametrize(
    ("url", "options", "message"),
    [
        ("{}/a.tif", [], "--url takes"),
        ("../x={}/a.tif", [], "cannot name the file"),
        ("land_cover={}/a.tif", [], "cannot name the file"),
        ("dem={}/a.tif", ["--layers=dem"], "twice"),
        ("rain={}/a.tif", ["--scale=snow=1"], "no --url is named 'snow'"),
        ("rain={}/a.tif", ["--scale=rain=0"], "other than 0"),
    ],
)
def test_refusals_come_before_any_download(server, gather, url, options, message):
    outcome = gather(*options, url=url)
    assert (outcome.status, message in outcome.stderr, server.asked) == (2, True, [])
