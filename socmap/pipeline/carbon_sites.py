"""Which of the sites on the map serve Cv0 and the stocks, and their folds."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from socmap.arrays import IntArray
from socmap.config import Config
from socmap.engine.workspace import Workspace
from socmap.mapping.sites import Sites
from socmap.pipeline.covariates.unsampled import unsampled_class_warnings
from socmap.pipeline.sites import PlacedSurvey, folds_of
from socmap.soil.target import Target


@dataclass(frozen=True)
class CarbonSites:
    useful: Sites
    """With Cv0, k or a known depth of soil."""
    fitted: Sites
    """With Cv0. The other fields are for these."""
    cv0: Target
    stocks: dict[str, Target]
    fold: IntArray

    @classmethod
    def of(cls, workspace: Workspace, config: Config, placed: PlacedSurvey) -> Self:
        """It also records them, and why the survey's other sites are left out."""
        results, measured = workspace.results, placed.measured
        is_useful = measured.sites[["cv0", "k", "rock_m"]].notna().any(axis=1).to_numpy()
        cv0, fitted = placed.measured_at(measured.surface_density(), "a surface sample")
        rows = fitted.table.index.to_numpy()
        stocks = {one.name: one.take(rows) for one in measured.stocks(config)}
        fitted = fitted.tested_near_the_map(
            *(np.isfinite(t.values) for t in (cv0, *stocks.values()))
        )
        folds = folds_of(workspace, fitted)
        placed.record(results, is_useful, "it has no sample of the surface layer", "for the maps")
        results.add_site_column("fold", fitted.names, folds.fold)
        results.sites["fold"] = results.sites["fold"].fillna(-1).astype(np.int64)
        results.summary["folds"] = folds.summary
        results.warnings += unsampled_class_warnings(workspace, placed.cells, fitted)
        useful = placed.sites.take(is_useful[placed.sites.table.index])
        return cls(useful, fitted, cv0, stocks, folds.fold)
