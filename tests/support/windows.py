"""What Windows does to a file that another program has open."""

import os
from functools import partial
from pathlib import Path


def hold_open(monkeypatch, held):
    """As Windows does: the file can be read, but not replaced, renamed or removed."""

    def refusing(act, *paths, **options):
        if held in map(Path, paths):
            raise PermissionError(13, "The file is being used by another process")
        return act(*paths, **options)

    monkeypatch.setattr("socmap.io.files.SCANNER_WAITS_S", (0,))
    for name in ("replace", "rename", "unlink"):
        monkeypatch.setattr(os, name, partial(refusing, getattr(os, name)))


def contents(folder):
    """Each visible file's bytes, and False for each folder."""
    paths = [path for path in folder.rglob("*") if ".socmap" not in path.parts]
    return {p.relative_to(folder).as_posix(): p.is_file() and p.read_bytes() for p in paths}
