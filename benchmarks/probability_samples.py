"""How often the intervals of a stratified sample hold the truth, and a large design's memory.

python benchmarks/probability_samples.py voorst FILE [--draws 2000]
python benchmarks/probability_samples.py assisted [--draws 1000] [--method random_forest]
python benchmarks/probability_samples.py memory [--side 10000] [--strata compact:20]

FILE is grdVoorst of Brus's R package sswr, as CSV.
"""

import argparse
import tempfile
from pathlib import Path

import geopandas
import numpy as np
import pandas as pd
import shapely
from measured_runs import measure
from simulated_catchments import make_catchment
from threadpoolctl import threadpool_limits

from socmap.monitoring.draw import CellLottery, allocate
from socmap.monitoring.stratified import model_assisted, stratified_mean
from socmap.spatial.folds import make_folds
from socmap.spatial.methods import make_interpolator
from socmap.spatial.settings import ModelSettings

SITES, FOLDS = 100, 5


def draw(stratum, seed):
    cells = np.bincount(stratum)
    lottery = CellLottery(allocate(SITES, cells.astype(float), cells), seed)
    lottery.enter(np.arange(len(stratum)), stratum, np.ones(len(stratum)))
    return lottery.drawn()["cell"].to_numpy()


def judged(estimate, truth):
    error = estimate.mean - truth
    return {
        "bias %": 100 * error / truth,
        "squared": (100 * error / truth) ** 2,
        "half-width %": 100 * estimate.margin() / truth,
        "covered %": 100 * (abs(error) <= estimate.margin()),
    }


def show(rows):
    table = pd.DataFrame(rows).groupby("estimator").mean()
    table["RMSE %"] = np.sqrt(table.pop("squared"))
    print(table.round(2).to_string())


def voorst(path, draws):
    cells = pd.read_csv(path)
    z, stratum = cells["z"].to_numpy(), pd.factorize(cells["stratum"])[0]
    samples = [draw(stratum, seed) for seed in range(draws)]
    found = [stratified_mean(z[one], stratum[one], np.bincount(stratum)) for one in samples]
    show([{"estimator": "design", **judged(one.estimate, z.mean())} for one in found])
    chance = (found[0].counts / np.bincount(stratum))[stratum]
    excess = np.bincount(np.concatenate(samples), minlength=len(z)) - draws * chance
    ratio = np.mean(excess**2 / (draws * chance * (1 - chance)))
    print(f"Variance of the times that a cell is drawn, over the binomial's: {ratio:.3f}")


def assisted(draws, method):
    """A new catchment for each draw. The good map has a sensor; the useless one shuffled cells."""
    rows, settings = [], ModelSettings(method, trees=30)
    for seed in range(draws):
        random = np.random.default_rng([17, seed])
        catchment = make_catchment(random)
        stock, cells = catchment.stock, catchment.cells
        stratum = np.digitize(
            cells.covariates["height"], np.quantile(cells.covariates["height"], [0.2, 0.5])
        )
        sites, areas = draw(stratum, seed), np.bincount(stratum)
        sensor = np.log(stock) + random.normal(0, 0.5 * np.log(stock).std(), len(stock))
        estimates = {"design": stratified_mean(stock[sites], stratum[sites], areas).estimate}
        for name, places in (
            ("assisted, good map", cells.with_covariate("sensor", sensor)),
            ("assisted, useless map", cells.take(random.permutation(len(stock)))),
        ):
            at, held_out = places.take(sites), np.empty(SITES)

            def fitted(rows, at=at, values=stock[sites]):
                return make_interpolator(settings, at.take(rows)).fit(at.take(rows), values[rows])

            fold = make_folds("random", at.x, at.y, places.x, places.y, FOLDS, seed).fold
            for number in range(FOLDS):
                held_out[fold == number] = fitted(fold != number).predict(at.take(fold == number))
            mean = fitted(slice(None)).predict(places).mean()
            estimates[name] = model_assisted(stock[sites], held_out, mean, stratum[sites], areas)
        rows += [{"estimator": n, **judged(one, stock.mean())} for n, one in estimates.items()]
    show(rows)


def memory(side, strata):
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        square = shapely.box(450_000, 5_000_000, 450_000 + 10 * side, 5_000_000 + 10 * side)
        geopandas.GeoSeries([square], crs="EPSG:32633").to_file(folder / "area.gpkg")
        (folder / "area.yaml").write_text("grid: {boundary: area.gpkg, resolution: 10}")
        flags = "--strata", strata, "--sites", 500, "--output", folder / "design"
        measured = measure("design", folder / "area.yaml", *flags)
        hectares = pd.read_csv(folder / "design/strata.csv")["area_ha"]
    print(f"{side**2:,} cells: {measured.peak_mb:.0f} MB at the peak")
    print(f"Strata of {hectares.min():,.0f} to {hectares.max():,.0f} ha")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=["voorst", "assisted", "memory"])
    parser.add_argument("file", nargs="?")
    parser.add_argument("--draws", type=int)
    parser.add_argument("--method", default="random_forest")
    parser.add_argument("--side", type=int, default=10_000)
    parser.add_argument("--strata", default="compact:20")
    arguments = parser.parse_args()
    threadpool_limits(1)
    if arguments.part == "voorst":
        voorst(arguments.file, arguments.draws or 2000)
    elif arguments.part == "assisted":
        assisted(arguments.draws or 1000, arguments.method)
    else:
        memory(arguments.side, arguments.strata)


if __name__ == "__main__":
    main()
