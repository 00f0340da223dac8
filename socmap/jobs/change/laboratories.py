"""A change of laboratory or method between campaigns, as far as the tables show it."""

from collections.abc import Sequence
from itertools import pairwise

from socmap.jobs.change.inputs import Side
from socmap.jobs.change.pairing import Comparison
from socmap.messages import some_of
from socmap.monitoring.accounting import LabError
from socmap.names import name_key
from socmap.notices import Notice, caution, serious

KINDS = ("laboratory", "method")


def names_in(side: Side, kind: str) -> list[str]:
    return sorted(set(side.records[kind].dropna()))


def _differ(one: Side, other: Side, kind: str) -> bool:
    first, second = ({name_key(name) for name in names_in(side, kind)} for side in (one, other))
    return bool(first and second and first != second)


def lab_error(comparisons: Sequence[Comparison], percent: float | None) -> LabError:
    """Controls are taken to have gone to the project's laboratory, unless the tables differ."""
    pairs = zip(comparisons[0].sides, comparisons[-1].sides, strict=True)
    is_shared = not any(_differ(*pair, kind) for pair in pairs for kind in KINDS)
    return LabError((percent or 0) / 100, is_shared)


def laboratory_warnings(sides: Sequence[Side], percent: float | None) -> list[Notice]:
    found = []
    for earlier, later in pairwise(sides):
        for kind in (kind for kind in KINDS if _differ(earlier, later, kind)):
            problem = (
                f"The {kind} changed from {some_of(names_in(earlier, kind))} in "
                f"{earlier.table.name} to {some_of(names_in(later, kind))} in {later.table.name}. "
                "A bias between them looks exactly like a change in the soil"
            )
            if percent is None:
                remedy = (
                    "Have stored samples analysed by both, correct with samples.soc_factor, and "
                    "give the error that remains as --lab-error."
                )
                found.append(serious(f"{kind}_changed", f"{problem}.", remedy))
            else:
                allowed = f"{problem}, and the errors allow {percent:g} % for it."
                found.append(caution(f"{kind}_changed", allowed, "Check that on stored samples."))
    return found
