"""Zones at several levels, and each land use within them."""

import re

import numpy as np
import pandas as pd
import pytest
import rasterio
import shapely

from socmap.config.maps import Zones
from socmap.io.own_tables import read_own_table
from socmap.io.zones import read_zones
from tests.support import CRS, NORTH, WEST, read_raster, write_polygons
from tests.support.farms import FARMS, FIELDS
from tests.support.pages import Page

STOCK = "stock_0-30cm"


@pytest.fixture(scope="module")
def tables(farms_run):
    names = ("totals.csv", "totals_by_class.csv")
    return [read_own_table(farms_run.folder / name).query("layer == @STOCK") for name in names]


def test_fields_add_up_to_their_farm_and_farms_to_the_whole(tables):
    totals = tables[0].set_index("zone")
    for farm in FARMS:
        fields = totals.loc[[f"{farm}/{field}" for field in FIELDS]]
        assert fields[["level", "parent"]].to_numpy().tolist() == [["field", farm]] * 2
        assert fields["total_t"].sum() == pytest.approx(totals.loc[farm, "total_t"], rel=1e-6)
    assert totals.loc[FARMS, "total_t"].sum() == pytest.approx(totals.loc["all", "total_t"], 1e-6)


def test_a_land_use_within_a_zone_is_the_sum_of_its_cells(farms_run, tables):
    totals, by_class = tables
    assert list(by_class) == ["zone", "land_use", *totals.columns[1:]]
    summed = by_class.groupby("zone")["total_t"].sum()
    assert len(summed) == 1 + 3 * len(FARMS)
    np.testing.assert_allclose(summed, totals.set_index("zone")["total_t"][summed.index], 1e-9)

    stock = read_raster(farms_run.folder / f"{STOCK}.tif")
    with rasterio.open(farms_run.folder / "covariates/land_use.tif") as uses:
        codes, names = uses.read(1), uses.tags(1)
    # The second farm runs from the middle of one column to the middle of another.
    first, last = stock.shape[1] // 6, stock.shape[1] // 3
    share = np.zeros(stock.shape)
    share[:, first : last + 1] = [0.5, *[1] * (last - first - 1), 0.5]
    own = by_class[by_class["zone"] == FARMS[1]].set_index("land_use")["mean"]
    by_hand = {}
    for code in np.unique(codes[np.isfinite(stock) & (share > 0)]):
        cells = (codes == code) & np.isfinite(stock)
        by_hand[names[f"CLASS_{code}"]] = np.average(stock[cells], weights=share[cells])
    assert own.to_dict() == pytest.approx(by_hand, rel=1e-4)
    sheet = pd.read_excel(farms_run.folder / "results.xlsx", "By land use")
    assert set(sheet["zone"]) == set(by_class["zone"])


def test_the_report_lists_each_farm_before_its_fields(farms_run):
    text = Page(farms_run.folder).text("zones")
    assert re.findall(r"CON(?:/Top \d+)?", text)[:3] == ["CON", "CON/Top 9", "CON/Top 10"]
    assert text.index("Ashgrove") < text.index("CON")


def test_reprojected_fields_make_a_farm_without_cracks_or_overlaps(tmp_path):
    fields = [
        shapely.box(WEST + x, NORTH - up, WEST + x + 900, NORTH)
        for x, up in ((0, 3000), (900, 7000))
    ]
    path = write_polygons(tmp_path / "a.gpkg", fields, CRS, farm=["A", "A"], field=["1", None])
    source = Zones(path=path, field=("farm", "field"))
    zones = read_zones(source, "EPSG:32735", every_level=True)
    assert (zones.names, zones.parents) == (["A", "A/1", "A/unnamed 2"], [-1, 0, 0])
    assert [one.code for one in zones.warnings] == ["unnamed_zones"]
    assert len(shapely.get_rings(shapely.get_parts(zones.shapes[0]))) == 1
    assert read_zones(source, CRS).names == ["A/1", "A/unnamed 2"]
