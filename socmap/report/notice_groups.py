"""A run's warnings as the report orders them. Both functions are filters of its templates."""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from typing import Any

from socmap.notices import LEVELS, Notice, read_notices, weightiest_first

Records = Iterable[Mapping[str, Any]]


def weighty(records: Records) -> list[Notice]:
    """The assumptions whose effect matters, largest first."""
    return [notice for notice in weightiest_first(read_notices(records)) if notice.weight]


def by_level_and_kind(records: Records) -> dict[str, list[tuple[Notice, list[Notice]]]]:
    """For each level, the first warning of each code with the others. No serious one is folded."""
    kinds: dict[tuple[str, str], list[Notice]] = defaultdict(list)
    for notice in weightiest_first(read_notices(records)):
        kinds[notice.level, str(notice) if notice.level == "serious" else notice.code].append(
            notice
        )
    levels: dict[str, list[tuple[Notice, list[Notice]]]] = {level: [] for level in LEVELS}
    for (level, _), (first, *others) in kinds.items():
        levels[level].append((first, others))
    return {level: groups for level, groups in levels.items() if groups}
