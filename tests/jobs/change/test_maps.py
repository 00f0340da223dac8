import json
import shutil
import zipfile
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest

import socmap
from tests.support import CRS, NORTH, WEST, read_raster, socmap_command, write_raster

LAYER = "stock_0-30cm"


@pytest.fixture(scope="module")
def runs(tmp_path_factory):
    """A synthetic field that gains 0.3 kg/m², mapped in two units; its inputs are then removed."""
    folder = tmp_path_factory.mktemp("resurvey")
    inputs = folder / "inputs"
    inputs.mkdir()
    rng = np.random.default_rng(0)
    rows, columns = np.indices((24, 40))
    heights = np.where(rows + columns > 58, np.nan, 100 + rows + np.sin(columns / 5))
    dem = write_raster(inputs / "dem.tif", heights)
    east, south = rng.uniform(0, 340, 40), rng.uniform(0, 230, 40)
    soc = 2 + east / 400 + rng.normal(0, 0.2, 40)
    sites = pd.DataFrame({"site": range(40), "x": WEST + east, "y": NORTH - south})
    for name, gain_pct, unit in (("before", 0, "kg/m2"), ("after", 0.1, "t/ha")):
        cores = [
            sites.assign(top=top, bottom=top + 10, soc=soc * (1 - top / 60) + gain_pct)
            for top in (0, 10, 20)
        ]
        table = pd.concat(cores).assign(bulk_density=1.0, land_use="crop")
        table["soc"] += rng.normal(0, 0.1, 120)
        table.to_csv(inputs / f"{name}.csv", index=False)
        socmap.run(
            {
                "samples": {"path": inputs / f"{name}.csv", "crs": CRS},
                "dem": dem,
                "grid": {"chunk": 16},
                "covariates": {"terrain": ["elevation"]},
                "surface": {"method": "kriging"},
                "stock": {"intervals": [0, 30], "unit": unit, "route": "cells"},
                "validation": {"method": "random", "folds": 4},
                "output": folder / name,
            }
        )
    shutil.rmtree(inputs)
    return folder / "before", folder / "after"


def change(runs, output, *flags):
    outcome = socmap_command("change", *runs, "--output", output, *flags)
    assert outcome.status == 0, outcome.stderr
    return json.loads((output / "change.json").read_text())


def test_the_map_is_the_difference_in_the_first_unit(runs, tmp_path):
    found = change(runs, tmp_path, "--correlation", 0.25)
    before, after = (read_raster(run / f"{LAYER}.tif") for run in runs)
    mapped = read_raster(tmp_path / "change_0-30cm.tif")
    np.testing.assert_allclose(mapped, after / 10 - before, atol=1e-5)
    assert found["maps"][LAYER]["mean_change"] == pytest.approx(0.3, abs=0.1)
    assert found["layers"][LAYER]["groups"]["land_use"]["crop"]["n"] == 40
    before, after = (read_raster(run / f"{LAYER}_sd.tif") for run in runs)
    expected = np.sqrt(before**2 + (after / 10) ** 2 - 0.5 * before * after / 10)
    np.testing.assert_allclose(read_raster(tmp_path / "change_0-30cm_sd.tif"), expected, rtol=1e-5)

    items = ElementTree.parse(tmp_path / "change_0-30cm.qml").iter("item")
    stops = [float(item.get("value")) for item in items]
    assert stops == pytest.approx([-stop for stop in stops[::-1]])
    assert stops[-1] >= np.nanpercentile(mapped, 98)
    project = ElementTree.fromstring(zipfile.ZipFile(tmp_path / "socmap.qgz").read("socmap.qgs"))
    sources = [source.text for source in project.iter("datasource")]
    assert sources == ["./change_0-30cm.tif", "./change_0-30cm_sd.tif"]


def test_revisited_sites_give_the_errors_correlation(runs, tmp_path):
    paired = change(runs, tmp_path)["maps"][LAYER]
    unpaired = change(runs, tmp_path, "--unpaired")["maps"][LAYER]
    # The sites' lasting departures from the trend have 25/28 of the errors' variance.
    assert paired["error_correlation"] == pytest.approx(0.9, abs=0.1)
    assert unpaired["error_correlation"] == 0
    assert paired["mean_cell_sd"] < unpaired["mean_cell_sd"] / 2


def test_a_uniform_gain_has_no_pattern_to_trust(runs, tmp_path):
    found = change(runs, tmp_path)
    assert -0.5 < found["maps"][LAYER]["r2"] <= 0
    assert "Do not read its pattern as real" in found["warnings"][-1]


def test_runs_on_other_grids_are_compared_without_a_map(runs, tmp_path):
    shifted = shutil.copytree(runs[1], tmp_path / "shifted")
    summary = json.loads((shifted / "summary.json").read_text())
    summary["grid"]["width"] += 1
    (shifted / "summary.json").write_text(json.dumps(summary))
    found = change([runs[0], shifted], tmp_path / "out")
    assert found["maps"] == {}
    assert "are on different grids" in found["warnings"][-1]
