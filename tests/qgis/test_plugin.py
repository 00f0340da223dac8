"""The plugin, from its zip, in real QGIS."""

import json
import os
import runpy
import shutil
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import psutil
import pytest
import yaml

from qgis_plugin.socmap_processing.program import ProgramError, environment, find_program, output_of
from socmap.pipeline import STAGES
from tests.support import read_raster
from tests.support.qgis import in_qgis

ROOT = Path(__file__).resolve().parents[2]
SOCMAP = f"""
import os, sys
open(__file__ + ".pids", "a").write(f"{{os.getpid()}} ")
sys.path.insert(0, {str(ROOT)!r})
from socmap.cli.main import main
sys.exit(main())
"""


def use_plugin(home, *jobs):
    archive = runpy.run_path(str(ROOT / "scripts" / "build_plugin.py"))["build"](home)
    program = home / "my socmap"
    program.write_text(f"#!{sys.executable}{SOCMAP}")
    program.chmod(0o755)
    return in_qgis(home, "use_plugin", archive=archive, program=program, jobs=jobs)


def has_ended(pid):
    return not psutil.pid_exists(pid) or psutil.Process(pid).status() == psutil.STATUS_ZOMBIE


@pytest.fixture(scope="module")
def demo(catchment, tmp_path_factory):
    """The demo's folder, and what came of a run that is cancelled, two that end and a bad one."""
    home = tmp_path_factory.mktemp("plugin")
    folder = shutil.copytree(catchment.parent, home / "Łąka & $HOME; 'a' %PATH%")
    config, bad = folder / "config.yaml", folder / "bad.yaml"
    quick = "surface: {method: random_forest, trees: 20}\nvalidation: {folds: 2}\n"
    config.write_text(config.read_text() + quick)
    bad.write_text("samples: missing.csv")
    job = {"tool": "socmap:run", "values": {"CONFIG": config}}
    elsewhere = {"tool": "socmap:run", "values": {"CONFIG": bad, "OUTPUT": folder / "other"}}
    return folder, use_plugin(home, job | {"cancel_at": "grid"}, job, job, elsewhere)


def test_a_run_shows_progress_and_loads_its_maps(demo):
    folder, (_, done, _, _) = demo
    assert done["errors"] == []
    assert done["results"]["REPORT"] == str(folder / "out" / "report.html")
    stages = json.loads((folder / "out" / "summary.json").read_text())["stages"]
    assert done["progress"] == sorted(set(done["progress"]))
    assert (len(done["progress"]), done["progress"][-1]) == (len(stages) + 1, 100)
    assert any("R²" in line for line in done["log"])
    assert all(layer["valid"] for layer in done["layers"])
    sites, zones, stock = (layer for layer in done["layers"] if layer["visible"])
    assert (sites["features"], zones["labels"][0]) == (120, "Farm A")
    assert stock["source"] == str(folder / "out" / "stock_0-30cm.tif")
    assert stock["legend"][-1].endswith(" kg/m²")


def test_a_cancelled_run_ends_and_the_next_goes_on_from_it(demo):
    folder, (cancelled, done, _, _) = demo
    assert (cancelled["results"], cancelled["errors"], cancelled["layers"]) == (None, [], [])
    assert all(
        has_ended(int(pid)) for pid in folder.with_name("my socmap.pids").read_text().split()
    )
    statuses = dict(line.split()[:2] for line in done["log"] if line.startswith(STAGES))
    assert (statuses["grid"], statuses["report"]) == ("cached", "ran")


def test_a_rerun_replaces_its_layers_and_finds_no_edit(demo):
    _, (_, done, again, _) = demo
    assert again["layers"] == done["layers"]
    assert "Nothing has changed: every stage is cached." in again["log"]


def test_a_fault_is_shown_in_socmaps_words(demo):
    _, (_, done, _, failed) = demo
    assert failed["results"] is None
    assert "missing.csv does not exist. Check the path." in failed["errors"][0]
    assert failed["layers"] == done["layers"]


def test_a_saved_model_maps_the_layers_that_have_its_names(demo, tmp_path):
    folder, names = demo[0], ("dem", "land_use", "soil", "red", "nir")
    values = {"MODEL": folder / "out", "FOLDER": tmp_path / "job"}
    layers = [folder / f"{name}.tif" for name in names]
    failed, done = use_plugin(
        tmp_path,
        {"tool": "socmap:model", "values": values | {"LAYERS": layers[:2]}},
        {"tool": "socmap:model", "values": values | {"LAYERS": layers}},
    )
    assert "needs layers named dem, land_use, soil, red, nir" in failed["errors"][0]
    assert done["errors"] == []
    fitted, again = (read_raster(out / "out/cv0.tif") for out in (folder, tmp_path / "job"))
    np.testing.assert_array_equal(again[np.isfinite(fitted)], fitted[np.isfinite(fitted)])


def test_a_survey_is_mapped_as_qgis_shows_it(catchment, tmp_path):
    inputs, job = catchment.parent, tmp_path / "job"
    pits = f"{(inputs / 'profiles.csv').as_uri()}?xField=longitude&yField=latitude&crs=EPSG:4326"
    farms = f"{inputs / 'farms.geojson'}|subset=name IN ('Farm A', 'Farm C')"
    opened = [(pits, "pits", "delimitedtext"), (farms, "../farms", "ogr")]
    layers = ["../farms", inputs / "dem.tif", inputs / "land_use.tif"]
    values = {"SURVEY": ["pits"], "LAYERS": layers, "FOLDER": job}
    draft = values | {"SURVEY": [inputs / "surface.csv"], "DEPTHS": "0-5", "DRAFT_ONLY": True}
    drafted, done = use_plugin(
        tmp_path,
        {"tool": "socmap:map", "values": draft, "open_layers": opened},
        {"tool": "socmap:map", "values": values},
    )
    assert (drafted["errors"], len(drafted["layers"])) == ([], 2)
    assert any("# GUESS:" in line for line in drafted["log"])
    first = yaml.safe_load((job / "config.yaml").read_text())
    assert (job / first["samples"]["path"]).resolve() == inputs / "surface.csv"
    assert first["samples"]["depth"] == [0, 5]

    assert done["errors"] == []
    assert done["results"]["CONFIG"] == str(job / "config-2.yaml")
    totals = pd.read_csv(job / "out" / "totals.csv")
    assert set(totals.query("kind == 'zone'")["zone"]) == {"Farm A", "Farm C"}
    loaded = {layer["name"]: layer for layer in done["layers"]}
    assert loaded["Sites"]["features"] == pd.read_csv(inputs / "profiles.csv")["site"].nunique()
    assert {"pits", "../farms", "Soil organic carbon stock, 0-30 cm"} <= set(loaded)


def test_cancelling_ends_a_silent_program_and_its_children():
    code = (
        "import os, subprocess, sys; wait = 'import time; time.sleep(300)';"
        "print(os.getpid(), subprocess.Popen([sys.executable, '-c', wait]).pid); exec(wait)"
    )
    processes = []
    for line in output_of([sys.executable, "-c", code], lambda: bool(processes)):
        processes.extend(psutil.Process(int(pid)) for pid in line.split())
    psutil.wait_procs(processes, timeout=1)
    assert [has_ended(process.pid) for process in processes] == [True, True]


def test_the_program_is_found_or_the_setting_named(tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    monkeypatch.setenv("PATH", str(tmp_path))
    (tmp_path / "socmap.BAT").touch()
    for setting, fault in (("", "not found"), ("gone", "not a program"), ("~/socmap.BAT", "batch")):
        with pytest.raises(ProgramError, match=f"{fault}.*Providers > socmap"):
            find_program(setting)
    installed = tmp_path / ".local" / "bin" / "socmap"
    installed.parent.mkdir(parents=True)
    installed.touch()
    assert find_program("") == find_program(f'"{installed}"') == installed


def test_qgis_libraries_are_taken_off_the_path():
    path = os.pathsep.join(["/osgeo/bin", "/system", "/osgeo/apps/qgis/bin"])
    cleaned = environment({"OSGEO4W_ROOT": "/osgeo", "PATH": path, "NUMBA_CACHE_DIR": "kept"})
    assert (cleaned["PATH"], cleaned["NUMBA_CACHE_DIR"]) == ("/system", "kept")
