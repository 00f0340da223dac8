"""Warnings as values. Programs tell them apart by `code`, never by their wording."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Literal, Self

Level = Literal["note", "caution", "serious"]
LEVELS: tuple[Level, ...] = ("serious", "caution", "note")
EFFECT_THAT_MATTERS = 0.02


@dataclass(frozen=True)
class Notice:
    """A `note` says what was done, a `caution` limits a result, and `serious` puts it in doubt.

    >>> str(caution("few_sites", "There are 12 sites.", "Add more.").about("Cv0"))
    'Cv0: There are 12 sites. Add more.'
    """

    level: Level
    code: str
    problem: str
    remedy: str
    effect: float | None = None
    """The share by which the first stock's mean would change under the other reading."""

    @property
    def weight(self) -> float:
        """The size of an effect that the user should hear of, else 0."""
        size = abs(self.effect or 0)
        return size if self.level != "note" and size > EFFECT_THAT_MATTERS else 0.0

    def __str__(self) -> str:
        return f"{self.problem} {self.remedy}".strip()

    def about(self, subject: str) -> Self:
        return replace(self, problem=f"{subject}: {self.problem}")

    def as_json(self) -> dict[str, Any]:
        """`text` is the whole warning as it is printed, and so ends with the remedy."""
        return {
            "code": self.code,
            "level": self.level,
            "text": str(self),
            "remedy": self.remedy,
            "effect": self.effect,
        }


note, caution, serious = (partial(Notice, level) for level in reversed(LEVELS))


def read_notices(records: Iterable[Mapping[str, Any]]) -> list[Notice]:
    """From what `Notice.as_json` gave."""
    levels = {str(level): level for level in LEVELS}
    return [
        Notice(
            levels[record["level"]],
            record["code"],
            record["text"].removesuffix(record["remedy"]).strip(),
            record["remedy"],
            record.get("effect"),
        )
        for record in records
    ]


def weightiest_first(notices: Iterable[Notice]) -> list[Notice]:
    """Those with an effect that matters, largest first, and then the others by level."""
    return sorted(dict.fromkeys(notices), key=lambda one: (-one.weight, LEVELS.index(one.level)))


def recorded(notices: Iterable[Notice]) -> dict[str, list]:
    """The keys `warnings` and `notices` of a JSON file."""
    distinct = list(dict.fromkeys(notices))
    return {"warnings": list(map(str, distinct)), "notices": [n.as_json() for n in distinct]}
