"""Replacing and removing several files, all or none.

On Windows, a file that QGIS or Excel has open can be neither replaced nor removed.
"""

import errno
import os
import shutil
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from socmap.exceptions import InputError
from socmap.io.files import partial_name, patiently


def change_together(steps: Sequence[tuple[Path, Path | None]], scratch: Path) -> None:
    """Move each new file onto its target, in order, or remove the target where there is none."""
    done: list[tuple[Path, Path | None]] = []
    try:
        for target, new in steps:
            earlier = _second_name(target, scratch) if target.is_file() else None
            _change(target, new)
            done.append((target, earlier))
    except BaseException as error:
        for changed, earlier in reversed(done):
            _restore(changed, earlier)
        if isinstance(error, OSError) and (
            isinstance(error, PermissionError) or error.errno in (errno.EBUSY, errno.ETXTBSY)
        ):
            raise InputError(
                f"{target} cannot be replaced, so the earlier results are all as they were. Close "
                "it in QGIS, Excel or whatever has it open, or make it writable, and run again: "
                "finished work is kept."
            ) from error
        raise
    finally:
        for folder in {target.parent for target, _ in steps}:
            with suppress(OSError):
                folder.rmdir()


def _second_name(file: Path, scratch: Path) -> Path:
    kept = partial_name(scratch / file.name)
    try:
        os.link(file, kept)
    except OSError:
        shutil.copy2(file, kept)
    return kept


def _change(target: Path, new: Path | None) -> None:
    if new is None:
        patiently(lambda: target.unlink(missing_ok=True))
    else:
        target.parent.mkdir(parents=True, exist_ok=True)
        patiently(new.replace, target)


def _restore(target: Path, earlier: Path | None) -> None:
    try:
        _change(target, earlier)
    except OSError:
        # A file that was opened meanwhile can often still be written to.
        if earlier is None:
            raise
        shutil.copy2(earlier, target)
