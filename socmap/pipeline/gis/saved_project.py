"""Keeping a project that the user saved over socmap's."""

import itertools
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from socmap.engine.folder import holds_run
from socmap.exceptions import InputError
from socmap.io.files import patiently
from socmap.io.qgis.project import PROJECT, was_saved_by_qgis
from socmap.notices import Notice, note


def has_saved_project(folder: Path) -> bool:
    return was_saved_by_qgis(folder / PROJECT) and (
        holds_run(folder) or holds_run(folder, "export")
    )


@contextmanager
def saved_project_kept(folder: Path) -> Iterator[list[Notice]]:
    """Give it another name while a run publishes, and its own back if that fails.

    It stays beside the maps: in `edited/`, where other changed outputs go, it would not find them.
    """
    if not has_saved_project(folder):
        yield []
        return
    project, names = folder / PROJECT, (folder / f"saved-{n}.qgz" for n in itertools.count(1))
    kept = next(name for name in names if not (name.exists() or name.is_symlink()))
    try:
        patiently(project.rename, kept)
    except PermissionError as error:
        raise InputError(
            f"{project} cannot be replaced, so the earlier results are all as they were. Close it "
            "in QGIS and run again: finished work is kept."
        ) from error
    try:
        yield [
            note(
                "output_was_edited",
                f"{PROJECT} was saved in QGIS. That version is now {kept}. It shows the new maps "
                "with the earlier legends and units.",
                "Save your project under a name of your own.",
            )
        ]
    except BaseException:
        if not project.exists():
            patiently(kept.rename, project)
        raise
