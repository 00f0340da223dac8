"""Whether the proposed sites cut the error of the total more than as many random ones.

python benchmarks/next_sites.py [--catchments 120] [--new 20] [--method auto]

Each synthetic catchment is surveyed and mapped, then mapped again with the new sites measured.
"""

import argparse

import numpy as np
import pandas as pd
from simulated_catchments import (
    DESIGNS,
    ROW,
    TREES,
    choose_sites,
    make_catchment,
    survey_and_map,
)
from threadpoolctl import threadpool_limits

from socmap.spatial.methods import make_interpolator
from socmap.spatial.settings import ModelSettings

RANDOM_DRAWS = 2


def squared_errors(seed, design, count, method):
    """Of the total, relative to it."""
    random = np.random.default_rng([seed, DESIGNS.index(design)])
    catchment = make_catchment(random)
    cells, sites = catchment.cells, choose_sites(random, design)
    mapped = survey_and_map(catchment, sites, method, [0 * ROW])
    free = np.setdiff1d(np.arange(len(cells)), sites)
    xy = np.column_stack([cells.x, cells.y])
    proposal = mapped.error.propose(mapped.sums, 0, xy[free], count)

    def with_sites(new):
        used = np.append(sites, new)
        model = make_interpolator(ModelSettings(method, trees=TREES), cells)
        mean = model.fit(cells.take(used), catchment.stock[used]).predict(cells)
        return (mean.sum() / catchment.stock.sum() - 1) ** 2

    by_chance = [random.choice(free, count, replace=False) for _ in range(RANDOM_DRAWS)]
    return {
        "before": (mapped.mean.sum() / catchment.stock.sum() - 1) ** 2,
        "random": np.mean([with_sites(new) for new in by_chance]),
        "proposed": with_sites(free[proposal.chosen]),
        "remaining": proposal.remaining[-1],
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--catchments", type=int, default=120)
    parser.add_argument("--first-seed", type=int, default=1000)
    parser.add_argument("--new", type=int, default=20)
    parser.add_argument("--method", default="auto")
    options = parser.parse_args()
    seeds = range(options.first_seed, options.first_seed + options.catchments)
    print("| sites | before | random | proposed | foretold | proposed/random (90 % limits) |")
    print("|---" * 6 + "|")
    for design in ("clustered", "random"):
        runs = pd.DataFrame([squared_errors(s, design, options.new, options.method) for s in seeds])
        runs["foretold"] = runs["before"] * runs["remaining"]
        rmse = 100 * np.sqrt(runs[["before", "random", "proposed", "foretold"]].mean())
        draws = np.random.default_rng(0).integers(len(runs), size=(2000, len(runs)))
        proposed, by_chance = (
            runs[c].to_numpy()[draws].sum(axis=1) for c in ("proposed", "random")
        )
        low, high = np.quantile(np.sqrt(proposed / by_chance), [0.05, 0.95])
        ratio = f"{rmse['proposed'] / rmse['random']:.2f} ({low:.2f}–{high:.2f})"
        print(f"| {design} |", *(f"{value:.2f} % |" for value in rmse), ratio, "|", flush=True)


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
