"""The keys that stages may write to summary.json. docs/outputs.md says what each holds."""

from collections.abc import Mapping
from typing import Any, Literal, TypedDict

Described = dict[str, Any]
"""JSON data that follows the model which it describes."""
ByLayer = dict[str, dict[str, Any]]


class StageRecord(TypedDict):
    status: Literal["ran", "cached"]
    seconds: float


class StockRecord(TypedDict):
    route: str
    unit: str
    layers: list[str]
    slices: list[Described]
    comparison: ByLayer


class Summary(TypedDict, total=False):
    format: int
    run_key: str
    versions: dict[str, str]
    inputs: dict[str, str]
    config: Described
    stages: dict[str, StageRecord]
    survey: Described
    assumptions: list[Described]
    sites_crs: str | None
    sites: dict[str, int]
    model: Described
    covariate_classes: dict[str, list[str]]
    grid: Described
    covariates: Mapping[str, str]
    folds: Described
    depth: Described
    surface: Described
    stock: StockRecord
    properties: ByLayer
    statistics: ByLayer
    validation: ByLayer
    cross_validation: ByLayer
    independent: Described
    propagated_error: Described
    applicability: Described
    intervals: ByLayer
    totals: ByLayer
    design: Described
    scenarios: dict[str, Described]
    soilgrids: Described
    verdicts: Described
    credits: list[dict[str, Any]]
