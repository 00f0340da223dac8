"""A model saved in format 1 must map in every later release. Never regenerate its files.

It was fitted to the synthetic survey of `format_1`, with the default methods and 20 trees.
"""

import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import yaml

import socmap

STORED = Path(__file__).parent
TOTAL_WHEN_SAVED_T = 970_031


def test_it_maps_without_its_survey(tmp_path):
    project = shutil.copytree(STORED / "format_1", tmp_path / "project")
    shutil.copytree(STORED / "model_1", project / "model")
    for table in project.glob("*.csv"):
        table.unlink()
    job = yaml.safe_load((project / "config.yaml").read_text())
    layers = {key: job[key] for key in ("dem", "grid", "land_use", "soil", "covariates")}
    (project / "again.yaml").write_text(yaml.safe_dump(layers | {"model": "model"}))

    result = socmap.run(project / "again.yaml", output=project / "again", until="totals")
    stored = pd.read_csv(project / "run" / "sites.csv")
    for column in ("cv0", "stock_0-100cm_measured"):
        np.testing.assert_allclose(result.sites[column], stored[column], rtol=1e-9)
    # A later release fits it again, perhaps by better methods.
    total = result.summary["totals"]["stock_0-100cm"]
    assert total["total_t"] == pytest.approx(TOTAL_WHEN_SAVED_T, rel=0.03)
