"""What each assumption is worth: the measured mean stock, worked out under the other reading."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Literal

import numpy as np
import pandas as pd

from socmap.config.samples import SampleTable
from socmap.exceptions import InputError
from socmap.io.files import plain
from socmap.io.survey.findings import Assumption
from socmap.io.survey.tables import SurveyTables
from socmap.io.tables.joins import name_keys
from socmap.io.tables.table import Table
from socmap.names import name_key
from socmap.notices import EFFECT_THAT_MATTERS, Notice
from socmap.soil.stocks import measured_stock
from socmap.soil.survey import Survey

# An effect is a ratio on the same sites, so some thousands of them give it to well within a point.
_MOST_ROWS = 15_000
_MOST_PRICED = 24


@dataclass(frozen=True)
class Yardstick:
    """The stock whose mean an effect is a share of."""

    depth_cm: tuple[float, float] = (0.0, 30.0)
    method: Literal["horizons", "spline"] = "horizons"

    def mean(self, survey: Survey) -> float:
        top_m, bottom_m = (cm / 100 for cm in self.depth_cm)
        stocks = measured_stock(survey.horizons, survey.sites, top_m, bottom_m, self.method)
        return float(pd.Series(stocks).mean())

    def reached_by(self, *surveys: Survey) -> "Yardstick":
        """Itself, or if a survey has no such stock, the layer that most sites of each cover."""
        if all(np.isfinite(self.mean(survey)) for survey in surveys):
            return self
        reach_m = min(survey.sites["sampled_to_m"].quantile(0.5, "lower") for survey in surveys)
        return replace(self, depth_cm=(0, min(round(100 * reach_m, 2), self.depth_cm[1])))


def priced(
    survey: Survey,
    tables: SurveyTables,
    assumptions: Sequence[Assumption],
    yardstick: Yardstick,
    survey_from: Callable[[SurveyTables], Survey],
) -> Survey:
    """The survey with its `assumptions`, and with an effect in the warning of each."""
    if not assumptions:
        return survey
    some = _SomeSites(tables)

    def read(sources: Sequence[SampleTable]) -> Survey | None:
        try:
            return survey_from(tables.anew(sources, some.read))
        except InputError:
            return None

    taken = survey if some.are_all else read(tables.sources)
    records, notices = [], {one.notice: one.notice for one in assumptions}
    for one in sorted(assumptions, key=lambda one: one.notice.level == "note")[:_MOST_PRICED]:
        index = next(i for i, source in enumerate(tables.sources) if source is one.source)
        sources = [*tables.sources]
        sources[index] = one.source.with_keys(one.keys)
        other = read(sources)
        if taken is None:
            continue
        if other is None:
            # The values themselves rule the other reading out.
            if one.notice.level != "serious" and one.is_the_only_doubt:
                notices[one.notice] = replace(one.notice, level="note")
            continue
        used = yardstick.reached_by(taken, other)
        effect = _share(used.mean(other), used.mean(taken))
        notices[one.notice] = notice = _with_effect(one, effect, used)
        section = "samples" if len(sources) == 1 else f"samples.{index}"
        records.append(_record(one, notice, section, used))
    records.sort(key=lambda record: -abs(record["effect"] or 0))
    warnings = [notices.get(one, one) for one in dict.fromkeys([*survey.warnings, *notices])]
    return replace(survey, warnings=warnings, assumptions=records)


def _share(other: float, taken: float) -> float | None:
    return round(other / taken - 1, 6) if taken > 0 and np.isfinite(other) else None


def _with_effect(one: Assumption, effect: float | None, used: Yardstick) -> Notice:
    if effect is None:
        return one.notice
    size = "the same"
    if abs(effect) >= 0.0005:
        digits = 0 if abs(effect) >= 0.1 else 1
        size = f"{100 * abs(effect):,.{digits}f} % {'higher' if effect > 0 else 'lower'}"
    stock = "the measured mean stock at {:g}-{:g} cm".format(*used.depth_cm)
    reading = "the other reading" if f"`{one.key}: " in str(one.notice) else one.written
    problem = f"{one.notice.problem} With {reading}, {stock} would be {size}."
    is_harmless = abs(effect) <= EFFECT_THAT_MATTERS and one.is_the_only_doubt
    level = "note" if is_harmless else one.notice.level
    return replace(one.notice, level=level, problem=problem, effect=effect)


def _record(one: Assumption, notice: Notice, section: str, used: Yardstick) -> dict[str, Any]:
    record = {
        "taken": one.taken,
        "other": one.other,
        "key": f"{section}.{one.key}",
        "effect": notice.effect,
        "set": {f"{section}.{key}": value for key, value in one.keys.items()},
        "depth_cm": used.depth_cm,
        "code": notice.code,
        "level": notice.level,
        "why": one.notice.problem,
    }
    return dict(plain(record))


class _SomeSites:
    """Stands in for `read_table`, with the files already read, cut to a random share of sites."""

    def __init__(self, tables: SurveyTables) -> None:
        self._files = tables.files_read
        self._site_columns = {source.columns.site or "site" for source in tables.sources}
        self._cut: dict[Table, Table] = {}
        share = _MOST_ROWS / max(len(tables.rows), 1)
        names = tables.sites["site"]
        self.are_all = share >= 1 or not any(map(tables.has, self._site_columns))
        if not self.are_all:
            drawn = names[np.random.default_rng(0).random(len(names)) < share]
            self._kept = set(map(name_key, drawn))

    def read(self, path: Path, *, expected: Sequence[str] = (), sheet: str | None = None) -> Table:
        whole = self._files[path, sheet]
        if whole not in self._cut:
            self._cut[whole] = whole
            if not self.are_all and (site := next(filter(whole.has, self._site_columns), None)):
                codes, names = pd.factorize(whole.text(site).fillna(""))
                keys = pd.Index(name_keys(pd.Series(names)), dtype=object)
                self._cut[whole] = whole.select(keys.isin(self._kept)[codes])
        table = self._cut[whole]
        return replace(table, warnings=[], units=dict(table.units))
