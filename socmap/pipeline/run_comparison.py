"""Was it worth it? Two runs' held-out errors, compared site by site."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from socmap.io.files import sha256
from socmap.io.tables.read import read_table
from socmap.io.units import FACTORS
from socmap.messages import counted
from socmap.uncertainty.paired import LEAST_PLACES, PairedDifference, Verdict, paired_difference

_COVARIATE_KEYS = ("covariates", "dem", "land_use", "soil")
_OTHER_MODEL_KEYS = ("samples", "surface", "depth", "seed", "validation")
# Other folds are as hard if their test sites are this nearly as far from training sites.
_SAME_DISTANCE = 0.1


@dataclass(frozen=True)
class RunScores:
    """What a finished run predicted at sites that it had not seen."""

    summary: Mapping[str, Any]
    layers: Mapping[str, pd.DataFrame]
    """x, y, fold, observed and predicted, by site."""

    @classmethod
    def read(cls, folder: Path, summary: Mapping[str, Any]) -> Self:
        """With no layers, if the run scored none or its sites.csv is not as it was written."""
        path, scored = folder / "sites.csv", summary.get("validation", {})
        written = summary.get("outputs", {}).get(path.name)
        if not (scored and path.is_file() and sha256(path) == written):
            return cls(summary, {})
        table, layers = read_table(path, expected=["site"]), {}

        def column(*names: str) -> np.ndarray:
            name = next(filter(table.has, names), None)
            return table.numbers(name) if name else np.zeros(len(table))

        for layer in (name for name in scored if table.has(f"{name}_predicted")):
            frame = pd.DataFrame(
                {
                    "x": column("x"),
                    "y": column("y"),
                    "fold": np.nan_to_num(column(f"{layer}_fold", "fold")),
                    "observed": column(f"{layer}_measured", layer),
                    "predicted": column(f"{layer}_predicted"),
                },
                index=pd.Index(table.text("site")),
            )
            layers[layer] = frame.dropna(subset=["observed", "predicted"]).fillna(0)
        return cls(summary, layers)

    def unit(self, layer: str) -> str:
        unit = self.summary.get("maps", {}).get(layer, {}).get("unit", "")
        is_stock = layer in self.summary.get("stock", {}).get("layers", ())
        return str(self.summary["stock"]["unit"] if is_stock else unit)


@dataclass(frozen=True)
class ScoreChange:
    layer: str
    unit: str
    difference: PairedDifference | None
    obstacle: str = ""
    """Why no verdict can be given, whatever the errors."""
    same_folds: bool = True

    @property
    def verdict(self) -> Verdict:
        return "cannot tell" if self.obstacle or not self.difference else self.difference.verdict

    def __str__(self) -> str:
        if not (found := self.difference) or self.obstacle:
            return f"{self.layer}: cannot tell, because {self.obstacle}."
        digits = int(np.clip(2 - np.floor(np.log10(found.rmse_before or 1)), 0, 8))
        before, after = (f"{rmse:.{digits}f}" for rmse in (found.rmse_before, found.rmse_after))
        change, lower, upper = (
            f"{v:+z.{digits}f}" for v in (found.change, found.lower, found.upper)
        )
        return (
            f"{self.layer}: {self.verdict}. Held-out RMSE went from {before} to "
            f"{f'{after} {self.unit}'.strip()}, by {change} (95 % interval {lower} to {upper}), at "
            f"{counted(found.sites, 'site')}{'' if self.same_folds else ' in other folds'}."
        )

    def as_row(self) -> dict[str, Any]:
        keys = ("sites", "rmse_before", "rmse_after", "change", "lower", "upper")
        numbers = {key: getattr(self.difference, key, None) for key in keys}
        return {"layer": self.layer, "unit": self.unit, **numbers, "verdict": self.verdict}


def compare_scores(before: RunScores, after: RunScores) -> list[ScoreChange]:
    """For each layer that both scored, in the unit of `before`."""
    return [_change(layer, before, after) for layer in before.layers if layer in after.layers]


def _change(layer: str, before: RunScores, after: RunScores) -> ScoreChange:
    unit, per = before.unit(layer), FACTORS["stock"]
    factor = per.get(after.unit(layer), 1) / per.get(unit, 1)
    one, other = before.layers[layer].align(after.layers[layer], "inner", axis=0)
    same = np.isclose(one["observed"], factor * other["observed"], rtol=1e-5, atol=0)
    if same.sum() < max(LEAST_PLACES, len(one) / 2):
        few = f"fewer than {LEAST_PLACES} sites are held out in both runs"
        return ScoreChange(
            layer, unit, None, few if len(one) < LEAST_PLACES else "the measured values differ"
        )
    one, other = one[same], other[same]
    observed = one["observed"].to_numpy()
    errors = (
        one["predicted"].to_numpy() - observed,
        factor * other["predicted"].to_numpy() - observed,
    )
    x, y = one[["x", "y"]].to_numpy().T
    if not (np.ptp(x) or np.ptp(y)):
        x = np.arange(len(x), dtype=float)
    found = paired_difference(*errors, x, y, one["fold"].to_numpy())
    pairs = len(set(zip(one["fold"], other["fold"], strict=True)))
    same_folds = pairs == one["fold"].nunique() == other["fold"].nunique()
    obstacle = f"the sites lie at fewer than {LEAST_PLACES} places" * bool(np.isnan(found.lower))
    if not (same_folds or _are_as_hard(np.column_stack([x, y]), one["fold"], other["fold"])):
        obstacle = "the runs hold the sites out in different ways"
    return ScoreChange(layer, unit, found, obstacle, same_folds)


def _are_as_hard(xy: np.ndarray, *folds: pd.Series) -> bool:
    if folds[0].nunique() != folds[1].nunique() or folds[0].nunique() < 2:
        return False
    reach = [
        sum(KDTree(xy[fold != one]).query(xy[fold == one])[0].sum() for one in fold.unique())
        for fold in folds
    ]
    return bool(abs(reach[1] - reach[0]) <= _SAME_DISTANCE * reach[0])


def since_previous_run(previous: RunScores, folder: Path, summary: Mapping[str, Any]) -> list[str]:
    """The lines to print after a rerun; none unless its covariates changed."""
    if not previous.layers or _covariates(previous.summary) == _covariates(summary):
        return []
    found = compare_scores(previous, RunScores.read(folder, summary))
    before, after = previous.summary["config"], summary["config"]
    also = [key for key in _OTHER_MODEL_KEYS if before.get(key) != after.get(key)]
    changed = "The covariates changed" + (f", and so did {', '.join(also)}" if also else "")
    heading = f"{changed}. Against this folder's previous run:"
    return [heading, *(f"  {gain}" for gain in found)] if found else []


def _covariates(summary: Mapping[str, Any]) -> tuple[Any, ...]:
    """Their content where the run wrote it, and otherwise their settings."""
    files = {n: one for n, one in summary["outputs"].items() if n.startswith("covariates/")}
    columns = (summary["config"].get("covariates") or {}).get("columns")
    return (files, columns) if files else tuple(map(summary["config"].get, _COVARIATE_KEYS))
