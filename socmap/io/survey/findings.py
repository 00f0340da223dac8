"""What was noticed, repaired and left out while reading a survey."""

import json
import re
from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from socmap.config.samples import SampleTable
from socmap.messages import counted, some_of
from socmap.notices import Notice, caution

_ADVICE = {"left out": "Correct them to have them used.", "repaired": "Check that this is right."}


def as_yaml(value: Any) -> str:
    """
    >>> as_yaml({"source": {"B": "percent"}}), as_yaml(("gravel", "cobbles"))
    ('{source: {B: percent}}', '[gravel, cobbles]')
    """
    if isinstance(value, Mapping):
        return "{" + ", ".join(f"{as_yaml(k)}: {as_yaml(v)}" for k, v in value.items()) + "}"
    if isinstance(value, list | tuple):
        return "[" + ", ".join(map(as_yaml, value)) + "]"
    text = "null" if value is None else str(value)
    return json.dumps(text, ensure_ascii=False) if re.search(r"^[%&*!]|[,:#{}\[\]]", text) else text


@dataclass(frozen=True)
class Assumption:
    """A reading that the table does not settle, and the key of `source` that gives another."""

    source: SampleTable
    notice: Notice
    """At the level that it has if the other reading matters."""
    key: str
    taken: Any
    other: Any
    also: Mapping[str, Any] = field(default_factory=dict)
    """Further keys that the other reading needs."""
    is_the_only_doubt: bool = True
    """Whether the warning is needless if both readings give the same stock."""

    @property
    def keys(self) -> dict[str, Any]:
        return {self.key: self.other, **self.also}

    @property
    def written(self) -> str:
        return " and ".join(f"`{key}: {as_yaml(value)}`" for key, value in self.keys.items())


@dataclass
class Findings:
    """Every case is listed in full; the warnings sum them up by reason."""

    notes: list[Notice] = field(default_factory=list)
    dropped: list[dict[str, Any]] = field(default_factory=list)
    repairs: list[dict[str, Any]] = field(default_factory=list)
    assumptions: list[Assumption] = field(default_factory=list)

    def copy(self) -> "Findings":
        return Findings([*self.notes], [*self.dropped], [*self.repairs], [*self.assumptions])

    def warn(self, notice: Notice) -> None:
        self.notes.append(notice)

    def assume(self, new: Assumption) -> None:
        """Warn of it, unless that other reading is named already."""
        for known in self.assumptions:
            if known.source is new.source and (known.key, known.other) == (new.key, new.other):
                return
        self.assumptions.append(new)
        self.warn(new.notice)

    def drop_rows(self, rows: pd.DataFrame, reason: str) -> None:
        self.dropped += _row_entries(rows, reason)

    def repair_rows(self, rows: pd.DataFrame, reason: str) -> None:
        self.repairs += _row_entries(rows, reason)

    def drop_sites(self, sites: Iterable[str], reason: str) -> None:
        self.dropped += [{"site": site, "reason": reason} for site in sorted(set(sites))]

    def repair_sites(self, sites: Iterable[str], reason: str) -> None:
        self.repairs += [{"site": site, "reason": reason} for site in sorted(set(sites))]

    def warnings(self) -> list[Notice]:
        summaries = [*_summed(self.dropped, "left out"), *_summed(self.repairs, "repaired")]
        return list(dict.fromkeys([*self.notes, *summaries]))


def _row_entries(rows: pd.DataFrame, reason: str) -> list[dict[str, Any]]:
    return [
        {"site": site, "reason": reason, "file": file, "row": int(row)}
        for site, file, row in zip(rows["site"], rows["file"], rows["row"], strict=True)
    ]


def _summed(entries: list[dict[str, Any]], verb: str) -> Iterable[Notice]:
    kind = verb.replace(" ", "_")
    groups = defaultdict(list)
    for entry in entries:
        groups[entry.get("file"), entry["reason"]].append(entry)
    for (file, reason), group in groups.items():
        if file is None:
            names = some_of(entry["site"] for entry in group)
            yield caution(
                f"sites_{kind}",
                f"{counted(len(group), 'site')} {verb}: {reason} ({names}).",
                _ADVICE[verb],
            )
        else:
            names = some_of(f"row {one['row']} of site {one['site'] or '?'}" for one in group)
            yield caution(
                f"rows_{kind}",
                f"{file}: {counted(len(group), 'row')} {verb}: {reason} ({names}).",
                _ADVICE[verb],
            )
