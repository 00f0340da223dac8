"""Warnings about a whole map's total."""

from collections.abc import Iterator, Mapping
from typing import Any

from socmap.notices import Notice, caution, note, serious
from socmap.pipeline.maps import MappedTarget
from socmap.uncertainty.rock import LOSS_THAT_MATTERS


def total_cautions(one: MappedTarget, total: Mapping[str, Any]) -> Iterator[Notice]:
    """`total` is the layer's entry under `totals` in summary.json."""
    stock = one.target
    if one.model.if_rock:
        losses = one.model.if_rock.losses
        matters = total["total_if_rock_t"] < (1 - LOSS_THAT_MATTERS) * total["total_if_soil_t"]
        yield (serious if matters else note)(
            "profile_end_unknown",
            f"{losses.short:,} of {losses.profiles:,} profiles stop above "
            f"{100 * stock.interval_m[1]:g} cm at irregular depths, and nothing says why. "
            f"{stock.name} holds {total['total_if_soil_t']:,.0f} t if the soil goes on, and "
            f"{total['total_if_rock_t']:,.0f} t if they end on rock. Its map and total are midway, "
            "and its interval spans both.",
            "Set samples.profile_end to rock or to soil.",
        )
    if (measured := total.get("measured")) and not measured["agrees"]:
        yield caution(
            "map_unlike_sites",
            f"The map of {stock.name} averages {total['mean']:.3g} {total['unit']}, but its "
            f"{measured['n']:,} measured values {measured['mean']:.3g}, which is further apart "
            "than their errors explain. Either the sites are not typical of the area, or the map "
            "is off.",
            "Compare where the sites lie with the map, and sample the ground that they miss.",
        )
