"""Figures of an error budget and of the change between surveys."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from socmap.arrays import FloatArray
from socmap.monitoring.budget import SOURCES

COLOURS = ("#e69f00", "#0072b2", "#009e73", "#cc79a7", "#999999")
MAX_GROUPS_DRAWN = 25


def budget_figure(layers: Mapping[str, list[dict[str, Any]]]) -> Figure:
    """For each layer, the stock's spread at each scale beside the shares of its variance."""
    heights = [1.2 + 0.4 * len(scales) for scales in layers.values()]
    figure = Figure(figsize=(11, 0.6 + sum(heights)), layout="constrained")
    grid = figure.subplots(
        len(layers), 2, squeeze=False, sharey="row", height_ratios=heights, width_ratios=[2, 3]
    )
    for (spread, split), (layer, scales) in zip(grid, layers.items(), strict=True):
        rows, table = np.arange(len(scales)), pd.DataFrame(scales)
        spread.barh(rows, table["cv_pct"], color="#cccccc", label="delta method")
        spread.plot(table["cv_pct_monte_carlo"], rows, "k|", markersize=14, label="Monte Carlo")
        observed = table["cv_pct_observed"].astype(float)
        spread.plot(observed, rows, "o", color="#d55e00", markersize=4, label="observed")
        spread.set_yticks(rows, [name[:30] for name in table["scale"]], parse_math=False)
        spread.set(xlabel="CV of the stock (%)", title=layer)
        spread.invert_yaxis()

        shares = 100 * pd.DataFrame(table["shares"].tolist())
        parts = shares[list(SOURCES)].assign(covariances=shares.filter(like="_x_").sum(axis=1))
        right = np.zeros(len(scales))
        for (name, part), colour in zip(parts.items(), COLOURS, strict=True):
            split.barh(rows, part, left=np.where(part < 0, 0, right), color=colour, label=name)
            right += part.clip(lower=0).to_numpy()
        split.axvline(0, color="black", linewidth=0.8)
        split.set_xlabel("Share of the variance (%); negative covariances offset the rest")
    entries = [axes.get_legend_handles_labels() for axes in grid[0]]
    handles, labels = (entries[0][part] + entries[1][part] for part in (0, 1))
    figure.legend(handles, labels, loc="outside lower center", ncols=8, frameon=False)
    return figure


def campaigns_figure(
    labels: Sequence[str], years: Sequence[float], series: Mapping[str, FloatArray], title: str
) -> Figure:
    """The change since the first campaign. A series has a row of change and margin for each."""
    figure = Figure(figsize=(7, 2.5), layout="constrained")
    axes = figure.subplots()
    axes.axhline(0, color="black", linewidth=0.6)
    for index, (name, rows) in enumerate(series.items()):
        shifted = np.add(years, 0.008 * index * np.ptp(years))
        style: dict[str, Any] = {
            "fmt": ("s-", "o--")[index],
            "color": COLOURS[1 - index],
            "markersize": 4,
        }
        axes.errorbar(shifted, rows[:, 0], rows[:, 1], label=name, capsize=2, linewidth=1, **style)
    axes.set_xticks(years, labels)
    axes.set_title(title)
    figure.legend(loc="outside right upper")
    return figure


def change_figure(changes: pd.DataFrame, unit: str, alpha: float) -> Figure:
    """Mean changes with their intervals, from the rows of change.csv; the largest groups only."""
    keys = ["grouping", "group"]
    sizes = changes.groupby(keys, sort=False)["n"].transform("max")
    groups = changes.loc[sizes.sort_values(ascending=False, kind="stable").index, keys]
    groups = groups.drop_duplicates().head(MAX_GROUPS_DRAWN).sort_index()
    drawn = changes.merge(groups.assign(row=range(len(groups))))
    layers = list(drawn.groupby("layer", sort=False))

    figure = Figure(figsize=(2.5 + 4 * len(layers), 2 + 0.4 * len(groups)), layout="constrained")
    panels = figure.subplots(1, len(layers), squeeze=False, sharey=True)[0]
    for axes, (layer, rows) in zip(panels, layers, strict=True):
        for index, (basis, part) in enumerate(rows.groupby("basis", sort=False)):
            change = part["mean_change"].astype(float)
            axes.errorbar(
                change,
                part["row"] - 0.12 + 0.24 * index,
                xerr=part["ci_upper"].astype(float) - change,
                fmt="os"[index],
                color=COLOURS[1 - index],
                label=str(basis).replace("_", " "),
            )
        axes.axvline(0, color="black", linewidth=0.8)
        axes.set(title=layer, xlabel=f"After − before ({unit}), {100 * (1 - alpha):g} % interval")
    names = [group if by == "all" else f"{by}: {group}"[:40] for by, group in groups.to_numpy()]
    panels[0].set_yticks(range(len(groups)), names, parse_math=False)
    panels[0].set_ylim(len(groups) - 0.5, -0.5)
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside lower center", ncols=2)
    return figure
