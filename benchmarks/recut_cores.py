"""Does `socmap change` find a change that is not there, and still find one that is?

python benchmarks/recut_cores.py CORES.csv [--trials 60] [--seed 0]

Each trial cuts 30 profiles twice, at random increments, with the soil of the second survey up to
10 % denser or looser. CORES.csv has real cores in thin slices: site, top and bottom in cm, carbon
in % and density. The pasture and the plough layer are synthetic. Stocks are in t C/ha at 0-30 cm,
on equivalent mass, with the defaults of `socmap change`.
"""

import argparse
from pathlib import Path

import numpy as np
import pandas as pd

from socmap.monitoring.accounting import LabError, shared_variances
from socmap.monitoring.change import Detection, estimate_change
from socmap.monitoring.layer_stocks import layer_stocks
from socmap.monitoring.resurvey import Resurvey
from socmap.soil.survey import Survey

SITES, GAIN_T_HA, MOST_COMPACTION = 30, 3, 0.1
CM = np.arange(0, 80.1, 0.5)
MIDDLE = (CM[1:] + CM[:-1]) / 2


def totals(soc_pct, density):
    """Depth in cm, and the t/ha of soil and of carbon above it."""
    mass = 100 * density * np.diff(CM)
    return CM, np.r_[0, mass.cumsum()], np.r_[0, (mass * soc_pct / 100).cumsum()]


def real_soil(path):
    table = pd.read_csv(path).set_axis(["site", "top", "bottom", "soc", "density"], axis=1)
    profiles = []
    for _, core in table.sort_values("top").groupby("site"):
        mass = 100 * core["density"] * (core["bottom"] - core["top"])
        sums = (np.r_[0, part.cumsum()] for part in (mass, mass * core["soc"] / 100))
        if core["bottom"].max() >= 65:
            profiles.append((np.r_[0, core["bottom"]], *sums))
    return lambda rng: [profiles[one] for one in rng.choice(len(profiles), SITES, replace=False)]


def steep_pasture(rng):
    fall_cm = rng.uniform(6, 15) * rng.lognormal(0, 0.15, SITES)
    return [
        totals(rich * (0.5 + 6 * np.exp(-MIDDLE / fall)), 1.45 - 0.5 * np.exp(-MIDDLE / 15))
        for rich, fall in zip(rng.lognormal(0, 0.2, SITES), fall_cm, strict=True)
    ]


def plough_layer(rng):
    ploughed_cm = rng.uniform(20, 35) + rng.normal(0, 2, SITES)
    subsoil = rng.uniform(0.3, 0.6)
    return [
        totals(
            rich * np.where(depth > MIDDLE, 1, subsoil * np.exp((depth - MIDDLE) / 50)),
            np.where(depth > MIDDLE, 1.3, 1.5),
        )
        for rich, depth in zip(1.8 * rng.lognormal(0, 0.2, SITES), ploughed_cm, strict=True)
    ]


def random_edges(count, rng):
    """In cm. `count` increments, of which the last lies below the layer unless it is alone."""
    if count == 1:
        return np.array([0, 30])
    inner = np.sort(rng.choice([5, 10, 15, 20, 25], count - 2, replace=False))
    return np.r_[0, inner, 30, rng.choice([40, 45, 50, 55])]


def survey(profiles, edges_cm, squeeze, gain_t_ha, noise, rng):
    """Samples labelled `edges_cm`, of soil whose top 30 cm is `squeeze` times as dense."""
    parts = []
    for site, ((cm, soil, carbon), factor) in enumerate(zip(profiles, squeeze, strict=True)):
        true_cm = edges_cm + (factor - 1) * np.minimum(edges_cm, 30)
        mass = np.diff(np.interp(true_cm, cm, soil))
        held = np.diff(np.interp(true_cm, cm, carbon) + gain_t_ha * np.minimum(true_cm / 10, 1))
        held = held * rng.normal(1, noise, len(held))
        top, bottom = edges_cm[:-1] / 100, edges_cm[1:] / 100
        per_m3 = 0.1 / (bottom - top)
        parts += zip(
            [site] * len(top), top, bottom, held * per_m3, mass * per_m3 / 1000, strict=True
        )
    columns = ["site", "top_m", "bottom_m", "cv_kg_m3", "bulk_density_g_cm3"]
    horizons = pd.DataFrame(parts, columns=columns).assign(
        stones_volume_fraction=0.0, bulk_density_estimated=False, bulk_density_sd_g_cm3=0.0
    )
    sites = pd.DataFrame({"site": range(len(profiles)), "rock_m": np.nan, "stratum": None})
    return Survey(horizons, horizons, sites, None, [], [], [], {})


def change(before, after):
    resurvey = Resurvey([before, after], paired=True)
    stocks = layer_stocks(resurvey, (0, 0.3)).times(10).by_basis["equivalent_mass"]
    period = resurvey.whole.among(stocks.counts)
    weights = {"project": period.weights(resurvey.sizes)}
    shared = shared_variances({"project": stocks}, weights, LabError())
    ends = stocks.values[period.before], stocks.values[period.after]
    return estimate_change(*ends, True, Detection(), shared)


def trial(soil, increments, noise, rng):
    profiles = soil(rng)
    if increments == "differ":
        first = random_edges(4, rng)
        second = np.delete(first, rng.integers(1, 4))
    else:
        first = second = random_edges(int(increments), rng)
    compaction = rng.uniform(-MOST_COMPACTION, MOST_COMPACTION)
    squeeze = 1 + compaction + rng.normal(0, 0.01, SITES)
    before = survey(profiles, first, np.ones(SITES), 0, noise, rng)
    nothing, gain = (
        change(before, survey(profiles, second, squeeze, added, noise, rng))
        for added in (0, GAIN_T_HA)
    )
    return {
        "bias": nothing["mean_change"],
        "rms": nothing["mean_change"] ** 2,
        "width": nothing["ci_upper"] - nothing["ci_lower"],
        "holds 0, %": 100 * (nothing["ci_lower"] <= 0 <= nothing["ci_upper"]),
        "gain": gain["mean_change"],
        "found, %": 100 * (gain["ci_lower"] > 0),
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cores", type=Path)
    parser.add_argument("--trials", type=int, default=60, help="For each soil and increments")
    parser.add_argument("--noise", type=float, default=0.02, help="A sample's relative error")
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    rng = np.random.default_rng(options.seed)
    soils = {"real": real_soil(options.cores), "pasture": steep_pasture, "plough": plough_layer}
    trials = pd.DataFrame(
        {"soil": name, "increments": increments, **trial(soil, increments, options.noise, rng)}
        for name, soil in soils.items()
        for increments in ("1", "2", "4", "differ")
        for _ in range(options.trials)
    )
    for keys in (["increments", "soil"], ["increments"], ["soil"], lambda _: "all"):
        means = trials.groupby(keys).mean(numeric_only=True)
        print(means.assign(rms=means["rms"] ** 0.5).round(2).to_string(), end="\n\n")


if __name__ == "__main__":
    main()
