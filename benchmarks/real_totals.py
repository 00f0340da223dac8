"""Whether totals hold on real ground, and how sharply, beside three simple rivals.

python benchmarks/real_totals.py configs/cookfarm.yaml configs/edgeroi.yaml [--draws 6]
python benchmarks/real_totals.py configs/macedonia.yaml --sites 120 --bottom 30 --apart 5000

A survey's profiles are the whole population. Some are drawn, evenly or not, and the default job
maps the cells of the others. Their measured mean is the truth: of all, and of each farm, which is a
group of about eight neighbours. `--apart` first thins the profiles to one in each square of that
side, which gives Macedonia's mountains more of their share.
"""

import argparse
import tempfile
from pathlib import Path

import geopandas
import numpy as np
import pandas as pd
import shapely
from real_surveys import plain_rows, read_at, stocks_to
from scipy import stats
from scipy.spatial.distance import cdist
from sklearn.cluster import KMeans
from sklearn.decomposition import PCA

import socmap
from socmap.config import load_config
from socmap.pipeline.finished import FinishedRun

DESIGNS = ("random", "lowland", "side", "clusters")
SITES_IN_A_FARM = 8
FEWEST_IN_A_FARM = 3


def population(job, options, folder):
    """A profile to a cell, with its `stock`, `farm` and covariates; their rows; their system."""
    run = socmap.run(job, output=folder / "all", until="covariates")
    rows, grid = plain_rows(run), FinishedRun(run.folder).grid
    sites = run.sites[["site", "x", "y"]].sample(frac=1, random_state=0)
    sites["stock"] = sites["site"].map(stocks_to(rows, options.bottom))
    x, y = grid.centres(*grid.locate(sites["x"].to_numpy(), sites["y"].to_numpy())[:2])
    across, down = grid.cell_width / 2, grid.cell_height / 2
    sites["cell"] = shapely.box(x - across, y - down, x + across, y + down)
    sites = sites.dropna(subset="stock").drop_duplicates("cell")
    sites = sites[~(sites[["x", "y"]] // options.apart).duplicated()].reset_index(drop=True)

    names = [name for name, kind in run.summary["covariates"].items() if kind == "continuous"]
    covariates = pd.DataFrame({name: read_at(run, f"covariates/{name}", sites) for name in names})
    sites["height"] = covariates["elevation"]
    sites[["first", "second"]] = PCA(2).fit_transform(stats.zscore(covariates.to_numpy()))
    farms = KMeans(len(sites) // SITES_IN_A_FARM, n_init=1, random_state=0)
    sites["farm"] = farms.fit_predict(sites[["x", "y"]])
    return sites, rows, grid.crs


def draw(sites, design, count, random):
    """Which sites are surveyed."""
    xy = sites[["x", "y"]].to_numpy()
    if design == "clusters":
        centres = xy[random.choice(len(xy), 5, replace=False)]
        rank = cdist(centres, xy).argsort(axis=1).argsort(axis=1).min(axis=0)
        return np.isin(np.arange(len(xy)), np.argsort(rank, kind="stable")[:count])
    along = xy @ random.normal(size=2)
    allowed = {
        "random": np.ones(len(xy), bool),
        "lowland": sites["height"] <= sites["height"].quantile(0.6),
        "side": along <= np.median(along),
    }[design]
    chosen = random.choice(np.flatnonzero(allowed), count, replace=False)
    return np.isin(np.arange(len(xy)), chosen)


def linear_estimate(terms, correlation, drawn, values, weights):
    """The best linear unbiased 90 % limits of each zone's mean, and the restricted likelihood."""
    inverse, known = np.linalg.inv(correlation[np.ix_(drawn, drawn)]), terms[drawn]
    of_terms, degrees = np.linalg.inv(known.T @ inverse @ known), len(values) - terms.shape[1]
    coefficients = of_terms @ known.T @ inverse @ values
    residuals = values - known @ coefficients
    size = residuals @ inverse @ residuals / degrees
    with_sites = weights @ correlation[:, drawn]
    mean = weights @ terms @ coefficients + with_sites @ inverse @ residuals
    unexplained = weights @ terms - with_sites @ inverse @ known
    variance = np.diag(
        weights @ correlation @ weights.T
        - with_sites @ inverse @ with_sites.T
        + unexplained @ of_terms @ unexplained.T
    )
    half = stats.t.ppf(0.95, degrees) * np.sqrt(size * variance)
    volume = np.linalg.slogdet(inverse)[1] + np.linalg.slogdet(of_terms)[1]
    return np.column_stack([mean - half, mean + half]), volume - degrees * np.log(size)


def rivals(sites, drawn, weights):
    level, independent = np.ones((len(sites), 1)), np.eye(len(sites))
    trend = np.column_stack([level, stats.zscore(sites[["height", "first", "second"]])])
    given = drawn, sites["stock"].to_numpy()[drawn], weights
    apart = cdist(*[sites[["x", "y"]]] * 2)
    krigings = [
        linear_estimate(level, share * np.exp(-apart / reach) + (1 - share) * independent, *given)
        for reach in apart.max() / np.array([100, 30, 10, 3])
        for share in (0.2, 0.5, 0.8)
    ]
    return {
        "plain mean": linear_estimate(level, independent, *given)[0],
        "regression": linear_estimate(trend, independent, *given)[0],
        "block kriging": max(krigings, key=lambda fit: fit[1])[0],
    }


def trials(path, options, folder):
    job = load_config(path).model_dump(exclude_unset=True)
    job["stock"] = {"intervals": [[0, options.bottom]]}
    sites, rows, crs = population(job, options, folder)
    geopandas.GeoSeries(sites["cell"], crs=crs).to_file(folder / "cells.gpkg")
    job |= {
        "samples": {"path": folder / "drawn.csv", "crs": crs, "profile_end": "soil"},
        "grid": {"boundary": folder / "cells.gpkg"},
        "zones": {"path": folder / "zones.gpkg", "field": "name"},
    }
    for seed in range(options.first_seed, options.first_seed + options.draws):
        for design in options.designs:
            random = np.random.default_rng([seed, DESIGNS.index(design)])
            drawn = draw(sites, design, options.sites, random)
            rows[rows["site"].isin(sites["site"][drawn])].to_csv(folder / "drawn.csv", index=False)
            zones = {
                f"farm {farm}": ~drawn & (sites["farm"] == farm) for farm in set(sites["farm"])
            }
            zones = {name: own for name, own in zones.items() if own.sum() >= FEWEST_IN_A_FARM}
            zones = {"whole": ~drawn} | zones
            shapes = [shapely.union_all(sites["cell"][own]) for own in zones.values()]
            table = geopandas.GeoDataFrame({"name": list(zones)}, geometry=shapes, crs=crs)
            table.to_file(folder / "zones.gpkg")
            totals = socmap.run(job, output=folder / "out", until="totals", workers=1).totals
            ours = totals.set_index("zone").loc[list(zones), ["mean_q05", "mean_q95"]].to_numpy()

            weights = np.array([own / own.sum() for own in zones.values()])
            truth = weights @ sites["stock"].to_numpy()
            for method, limits in ({"socmap": ours} | rivals(sites, drawn, weights)).items():
                low, high = limits.T
                miss = np.maximum(low - truth, 0) + np.maximum(truth - high, 0)
                width, score = (high - low) / truth[0], (high - low + 20 * miss) / truth[0]
                for zone, own in (("whole", slice(1)), ("farms", slice(1, None))):
                    yield {
                        "zone": zone,
                        "survey": "random" if design == "random" else "uneven",
                        "method": method,
                        "holds": np.mean(miss[own] == 0),
                        "width": width[own].mean(),
                        "score": score[own].mean(),
                    }


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("configs", nargs="+", type=Path)
    parser.add_argument("--draws", type=int, default=6)
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--designs", nargs="+", choices=DESIGNS, default=DESIGNS)
    parser.add_argument("--sites", type=int, default=60)
    parser.add_argument("--bottom", type=int, default=100, help="of the layer, in cm")
    parser.add_argument("--apart", type=float, default=0.01)
    options, found = parser.parse_args(), []
    for path in options.configs:
        with tempfile.TemporaryDirectory() as folder:
            found += trials(path, options, Path(folder))
    groups = pd.DataFrame(found).groupby(["zone", "survey", "method"], sort=False)
    print((100 * groups.mean()).round(1).assign(runs=groups.size()).to_string())


if __name__ == "__main__":
    main()
