"""The sites that move a whole map's total most."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from scipy.spatial import KDTree
from scipy.stats import median_abs_deviation

from socmap.notices import Notice, caution
from socmap.pipeline.maps import MappedTarget

_LISTED = 5
_SHARE_THAT_MATTERS = 0.01
_TIMES_THE_NEXT = 2
_WILD_SDS = 4


def influential_sites(one: MappedTarget, total: Mapping[str, Any]) -> list[dict[str, Any]]:
    """Largest first. `total` is the layer's entry under `totals` in summary.json.

    Without a site, the mean would change by about its weight times its held-out miss. A map that
    follows its nearest site weighs each by the ground around it, and a flat one weighs all alike.
    Real maps lie between, so the weight is the mean of the two.
    """
    model, values = one.model, one.target.values
    measured = np.isfinite(values)
    if not (model.area and model.area.map_sample and measured.any()):
        return []
    ground, count = model.area.map_sample, int(measured.sum())
    nearest = KDTree(model.sites.places.xy[measured]).query(ground.xy)[1]
    weight = (np.bincount(nearest, minlength=count) / len(ground) + 1 / count) / 2
    names, values = one.sites.names[measured].to_numpy(), one.unit.values(values[measured])
    predicted = one.unit.values(model.held_out.predicted[measured])
    effect = weight * (values - predicted)
    tested = np.flatnonzero(np.isfinite(effect))
    usual_miss = median_abs_deviation(values - predicted, scale="normal", nan_policy="omit")
    return [
        {
            "site": str(names[site]),
            "measured": float(values[site]),
            "predicted": float(predicted[site]),
            "effect_on_mean": float(effect[site]),
            "is_wild": bool(abs(values[site] - predicted[site]) > _WILD_SDS * usual_miss),
        }
        | ({"effect_t": _tonnes(effect[site], total)} if one.target.sums_to_tonnes else {})
        for site in tested[np.argsort(-np.abs(effect[tested]), kind="stable")[:_LISTED]]
    ]


def _tonnes(effect_on_mean: float, total: Mapping[str, Any]) -> float:
    return float(effect_on_mean * total["total_t"] / (total["mean"] or 1))


def dominant_site(
    name: str, sites: Sequence[Mapping[str, Any]], total: Mapping[str, Any]
) -> Iterator[Notice]:
    if len(sites) < 2:
        return
    first, effect = sites[0], sites[0]["effect_on_mean"]
    least = max(
        _SHARE_THAT_MATTERS * abs(total["mean"]), _TIMES_THE_NEXT * abs(sites[1]["effect_on_mean"])
    )
    if first["is_wild"] and abs(effect) > least:
        yield caution(
            "site_dominates",
            f"Site {first['site']} alone {'raises' if effect > 0 else 'lowers'} the mean of {name} "
            f"by about {abs(effect):.2g} {total['unit']}. It measures {first['measured']:.3g}, "
            f"where the other sites suggest {first['predicted']:.3g}.",
            "Check its rows. If it is a soil of its own, such as peat, give that soil a class.",
        )
