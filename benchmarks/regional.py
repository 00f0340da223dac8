"""What a region's survey does for a catchment, what that costs, and a model on new ground.

python benchmarks/regional.py boxes configs/macedonia.yaml [--boxes 4]
python benchmarks/regional.py cost [--cells 10000000]
python benchmarks/regional.py transfer configs/edgeroi.yaml
"""

import argparse
import tempfile
from pathlib import Path

import geopandas
import numpy as np
import pandas as pd
import rasterio
import shapely
import shapely.affinity
from measured_runs import catchment, measure_run
from real_surveys import plain_rows, read_at, stocks_to

import socmap
from socmap.config import load_config
from socmap.pipeline.finished import FinishedRun

LAYER = "stock_0-30cm"
SITES_IN_A_BOX = (5, 20, 80)
WITHHELD = 20


def write_area(path, shape, crs):
    geopandas.GeoSeries([shape], crs=crs).to_file(path)
    return path


def rms(errors):
    return float(np.sqrt(np.nanmean(np.square(errors))))


def boxes(options, folder):
    """Each box keeps some of its sites, and 20 others test the maps. Errors are in kg/m²."""
    job = load_config(options.config).model_dump(exclude_unset=True)
    job |= {"stock": {"intervals": [[0, 30]]}, "surface": {"trees": 100}}
    whole = socmap.run(job, output=folder / "all", until="covariates")
    table, crs = plain_rows(whole), FinishedRun(whole.folder).grid.crs
    truth = stocks_to(table, 30).dropna()
    sites = whole.sites[whole.sites["site"].isin(truth.index)]

    random, cases, taken = np.random.default_rng(0), [], shapely.Polygon()
    for count in sorted(SITES_IN_A_BOX * options.boxes, reverse=True):
        while True:
            centre = sites[["x", "y"]].to_numpy()[random.integers(len(sites))]
            reach = np.abs(sites[["x", "y"]].to_numpy() - centre).max(axis=1)
            half = np.sort(reach)[count + WITHHELD - 1] * 1.0001
            box = shapely.box(*(centre - half), *(centre + half))
            if not box.intersects(taken):
                break
        taken = taken.union(box)
        cases.append((count, box, sites[reach <= half].sample(WITHHELD, random_state=0)))
    withheld = pd.concat(tested for *_, tested in cases)["site"]
    table[~table["site"].isin(withheld)].to_csv(folder / "kept.csv", index=False)
    job["samples"] = {"path": folder / "kept.csv", "crs": crs, "profile_end": "soil"}
    national = socmap.run(job, output=folder / "all", until="stock")

    rows = []
    for count, box, tested in cases:
        grid = {"boundary": write_area(folder / "box.gpkg", box, crs)}
        row = {"sites": count, "truth": truth[tested["site"]].to_numpy()}
        row["national"] = read_at(national, LAYER, tested)
        for name, keys in (("regional", grid), ("inside", grid | {"sites_within": 0})):
            try:
                run = socmap.run(job | {"grid": keys}, output=folder / name, until="stock")
                row[name] = read_at(run, LAYER, tested)
            except socmap.InputError:
                row[name] = np.nan
        rows.append(pd.DataFrame(row))
    print("| Sites in the box | Regional less national | Error, regional | Error, inside alone |")
    for count, own in pd.concat(rows).groupby("sites"):
        both = own.dropna() if own["inside"].notna().any() else own
        errors = [rms(both[name] - both["truth"]) for name in ("regional", "inside")]
        figures = [rms(own["regional"] - own["national"]), *errors]
        print(f"| {count} |", " | ".join(f"{one:.2f}" for one in figures), f"| ({len(both)} tests)")


def cost(options, folder):
    """A synthetic region with 2,000 sites, and the hundredth of it that lies in its middle."""
    config = catchment(folder / "region", options.cells, sites=2000)
    with rasterio.open(config.with_name("dem.tif")) as dem:
        box = shapely.affinity.scale(shapely.box(*dem.bounds), 0.1, 0.1)
        boundary = write_area(folder / "box.gpkg", box, dem.crs)
    for name, settings in (("catchment", [f"grid.boundary={boundary}"]), ("region", [])):
        run = measure_run(config, folder / f"{name}-out", settings)
        print(f"{name}: {run.seconds:.0f} s, {run.cpu_s:.0f} s of CPU, {run.peak_mb:.0f} MB")
        print(run.stages, flush=True)


def transfer(options, folder):
    """A model of the east's sites alone maps the west, whose sites test it."""
    job = load_config(options.config).model_dump(exclude_unset=True)
    whole = socmap.run(job, output=folder / "all", until="stock")
    grid, middle = FinishedRun(whole.folder).grid, whole.sites["x"].median()
    west, south, east, north = grid.bounds
    halves = {"east": (middle, south, east, north), "west": (west, south, middle, north)}
    area = {
        name: {"boundary": write_area(folder / f"{name}.gpkg", shapely.box(*own), grid.crs)}
        for name, own in halves.items()
    }
    eastern = job | {"grid": area["east"] | {"sites_within": 0}}
    model = socmap.run(eastern, output=folder / "east", until="totals").folder / "model"
    layers = {key: value for key, value in job.items() if key != "samples"}
    western = layers | {"model": model, "grid": area["west"]}
    run = socmap.run(western, output=folder / "west", until="totals")
    for layer in run.summary["stock"]["layers"]:
        sites = whole.sites[whole.sites["x"] < middle].dropna(subset=f"{layer}_measured")
        low, high = (read_at(run, f"{layer}_{end}", sites) for end in ("q05", "q95"))
        measured, mapped = sites[f"{layer}_measured"].to_numpy(), np.isfinite(low)
        holds = np.mean(((low <= measured) & (measured <= high))[mapped])
        print(
            f"{layer}: {holds:.0%} of {mapped.sum()} held, in a width of "
            f"{np.nanmean(high - low):.1f} about a mean of {measured.mean():.1f}"
        )


def main():
    parts = {part.__name__: part for part in (boxes, cost, transfer)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=parts)
    parser.add_argument("config", type=Path, nargs="?")
    parser.add_argument("--boxes", type=int, default=4)
    parser.add_argument("--cells", type=int, default=10_000_000)
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        parts[options.part](options, Path(folder))


if __name__ == "__main__":
    main()
