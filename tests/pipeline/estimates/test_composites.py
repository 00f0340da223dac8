import geopandas
import numpy as np
import pandas as pd
import pytest

from tests.support import CRS, QUICK, socmap_command, write_polygons
from tests.support.designs import one_layer, write_area
from tests.support.grids import cell_box


def test_a_run_weights_composites_by_their_area(tmp_path):
    widths = [2, 3, 5, 15, 20]
    starts = np.cumsum([0, *widths[:-1]])
    blocks = [
        cell_box(row, start, 6, width)
        for row in (4, 10, 16, 22)
        for start, width in zip(starts, widths, strict=True)
    ]
    areas_ha, kg_m2 = 0.06 * np.tile(widths, 4), np.tile([9, 8, 7, 4, 3], 4) + np.arange(20) / 50
    table = one_layer(pd.DataFrame({"site": range(20)}), kg_m2)
    write_polygons(tmp_path / "blocks.gpkg", blocks, to_crs="EPSG:4326", **table.to_dict("list"))
    gates = geopandas.GeoDataFrame(geometry=[blocks[0].centroid], crs=CRS)
    gates.to_file(tmp_path / "blocks.gpkg", layer="gates")
    config = write_area(tmp_path, samples="blocks.gpkg")
    keys = [key for key in QUICK if not key.startswith("depth")]
    outcome = socmap_command("run", config, *(part for key in keys for part in ("--set", key)))
    assert outcome.status == 0, outcome.stderr
    [found] = pd.read_csv(tmp_path / "out/estimates.csv").to_dict("records")
    assert found["total_t"] == pytest.approx(10 * areas_ha @ kg_m2, rel=0.002)
    shares = areas_ha / areas_ha.sum()
    assert found["mean_sd"] == pytest.approx(kg_m2.std(ddof=1) * np.linalg.norm(shares), rel=0.002)
