"""The default maps against ranger, on measured stocks that neither has seen.

Each fold's sites are taken out of the survey's table, the whole job is run without them, and its
GeoTIFFs are read at those sites. ranger gets the same covariates, training sites and folds.

    python benchmarks/accuracy.py edgeroi.yaml cookfarm.yaml
"""

import argparse
import subprocess
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from real_surveys import read_at

import socmap
from socmap.config import load_config
from socmap.io.files import file_stem

COLUMNS = ["mean", "q05", "q95"]


def covariates_at_sites(result, config):
    table = {}
    for name, kind in result.summary["covariates"].items():
        values = read_at(result, f"covariates/{file_stem(name)}", result.sites)
        if kind == "circular":
            table[f"{name}_sin"] = np.sin(np.radians(values))
            table[f"{name}_cos"] = np.cos(np.radians(values))
        else:
            table[name] = values
    if config.land_use:
        table["land_use"] = result.sites["land_use"]
    return pd.DataFrame(table)


def by_ranger(result, config, layer, folder):
    measured = result.sites[f"{layer}_measured"].dropna()
    table = covariates_at_sites(result, config).assign(fold=result.sites["fold"], stock=measured)
    table.loc[measured.index].to_csv(folder / "in.csv", index=False)
    classes = [name for name, kind in result.summary["covariates"].items() if kind == "categorical"]
    script = Path(__file__).with_name("ranger_stocks.R")
    subprocess.run(["Rscript", script, folder / "in.csv", folder / "out.csv", *classes], check=True)
    return pd.read_csv(folder / "out.csv").set_index(measured.index).reindex(result.sites.index)


def by_reruns(result, config, layers, folder):
    [source] = config.samples
    table = pd.read_csv(source.path, dtype=str)
    site_column = source.columns.site
    found = {layer: pd.DataFrame(np.nan, result.sites.index, COLUMNS) for layer in layers}
    for _, withheld in result.sites.groupby("fold"):
        table[~table[site_column].isin(withheld["site"])].to_csv(folder / "rest.csv", index=False)
        rest = load_config(config, [f"samples.0.path={folder / 'rest.csv'}"])
        maps = socmap.run(rest, output=result.folder.with_name("fold"), until="errors")
        for layer in layers:
            for column, end in zip(COLUMNS, ("", "_q05", "_q95"), strict=True):
                found[layer].loc[withheld.index, column] = read_at(maps, layer + end, withheld)
    return found


def by_own_validation(result, layers):
    ends = ("", "_q05", "_q95")
    return {
        layer: result.sites[[f"{layer}_predicted{end}" for end in ends]].set_axis(COLUMNS, axis=1)
        for layer in layers
    }


def scores(measured, found):
    measured, (mean, low, high) = measured.dropna(), found[measured.notna()].to_numpy().T
    missed_by = np.maximum(low - measured, 0) + np.maximum(measured - high, 0)
    r2 = 1 - np.mean((mean - measured) ** 2) / measured.var(ddof=0)
    return r2, np.mean(missed_by == 0), np.mean(high - low + 20 * missed_by)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("configs", nargs="+", type=Path)
    parser.add_argument("--set", action="append", default=[], help="as for socmap run")
    parser.add_argument("--quick", action="store_true", help="use the run's own cross-validation")
    arguments = parser.parse_args()
    print("| Survey | Layer | n | R² | R², ranger | Coverage | Coverage, ranger ", end="")
    print("| Interval score | Interval score, ranger |\n|---|---|" + "--:|" * 7)
    for path in arguments.configs:
        with tempfile.TemporaryDirectory() as name:
            folder = Path(name)
            config = load_config(path, [*arguments.set, f"cache={folder}"])
            result = socmap.run(config, output=folder / "whole", until="errors")
            layers = result.summary["stock"]["layers"]
            found = (
                by_own_validation(result, layers)
                if arguments.quick
                else by_reruns(result, config, layers, folder)
            )
            for layer in layers:
                measured = result.sites[f"{layer}_measured"]
                ours = scores(measured, found[layer])
                peer = scores(measured, by_ranger(result, config, layer, folder))
                print(
                    f"| {path.stem} | {layer} | {measured.count()} | {ours[0]:.3f} | {peer[0]:.3f} "
                    f"| {ours[1]:.1%} | {peer[1]:.1%} | {ours[2]:.2f} | {peer[2]:.2f} |",
                    flush=True,
                )


if __name__ == "__main__":
    main()
