"""Rasters of the depth function's coefficients, from a lookup and the class maps."""

from collections import Counter
from functools import partial
from typing import Any

import numpy as np

from socmap.depth.lookup import Lookup
from socmap.depth.lookup_table import ANY
from socmap.depth.presets import PRESETS
from socmap.engine.cache import Draft, Entry
from socmap.engine.cells import Cells
from socmap.engine.chunks import TALLY
from socmap.engine.workspace import Workspace
from socmap.exceptions import InputError
from socmap.io.rasters.cog import Band
from socmap.mapping.ground import Classes, Ground
from socmap.notices import Notice, caution, note
from socmap.pipeline.ground import GroundReader, map_ground

PARAMETERS = {
    "k": Band("Exponential decline of carbon density with depth, k", "1/m"),
    "b": Band("Linear decline of carbon density in the plough layer, b", "1/m"),
}
_K_PRIME = Band("Exponential decline that gives the same 0-100 cm stock, k prime", "1/m")
_MOST_LISTED = 12


def _coefficients(lookup: Lookup, ground: Ground, _: Cells) -> dict[str, Any]:
    assert ground.classes is not None
    rows = ground.rows(lookup.row_for)
    k = lookup.parameter("k") if lookup.has_wiese_k else lookup.k_prime()
    b = np.where(lookup.table["shape"] == "tilled", lookup.parameter("b"), np.nan)
    tally = dict(zip(*np.unique(ground.classes.pairs, return_counts=True), strict=True))
    return {"k": k[rows], "b": b[rows], TALLY: tally}


def map_parameters(
    workspace: Workspace, ground: GroundReader, lookup: Lookup, name: str | None
) -> Entry:
    """Rasters `k` and `b`, and notices. `name` is that of a lookup that was read."""
    reader = GroundReader(ground.cells.only(()), ground.class_maps)
    classes = Classes.of({}, reader.legends, 0)

    def build(draft: Draft) -> None:
        bands = PARAMETERS if lookup.has_wiese_k else PARAMETERS | {"k": _K_PRIME}
        tally = map_ground(workspace, draft, reader, bands, partial(_coefficients, lookup))
        cells = Counter({int(pair): int(count) for pair, count in sorted(tally.items())})
        rows = {pair: lookup.row_for(*classes.spellings(pair)) for pair in cells}
        if lacking := [pair for pair in cells if rows[pair] < 0]:
            advice = (
                "Name the map's codes under `classes`" if classes.legends else "Give `land_use`"
            )
            raise InputError(
                f"The lookup {name} has no row for {_listed(lacking, cells, classes)}. "
                f"{advice}, or add rows; a row with * for both classes takes all the rest."
            )
        draft.save_notices(_fallbacks(lookup, name, rows, cells, classes))

    return workspace.cache.entry("parameters", [reader, lookup, name], build)


def _fallbacks(
    lookup: Lookup, name: str | None, rows: dict[int, int], cells: Counter[int], classes: Classes
) -> list[Notice]:
    table, warnings = lookup.table, []
    general = ((table["land_use"] == ANY) & (table["soil"] == ANY)).to_numpy()
    falling_back = [pair for pair, row in rows.items() if general[row]]
    # A fitted lookup has said which classes it chose to pool.
    if name and falling_back and not general.all():
        warnings.append(
            note(
                "lookup_general_row",
                f"The lookup's general row is used for {_listed(falling_back, cells, classes)}.",
                "Add rows for those classes.",
            )
        )
    if name and name not in PRESETS:
        return warnings + lookup.unused_rows_warning(np.array(list(rows.values())), "cell")
    used = table.iloc[sorted(set(rows.values()))]
    warnings += [
        caution(
            "lookup_rows_unused",
            f"None of the lookup's rows for a particular {kind} applies anywhere on the map.",
            f"Check that `{kind}` is given and that its `classes` have the lookup's names.",
        )
        for kind in ("land_use", "soil")
        if name and (table[kind] != ANY).any() and (used[kind] == ANY).all()
    ]
    return warnings


def _listed(pairs: list[int], cells: Counter[int], classes: Classes) -> str:
    share = sum(cells[pair] for pair in pairs) / cells.total()
    largest = sorted(pairs, key=lambda pair: -cells[pair])[:_MOST_LISTED]
    labels = "; ".join(classes.label(pair) or "cells of no known class" for pair in largest)
    more = f"; and {len(pairs) - len(largest)} more" if len(pairs) > len(largest) else ""
    return f"{share:.1%} of the map: {labels}{more}"
