"""Layers made into profiles without overlaps or small gaps, and their surface density Cv0."""

from collections import defaultdict

import numpy as np
import pandas as pd

from socmap.arrays import BoolArray, FloatArray, IntArray
from socmap.soil.replicates import ERRORS

MAX_GAP_M = 0.10
MAX_SURFACE_GAP_M = 0.02
MAX_OVERLAPPING_LAYERS = 100
_VALUES = ["cv_kg_m3", "soc_pct", "bulk_density_g_cm3", "stones_volume_fraction", *ERRORS]
_CV, _SOC, _DENSITY, _STONES = range(4)
_INDEPENDENT_ERRORS = slice(4, 7)
_PTF_ERRORS = slice(7, 9)
_TOLERANCE_M = 1e-6

NESTED = "a layer holds a thinner one, so the rest of it gets the carbon that is left over"
INCONSISTENT = (
    "a layer holds a thinner one that leaves it an implausible remainder, so the rest of it "
    "keeps its own value"
)
SUPERSEDED = "a layer is wholly covered by thinner ones, which are used in its place"
OVERLAP = "layers overlap, and the shared part takes their mean"
GAP = f"a gap of up to {MAX_GAP_M * 100:g} cm is interpolated"
SURFACE_GAP = f"the first layer starts within {MAX_SURFACE_GAP_M * 100:g} cm and is extended to 0"
MIN_SAMPLED_SHARE = 0.8
CV0_COLUMNS = (
    *("cv0", "cv0_sd", "cv0_sd_published", "cv0_sd_monte_carlo"),
    *("cv0_ptf_sd", "cv0_ptf_shared_sd"),
)


def overlapping_sites(layers: pd.DataFrame) -> pd.Series:
    """The number of layers of each site code that has overlaps. Layers are sorted by depth."""
    code = layers["code"]
    overlaps = (code == code.shift()) & (layers["top_m"] < layers["bottom_m"].shift())
    return code[code.isin(code[overlaps])].value_counts().sort_index()


def build_profiles(layers: pd.DataFrame) -> tuple[pd.DataFrame, dict[str, list[int]]]:
    """Horizons sorted by site code and depth, and the codes that each repair was applied to."""
    repairs: dict[str, list[int]] = defaultdict(list)
    tangled = layers["code"].isin(overlapping_sites(layers).index)
    horizons = _sorted([layers[~tangled], *_untangled(layers[tangled], repairs)])

    code, top, bottom = (horizons[name].to_numpy() for name in ("code", "top_m", "bottom_m"))
    first = np.r_[True, code[1:] != code[:-1]]
    late = first & (top > 0) & (top <= MAX_SURFACE_GAP_M)
    repairs[SURFACE_GAP] = list(code[late])
    gap_m = top - np.roll(bottom, 1)
    below = np.flatnonzero(~first & (gap_m > 0) & (gap_m <= MAX_GAP_M + _TOLERANCE_M))
    repairs[GAP] = list(code[below])

    # The straight line between the two neighbours' mid-depths, at the middle of the gap.
    middle, values = (top + bottom) / 2, horizons[_VALUES].to_numpy()
    above = below - 1
    share = ((bottom[above] + top[below]) / 2 - middle[above]) / (middle[below] - middle[above])
    filling = values[above] + share[:, None] * (values[below] - values[above])
    fillers = _frame(code[below], bottom[above], top[below], filling)
    return _sorted([horizons.assign(top_m=np.where(late, 0.0, top)), fillers]), dict(repairs)


def _sorted(frames: list[pd.DataFrame]) -> pd.DataFrame:
    return pd.concat(frames).sort_values(["code", "top_m"], ignore_index=True)


def _frame(code: IntArray, top: FloatArray, bottom: FloatArray, values: FloatArray) -> pd.DataFrame:
    columns = dict(zip(_VALUES, values.T, strict=True))
    return pd.DataFrame({"code": code, "top_m": top, "bottom_m": bottom, **columns})


def _untangled(layers: pd.DataFrame, repairs: dict[str, list[int]]) -> list[pd.DataFrame]:
    """Sites sampled at the same depths are solved together."""
    if layers.empty:
        return []
    codes, starts, counts = np.unique(layers["code"], return_index=True, return_counts=True)
    depths, values = layers[["top_m", "bottom_m"]].to_numpy(), layers[_VALUES].to_numpy()
    designs = defaultdict(list)
    for site, (start, count) in enumerate(zip(starts, counts, strict=True)):
        designs[depths[start : start + count].tobytes()].append(site)
    parts = []
    for sites in designs.values():
        rows = starts[sites, None] + np.arange(counts[sites[0]])
        top, bottom, sliced, applied = _slices(depths[rows[0]], values[rows])
        for repair, affected in applied:
            repairs[repair] += list(codes[sites][affected])
        parts.append(
            (
                np.repeat(codes[sites], len(top)),
                np.tile(top, len(sites)),
                np.tile(bottom, len(sites)),
                sliced.reshape(-1, len(_VALUES)),
            )
        )
    return [_frame(*map(np.concatenate, zip(*parts, strict=True)))]


def _slices(
    depths_m: FloatArray, values: FloatArray
) -> tuple[FloatArray, FloatArray, FloatArray, list[tuple[str, BoolArray]]]:
    """Cut at every boundary and fill the slices, thinnest layer first.

    `values` is sites × layers × quantities, and the result sites × slices × quantities.
    """
    top, bottom = depths_m.T
    edges = np.unique(depths_m)
    thickness = np.diff(edges)
    spans = (top[:, None] <= edges[:-1]) & (bottom[:, None] >= edges[1:])
    total, layers_in = (
        np.zeros((len(values), len(thickness), len(_VALUES))),
        np.zeros(len(edges) - 1),
    )
    everywhere, applied = np.ones(len(values), dtype=bool), []
    for layer in np.argsort(bottom - top, kind="stable"):
        holds = (top >= top[layer]) & (bottom <= bottom[layer])
        holds[layer] = False
        inner = spans[holds].any(axis=0)
        rest, own = spans[layer] & ~inner, values[:, layer]
        if not rest.any():
            applied.append((SUPERSEDED, everywhere))
            continue
        if inner.any():
            known = np.einsum("nsq,s->nq", total[:, inner], thickness[inner] / layers_in[inner])
            inner_m = thickness[inner].sum()
            own, balanced = _remainder(own, known / inner_m, inner_m / thickness[rest].sum())
            applied += [(NESTED, balanced), (INCONSISTENT, ~balanced)]
        total[:, rest] += own[:, None]
        layers_in[rest] += 1
    if (layers_in > 1).any():
        applied.append((OVERLAP, everywhere))
    used = layers_in > 0
    return edges[:-1][used], edges[1:][used], total[:, used] / layers_in[used, None], applied


def _remainder(outer: FloatArray, inner: FloatArray, ratio: float) -> tuple[FloatArray, BoolArray]:
    """What the rest of a layer must hold, given a part that is `ratio` times as thick as the rest.

    The subtraction magnifies any disagreement, so it is kept only where it gives between nothing
    and twice the larger of the two densities.
    """
    left = outer + ratio * (outer - inner)
    # Two equal stocks may leave a little less than nothing, by rounding.
    left[abs(left[:, _CV]) <= 1e-9 * outer[:, _CV], _CV] = 0
    balanced = (left[:, _CV] >= 0) & (left[:, _CV] <= 2 * np.maximum(outer, inner)[:, _CV])
    rest = outer.copy()
    rest[:, _CV] = left[:, _CV]
    for quantity, low, high in ((_DENSITY, 0.1, 2.2), (_STONES, 0, 0.95)):
        possible = (left[:, quantity] >= low) & (left[:, quantity] <= high)
        rest[possible, quantity] = left[possible, quantity]
    fine_earth = rest[:, _DENSITY] * np.maximum(1 - rest[:, _STONES], 1e-9)
    rest[:, _SOC] = rest[:, _CV] / (10 * fine_earth)
    errors = _INDEPENDENT_ERRORS
    rest[:, errors] = np.hypot((1 + ratio) * outer[:, errors], ratio * inner[:, errors])
    # A pedotransfer function errs the same way in both samples.
    rest[:, _PTF_ERRORS] = np.maximum(left[:, _PTF_ERRORS], 0)
    rest[:, -1] = rest[:, _PTF_ERRORS].min(axis=1)
    return np.where(balanced[:, None], rest, outer), balanced


def usual_top_layer(samples: pd.DataFrame) -> list[float]:
    """The depths that most sites start with, preferring layers from 0; a tie goes to the thinner.

    Where first horizons are irregular it is a round depth, which half of them reach and which few
    profiles end above. `samples` is sorted by site code and depth.
    """
    first = samples.drop_duplicates("code")
    if (first["top_m"] == 0).mean() > 0.25:
        first = first[first["top_m"] == 0]
    counts = first.groupby(["top_m", "bottom_m"]).size()
    top_m, bottom_m = map(float, counts.idxmax())  # type: ignore[arg-type]
    if top_m > 0 or counts.max() > len(first) / 2:
        return [top_m, bottom_m]
    if counts.max() < len(first) / 3:
        bottom_m = _round_down(first["bottom_m"].median())
    end_m = samples.groupby("code")["bottom_m"].max()
    if (end_m < MIN_SAMPLED_SHARE * bottom_m).sum() > max(2, len(end_m) / 4):
        bottom_m = _round_down(end_m.quantile(0.1))
    return [top_m, bottom_m]


def _round_down(depth_m: float) -> float:
    """To a multiple of 5 cm, unless that leaves nothing."""
    return float(np.floor(20 * depth_m + 1e-6) / 20 or round(depth_m, 4))


def surface_density(horizons: pd.DataFrame, top_m: float, bottom_m: float) -> pd.DataFrame:
    """Cv0 and its errors by site code, for sites with most of the layer sampled down to their end.

    Each is the mean over the horizons in the layer, weighted by thickness. Averaging the errors
    like that treats them as fully correlated, as they nearly are within one core.
    """
    inside_m = horizons["bottom_m"].clip(top_m, bottom_m) - horizons["top_m"].clip(top_m, bottom_m)
    sampled_m = inside_m.groupby(horizons["code"]).sum()
    weight = inside_m / horizons["code"].map(sampled_m)
    weighted = horizons[["cv_kg_m3", *ERRORS]].mul(weight, axis=0)
    means = weighted.groupby(horizons["code"]).sum().set_axis(CV0_COLUMNS, axis=1)
    soil_m = np.fmin(horizons.groupby("code")["bottom_m"].max(), bottom_m) - top_m
    return means[(sampled_m > 0) & (sampled_m >= MIN_SAMPLED_SHARE * soil_m - 1e-9)]
