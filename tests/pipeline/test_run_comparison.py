import shutil

import numpy as np
import pandas as pd
import pytest

from socmap.pipeline.run_comparison import RunScores, compare_scores, since_previous_run
from tests.support import quick_run, socmap_command

STOCK = "stock_0-100cm"
DRIVER = "covariates.rasters.driver=truth/cv0.tif"
BARE = ("covariates.bands=", "soil=", "errors.intervals=false", "validation.folds=5")


@pytest.fixture(scope="module")
def runs(catchment, tmp_path_factory):
    """A synthetic catchment without the driver of its carbon, and with it, in another unit."""
    folder = tmp_path_factory.mktemp("gains")
    driver = (DRIVER, "stock.unit=t/ha")
    return [
        quick_run(catchment, folder / name, *BARE, *more, until="stock")
        for name, more in (("without", ()), ("with", driver))
    ]


def held_out(run):
    return RunScores.read(run.folder, run.summary)


def test_compare_says_better_or_worse_with_the_runs_own_scores(runs, tmp_path):
    outcome = socmap_command("compare", runs[0].folder, runs[1].folder, "--output", tmp_path)
    assert "cv0: better. Held-out RMSE went from" in outcome.stdout
    row = pd.read_csv(tmp_path / "paired.csv").set_index("layer").loc[STOCK]
    before, after = (run.summary["validation"][STOCK] for run in runs)
    assert (row.sites, row.unit) == (before["n"], "kg/m2")
    assert row.change == pytest.approx(after["rmse"] / 10 - before["rmse"])
    assert compare_scores(held_out(runs[1]), held_out(runs[0]))[0].verdict == "worse"


@pytest.mark.parametrize(
    ("column", "change", "said"),
    [
        ("observed", lambda frame: 1.1 * frame["observed"], "cannot tell, because the measured"),
        (
            "fold",
            lambda frame: pd.qcut(frame["x"], 5, labels=False),
            "cannot tell, because the runs",
        ),
        ("fold", lambda frame: np.random.default_rng(0).permutation(frame["fold"]), "other folds"),
    ],
)
def test_unlike_validations_are_not_passed_off_as_a_gain(runs, column, change, said):
    before, after = map(held_out, runs)
    after.layers["cv0"][column] = change(after.layers["cv0"])
    assert said in str(compare_scores(before, after)[0])


def test_a_rerun_with_a_new_covariate_prints_the_verdict(runs, catchment, tmp_path, capsys):
    shutil.copytree(runs[0].folder, tmp_path / "run")
    quick_run(catchment, tmp_path / "run", *BARE, DRIVER, until="surface", progress=True)
    assert "cv0: better." in capsys.readouterr().err


def test_only_changed_covariates_and_unedited_sites_give_a_line(runs, tmp_path):
    without, with_driver = runs
    lines = since_previous_run(held_out(without), with_driver.folder, with_driver.summary)
    assert lines[0] == "The covariates changed. Against this folder's previous run:"
    assert since_previous_run(held_out(without), without.folder, without.summary) == []
    shutil.copy(with_driver.folder / "sites.csv", tmp_path)
    assert RunScores.read(tmp_path, without.summary).layers == {}
