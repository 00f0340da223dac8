"""`export --by`, on synthetic farms that tile the map."""

import json
import zipfile

import geopandas
import numpy as np
import pytest
import rasterio
import shapely

from socmap.io.own_tables import read_own_table
from socmap.jobs.export.folder_names import folder_names
from socmap.jobs.export.zone_tables import RunTables
from socmap.pipeline.finished import FinishedRun
from tests.support import quick_run, read_raster, socmap_command, write_polygons
from tests.support.farms import FARMS
from tests.support.pages import unpacked_text

STOCK = "stock_0-30cm"


def export(run, output, *options):
    outcome = socmap_command("export", run.folder, "--output", output, *options)
    assert outcome.status == 0, outcome.stderr
    listed = json.loads((output / "export.json").read_text("utf-8"))["folders"]
    return {one["zone"]: output / one["folder"] for one in listed}


@pytest.fixture(scope="module")
def folders(farms_run, tmp_path_factory):
    return export(farms_run, tmp_path_factory.mktemp("by") / "farms", "--by", "farm")


def whole_t(run):
    return run.summary["totals"][STOCK]["total_t"]


def tonnes_in_maps(folder):
    stock, area_ha = (read_raster(folder / f"{name}.tif") for name in (STOCK, "mapped_area"))
    return 10 * np.nansum(stock * area_ha)


@pytest.mark.parametrize("name", [STOCK, f"{STOCK}_q95"])
def test_every_cell_is_in_one_folder_with_its_own_value(farms_run, folders, name):
    with rasterio.open(farms_run.folder / f"{name}.tif") as whole:
        joined, counts = np.full(whole.shape, np.nan), np.zeros(whole.shape)
        for folder in folders.values():
            with rasterio.open(folder / f"{name}.tif") as part:
                place = whole.window(*part.bounds).round_offsets().round_lengths().toslices()
                values = part.read(1)
            counts[place] += np.isfinite(values)
            joined[place] = np.where(np.isfinite(values), values, joined[place])
        np.testing.assert_array_equal(joined, whole.read(1))
    assert counts.max() == 1


def test_totals_and_sites_add_up_to_the_whole(farms_run, folders):
    totals, sites = [], []
    for farm, folder in folders.items():
        own = read_own_table(folder / "totals.csv").set_index(["zone", "layer"])
        totals.append(own.loc[(farm, STOCK), "total_t"])
        sites += list(read_own_table(folder / "sites.csv")["site"])
    assert sum(totals) == pytest.approx(whole_t(farms_run), rel=1e-6)
    assert sum(map(tonnes_in_maps, folders.values())) == pytest.approx(whole_t(farms_run), 1e-6)
    assert sorted(sites) == sorted(farms_run.sites["site"])


def readable(path):
    if path.name == "map.html":
        return unpacked_text(path).encode()
    if not zipfile.is_zipfile(path):
        return path.read_bytes()
    with zipfile.ZipFile(path) as archive:
        return b"".join(map(archive.read, archive.namelist()))


def test_a_folder_holds_nothing_of_its_neighbours(farms_run, folders):
    folder = folders["Ashgrove"]
    content = {path.name: readable(path) for path in folder.rglob("*") if path.is_file()}
    outline = geopandas.read_file(folder / "totals.gpkg", layer=STOCK).union_all()
    sites = geopandas.read_file(farms_run.folder / "sites.gpkg")
    own, others = (sites["site"][sites.intersects(outline) == side] for side in (True, False))
    for name in ("map.html", "results.xlsx"):
        assert all(word.encode() in content[name] for word in ["Ashgrove/Top 9", own.iloc[0]])
    assert b"Ashgrove" in content["socmap.qgz"]
    for name, text in content.items():
        # Packed numbers may spell a name as short as a site's.
        short = [] if name.endswith((".tif", ".gpkg")) else others
        for word in ["ASHGROVE", "alert(1)", "CON/Top", "../x/Top", *short]:
            assert word.encode() not in text, (name, word)
    assert set(geopandas.read_file(folder / "sites.gpkg")["site"]) <= set(own)


def test_awkward_names_stay_in_the_output_and_apart(folders):
    assert list(folders) == FARMS
    [output] = {folder.parent for folder in folders.values()}
    assert [path.name for path in output.parent.iterdir()] == ["farms"]
    names = {folder.name.casefold() for folder in folders.values()}
    assert (len(names), "con" in names, folders["=all"].name) == (len(FARMS), False, "=all")


def test_names_that_a_file_system_would_confuse_or_refuse():
    names = [
        "é",
        "e\u0301",
        "a.",
        "a",
        "..",
        ".socmap",
        "nul.txt",
        "export.json",
        "a\nb",
        "x" * 300,
    ]
    found = folder_names(names)
    assert [name for name, folder in zip(names, found, strict=True) if name == folder] == ["a"]
    assert len(set(found)) == len(names)
    assert all(len(one) < 80 and one.isprintable() and "." not in one for one in found)


def test_a_fields_folder_lies_in_its_farms(farms_run):
    zones = RunTables.of(FinishedRun(farms_run.folder)).zones_by("Field")
    folders = {zone.name: zone.folder for zone in zones}
    assert (len(folders), folders["=all/Top 9"]) == (2 * len(FARMS), "=all/Top 9")
    assert folders["../x/Top 9"] == "x-d6b96a97/Top 9"


def test_folders_on_another_grid_keep_the_total(farms_run, tmp_path):
    folders = export(farms_run, tmp_path, "--by=farm", "--crs=EPSG:4326", "--resolution=10s")
    assert sum(map(tonnes_in_maps, folders.values())) == pytest.approx(whole_t(farms_run), 1e-5)
    assert not list(tmp_path.glob("*/*_sd.tif"))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--by=owner"], "zones are by farm and field"),
        (["--by=farm", "--crs=EPSG:4326"], "Give --resolution"),
        ([], "Give --resolution"),
    ],
)
def test_refusals(farms_run, tmp_path, options, message):
    outcome = socmap_command("export", farms_run.folder, "--output", tmp_path / "x", *options)
    assert (outcome.status, message in outcome.stderr) == (2, True)
    assert not (tmp_path / "x").exists()


def test_zones_that_are_tiny_off_the_map_or_overlapping_are_reported(catchment, tmp_path):
    with rasterio.open(catchment.with_name("dem.tif")) as dem:
        x, y = dem.transform @ (30, 30)
        boxes = [(x - 200, y - 200, x + 200, y + 200), (x + 1, y + 1, x + 3, y + 3), (0, 0, 9, 9)]
        zones = write_polygons(tmp_path / "z.gpkg", [shapely.box(*one) for one in boxes], dem.crs)
    keys = (f"zones={zones}", "land_use=null", "depth.lookup=hiederer", "stock.intervals=[0, 30]")
    run = quick_run(catchment, tmp_path / "out", *keys, until="totals")
    folders = export(run, tmp_path / "by", "--by=zone")
    assert {name: (one / "map.html").exists() for name, one in folders.items()} == {
        "1": True,
        "2": False,
    }
    assert set(read_own_table(folders["2"] / "totals.csv")["zone"]) == {"2"}
    notices = json.loads((tmp_path / "by" / "export.json").read_text("utf-8"))["notices"]
    codes = {"zones_overlap", "zones_not_mapped", "zones_without_cells"}
    assert {one["code"] for one in notices} == codes
