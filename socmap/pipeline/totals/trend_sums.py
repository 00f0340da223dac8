"""A second pass for the totals, over an even sample of each zone: the sums of the trends' terms."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from socmap.arrays import FloatArray
from socmap.engine.cells import CellReader
from socmap.engine.raster import Raster
from socmap.engine.workspace import Workspace
from socmap.grid import Window
from socmap.pipeline.maps import MappedTarget, known_ground
from socmap.pipeline.totals.zoning import Zoning
from socmap.uncertainty.totals.shared import SharedError, sum_trend, thinned
from socmap.uncertainty.totals.sums import KeyedSums, Membership, ZoneSums
from socmap.uncertainty.trend.model import Trend


@dataclass(frozen=True)
class _Layer:
    trends: Sequence[Trend]
    mean: Raster
    inside: Raster


def shared_errors(
    workspace: Workspace, zoning: Zoning, mapped: Mapping[str, MappedTarget], sums: ZoneSums
) -> dict[str, list[SharedError]]:
    """For each of each target's trends. The targets have the same cells, which `sums` counts."""
    layers = {
        name: _Layer(
            [trend for _, trend in one.model.trends], one.rasters["mean"], one.rasters["inside"]
        )
        for name, one in mapped.items()
        if one.model.trends
    }
    if not layers:
        return {}
    counts = sums.amounts()["cells"].reindex(zoning.table.index, fill_value=0).to_numpy()
    reader = known_ground(list(mapped.values())).cells
    chunks = zoning.grid.whole.split(workspace.chunk)
    parts = workspace.runner.each("Totals", partial(_sums, zoning, reader, layers, counts), chunks)
    return {
        name: [
            SharedError(trend, KeyedSums.joined([part[name][number] for part in parts if part]))
            for number, trend in enumerate(layer.trends)
        ]
        for name, layer in layers.items()
    }


def _sums(
    zoning: Zoning,
    reader: CellReader,
    layers: Mapping[str, _Layer],
    counts: FloatArray,
    window: Window,
) -> dict[str, list[KeyedSums]]:
    cells, memberships = zoning.members(window)
    sample = Membership.joined(
        [thinned(members, cells.row, cells.column, counts) for members in memberships]
    )
    if not len(sample.cell):
        return {}
    used, number = np.unique(sample.cell, return_inverse=True)
    members = Membership(sample.zone, number, sample.coverage * cells.area_m2[sample.cell])
    rows, columns = cells.row[used], cells.column[used]
    places, sums = reader.places_at(rows, columns), {}
    for name, layer in layers.items():
        mean, is_outside = layer.mean.at(rows, columns), layer.inside.at(rows, columns) == 0
        sums[name] = [sum_trend(one, places, mean, is_outside, members) for one in layer.trends]
    return sums
