import hashlib
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import rasterio
import rdata
import yaml

from socmap.cli.main import main
from socmap.exceptions import InputError, SocmapError
from socmap.io.r_data import write_cell_table
from socmap.io.tables.r_files import read_r_tables
from socmap.jobs.fetch import DataSet, fetch, find_data_set
from tests.support.servers import serving

ROOT = Path(__file__).parents[2]
NAMES = ["edgeroi", "macedonia", "cookfarm"]
CONTENT = {"/a.csv": b"site,soc\n1,2\n" * 500, "/b.tif": bytes(range(256)) * 50}


@pytest.fixture
def server(monkeypatch):
    with serving(CONTENT.get, monkeypatch) as server:
        yield server


@pytest.fixture
def data_set(server):
    files = [
        {"path": f"in{path}", "remote": path, "sha256": hashlib.sha256(body).hexdigest()}
        for path, body in CONTENT.items()
    ]
    source = {"source": "Synthetic", "credit": "Tests", "licence": "CC0", "address": server.url}
    return DataSet(name="toy", title="Toy", config="dem: x\n", sources=[source | {"files": files}])


def visible(folder):
    return sorted(path.name for path in folder.iterdir() if path.name != ".socmap")


def test_a_download_is_complete_and_only_damaged_files_are_repeated(server, data_set, tmp_path):
    assert fetch(data_set, tmp_path) == []
    assert yaml.safe_load((tmp_path / "config.yaml").read_text()) == {"dem": "x"}
    assert "Licence: CC0" in (tmp_path / "CREDITS.txt").read_text()
    (tmp_path / "in/b.tif").write_bytes(b"damaged")
    (warning,) = fetch(data_set, tmp_path)
    assert "b.tif was changed" in str(warning)
    assert server.asked == ["/a.csv", "/b.tif", "/b.tif"]
    assert {name: (tmp_path / f"in{name}").read_bytes() for name in CONTENT} == CONTENT


@pytest.mark.parametrize(
    ("fault", "message"),
    [
        ("corrupt", "b.tif arrived damaged"),
        ("cut, length unknown", "b.tif arrived damaged or incomplete"),
        (404, "Could not download .*404"),
        (503, "Could not download .*b.tif in 3 attempts: .*503"),
    ],
)
def test_a_bad_download_publishes_nothing_and_loses_nothing(
    server, data_set, tmp_path, fault, message
):
    server.fault = lambda path: fault if path == "/b.tif" else None
    with pytest.raises(SocmapError, match=message):
        fetch(data_set, tmp_path)
    assert visible(tmp_path) == []
    server.fault = lambda path: None
    fetch(data_set, tmp_path)
    assert (tmp_path / "in/b.tif").read_bytes() == CONTENT["/b.tif"]
    assert server.asked.count("/a.csv") == 1


def test_a_local_folder_is_checked_and_the_network_left_alone(server, data_set, tmp_path):
    (tmp_path / "a.csv").write_bytes(CONTENT["/a.csv"])
    with pytest.raises(InputError, match=r"b\.tif is in neither"):
        fetch(data_set, tmp_path / "out", tmp_path)
    (tmp_path / "b.tif").write_bytes(b"other")
    with pytest.raises(InputError, match="damaged or another version"):
        fetch(data_set, tmp_path / "out", tmp_path)
    (tmp_path / "b.tif").write_bytes(CONTENT["/b.tif"])
    fetch(data_set, tmp_path / "out", tmp_path)
    assert visible(tmp_path / "out") == ["CREDITS.txt", "config.yaml", "in"]
    assert server.asked == []


def test_the_users_own_file_is_not_overwritten(server, data_set, tmp_path):
    (tmp_path / "config.yaml").write_text("mine")
    with pytest.raises(InputError, match="in the way"):
        fetch(data_set, tmp_path)
    assert (tmp_path / "config.yaml").read_text() == "mine"
    assert server.asked == []


def test_an_unknown_name_lists_the_known_ones(capsys):
    assert main(["fetch", "../x"]) == 2
    assert "Choose from: edgeroi, macedonia" in capsys.readouterr().err


@pytest.mark.parametrize("name", NAMES)
def test_addresses_are_pinned_and_the_ready_configurations_agree(name):
    data_set = find_data_set(name)
    for address, file in data_set.files:
        assert re.fullmatch(r"https://[^/]+/[^/]+/[^/]+/[0-9a-f]{40}/\S+", address)
        assert re.fullmatch("[0-9a-f]{64}|md5 [0-9a-f]{32}", file.sha256 or f"md5 {file.md5}")
    text = (ROOT / "configs" / f"{name}.yaml").read_text(encoding="utf-8")
    expected = yaml.safe_load(data_set.config) | {"output": f"../out/{name}"}
    assert yaml.safe_load(text.replace(f"../data/{name}/", "")) == expected


def test_one_table_of_an_r_list_is_converted_under_an_md5(server, tmp_path):
    cells = pd.DataFrame({"DEM": [1.0, 2, 3], "spare": 0.0, "x": [5.0, 15, 5], "y": [5.0, 5, 15]})
    rdata.write_rda(tmp_path / "farm.rda", {"farm": {"weather": cells[["spare"]], "grids": cells}})
    server.content = {"/farm.rda": (body := (tmp_path / "farm.rda").read_bytes())}.get
    grids = {"folder": "grids", "crs": "EPSG:26911", "table": "grids", "columns": ["DEM"]}
    file = {"path": "farm.rda", "remote": "/farm.rda", "md5": hashlib.md5(body).hexdigest()}
    source = {"source": "Synthetic", "credit": "Tests", "licence": "CC0", "address": server.url}
    sources = [source | {"files": [file | {"grids": grids}]}]
    data_set = DataSet(name="toy", title="Toy", config="", sources=sources)
    assert fetch(data_set, tmp_path / "first") == []
    assert visible(tmp_path / "first" / "grids") == ["DEM.tif"]
    (tmp_path / "first" / "farm.rda").unlink()
    (warning,) = fetch(data_set, tmp_path / "second", tmp_path / "first")
    assert warning.code == "copied_unchecked"
    with rasterio.open(tmp_path / "second" / "grids" / "DEM.tif") as dem:
        assert dem.read(1, masked=True).tolist() == [[3, None], [1, 2]]


def test_a_table_of_cell_centres_becomes_rasters(tmp_path):
    cells = {"x": [15.0, 5, 5], "y": [30.0, 30, 10], "z": [1.5, np.nan, 3]}
    frame = pd.DataFrame(cells | {"rock": pd.Categorical(["b", "a", "b"])})
    rdata.write_rda(tmp_path / "cells.rda", {"cells": frame})
    write_cell_table(read_r_tables(tmp_path / "cells.rda")["cells"], "EPSG:28355", tmp_path)
    with rasterio.open(tmp_path / "z.tif") as z, rasterio.open(tmp_path / "rock.tif") as rock:
        assert tuple(z.bounds) == (0, 0, 20, 40)
        assert z.read(1, masked=True).tolist() == [[None, 1.5], [3, None]]
        assert rock.read(1, masked=True).tolist() == [[1, 2], [2, None]]
    assert (tmp_path / "rock_legend.csv").read_text() == "code,label\n1,a\n2,b\n"
    with pytest.raises(InputError, match="regular grid"):
        write_cell_table(frame.assign(x=[0, 10, 25]), "EPSG:28355", tmp_path)


@pytest.mark.parametrize("name", NAMES)
def test_real_data_equal_an_independent_conversion(shared, name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert main(["fetch", name, "--from", str(shared / "data")]) == 0
    ours, theirs = tmp_path / "data" / name, shared / "data" / name
    needed = re.findall(r"[\w/.-]+\.(?:tif|csv)", (ours / "config.yaml").read_text("utf-8"))
    assert len(needed) > 6
    assert all((ours / path).is_file() for path in needed)
    for path in ours.rglob("*.tif"):
        with rasterio.open(path) as a, rasterio.open(theirs / path.relative_to(ours)) as b:
            assert (a.crs, a.transform) == (b.crs, b.transform)
            np.testing.assert_array_equal(a.read_masks(), b.read_masks())
            np.testing.assert_array_equal(*(r.read(masked=True).compressed() for r in (a, b)))
    for path in ours.rglob("*.csv"):
        a, b = (pd.read_csv(f / path.relative_to(ours), encoding="latin-1") for f in (ours, theirs))
        pd.testing.assert_frame_equal(a, b.drop(columns="cells", errors="ignore"), check_exact=True)
