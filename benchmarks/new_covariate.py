"""How often `socmap compare` calls a new layer better, over synthetic surveys.

python benchmarks/new_covariate.py [--surveys 100] [--sites 100] [--trees 200]

Each survey is cross-validated by the default blend in the default folds: as it is, with each kind
of noise added as a covariate, and with the driver that it lacks. Every second survey is clustered.
"""

import argparse
from collections import Counter, defaultdict

import numpy as np

from socmap.mapping.interpolation import Interpolation
from socmap.mapping.validation import cross_validate
from socmap.messages import padded
from socmap.soil.target import Target
from socmap.spatial.folds import make_folds
from socmap.spatial.interpolator import Places
from socmap.spatial.settings import ModelSettings
from socmap.uncertainty.paired import paired_difference

SIDE_M = 10_000
# Shares of the variance of log carbon.
KNOWN, MISSING, FIELD, NUGGET = 0.3, 0.35, 0.2, 0.15


def field(random, xy, range_m):
    """A Gaussian field of variance 1, whose correlation falls to 0.6 at `range_m`."""
    waves = np.cos(xy @ random.normal(0, 1 / range_m, (2, 200)) + random.uniform(0, 2 * np.pi, 200))
    return waves.sum(axis=1) / 10


def verdicts(seed, sites, trees):
    random = np.random.default_rng(seed)
    xy = random.uniform(0, SIDE_M, (sites, 2))
    if seed % 2:
        xy = xy[np.arange(sites) % (sites // 5)] + random.normal(0, 250, (sites, 2))
    known = {f"known_{i}": field(random, xy, range_m) for i, range_m in enumerate((200, 600, 2000))}
    added = {
        "white noise": random.normal(size=sites),
        "smooth noise": field(random, xy, 1500),
        "the missing driver": field(random, xy, 300),
    }
    parts = (sum(known.values()) / 3**0.5, added["the missing driver"], field(random, xy, 1500))
    logs = np.sqrt([KNOWN, MISSING, FIELD, NUGGET]) @ [*parts, random.normal(size=sites)]
    carbon = 25 * np.exp(0.35 * logs)
    fold = make_folds("knndm", *xy.T, *random.uniform(0, SIDE_M, (2, 2000)), seed=seed).fold
    places = Places(*xy.T, {name: values.astype("float32") for name, values in known.items()})

    def errors(places):
        predictor = Interpolation(Target("carbon", carbon), places, ModelSettings(trees=trees))
        return cross_validate(predictor.hold_out, fold)["carbon"].predicted - carbon

    before = errors(places)
    return {
        name: paired_difference(before, errors(places.with_covariate("new", values)), *xy.T, fold)
        for name, values in added.items()
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    for name, default in (("surveys", 100), ("sites", 100), ("trees", 200)):
        parser.add_argument(f"--{name}", type=int, default=default)
    arguments = parser.parse_args()
    found = defaultdict(list)
    for seed in range(arguments.surveys):
        for name, difference in verdicts(seed, arguments.sites, arguments.trees).items():
            found[name, ("scattered", "clustered")[seed % 2]].append(difference)
    kinds = ("better", "cannot tell", "worse")
    rows = [["layer", "sites", *kinds, "change in RMSE"]]
    for key, differences in sorted(found.items()):
        counts = Counter(one.verdict for one in differences)
        change = np.mean([one.change / one.rmse_before for one in differences])
        rows.append([*key, *(str(counts[kind]) for kind in kinds), f"{change:+.1%}"])
    print("\n".join(padded(rows, labels=2)))


if __name__ == "__main__":
    main()
