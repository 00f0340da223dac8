"""Choices that socmap or `init` made, and that the table does not settle."""

import re

from pydantic import ValidationError

from socmap.exceptions import InputError
from socmap.io.survey.column_names import density_basis
from socmap.io.survey.examined import Examined
from socmap.io.survey.findings import Assumption, Findings, as_yaml
from socmap.io.survey.rivals import name_rivals, taking
from socmap.io.survey.rows import SampleRows
from socmap.io.survey.splits import name_carbon_splits, name_position_splits
from socmap.io.survey.units import density_of
from socmap.io.units import name_words
from socmap.notices import caution, note

_CORRECTED = re.compile(r"corr\w*|korr\w*|adj\w*|net|less")


def examine(read: SampleRows, findings: Findings) -> None:
    """Add to the findings all that could be read another way."""
    entry = Examined(read)
    _name_guesses(entry, findings)
    name_rivals(entry, findings)
    name_carbon_splits(entry, findings)
    name_position_splits(entry, findings)
    if (entry.rows["stones"] > 0).any():
        _name_stones_basis(entry, findings)
        if (entry.rows["bulk_density_g_cm3"] > 0).any():
            _name_density_basis(entry, findings)


def _name_guesses(entry: Examined, findings: Findings) -> None:
    source = entry.source
    for key, others in source.other_readings.items():
        section, _, name = key.rpartition(".")
        taken = getattr(getattr(source, section) if section else source, name)
        # The user has since chosen one of them.
        if taken in others:
            continue
        for other in others:
            try:
                source.with_keys({key: other})
            except ValidationError as error:
                raise InputError(
                    f"{source.path}: `other_readings` gives {other[:60]!r} for {key}, which cannot "
                    f"be ({error.errors()[0]['msg']}). Correct or delete it."
                ) from None
            notice = caution(
                "guess_unsettled",
                f"{entry.file}: {key} was guessed to be {as_yaml(taken)}, and may be {other}.",
                f"Check it, and delete {key} from `other_readings`.",
            )
            if section != "columns":
                # Other depths may leave the first stock as it is, and still move the deeper ones.
                findings.assume(Assumption(source, notice, key, taken, other, {}, name != "depth"))
            elif entry.columns.has(other):
                findings.assume(taking(entry, name, [entry.header(other)], notice))


def _name_stones_basis(entry: Examined, findings: Findings) -> None:
    column = entry.used["stones"][0]
    if entry.source.units.stones or entry.table.basis(column):
        return
    notice = caution(
        "stones_basis_assumed",
        f"{entry.file}: nothing says whether the stones of column {column} are by mass or by "
        "volume. They are taken by mass.",
        "Set `units.stones`.",
    )
    findings.assume(
        Assumption(entry.source, notice, "units.stones", "mass_fraction", "volume_fraction")
    )


def _name_density_basis(entry: Examined, findings: Findings) -> None:
    source, column = entry.source, entry.used["bulk_density"][0]
    named, taken = density_basis(column), density_of(entry.columns)
    said = f"{entry.file}: column {column} is taken as the density of the fine earth"
    others = {}
    if source.density_of and named and taken not in (named, "published"):
        others[named] = caution, f"{entry.file}: by its name, the density {column} is of {named}."
    elif not (source.density_of or named):
        is_corrected = any(map(_CORRECTED.fullmatch, name_words(column)))
        likelier, other = (note, caution) if is_corrected else (caution, note)
        others["whole_soil"] = likelier, f"{said}, but it may include the stones."
        twice = f"{said}. If it allows for the stones already, they come off twice."
        others["fine_earth_in_whole_volume"] = other, twice
    elif not source.density_of and named != "fine_earth":
        problem = f"{entry.file}: by its name, the density {column} is read as of {named}."
        others["fine_earth"] = note, problem
    for basis, (level, problem) in others.items():
        notice = level("density_basis_assumed", problem, "Set `density_of`.")
        findings.assume(Assumption(source, notice, "density_of", taken, basis))
