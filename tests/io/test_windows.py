"""What only Windows needs, as far as it can be imitated."""

import os
import sys

import pytest

from socmap.engine.changeover import change_together
from socmap.io.files import read_json, write_json
from socmap.io.shell import quoted


def test_a_rename_that_a_scanner_refuses_is_tried_again(tmp_path, monkeypatch):
    refused = set()

    def scanned(source, target, replace=os.replace):
        if source not in refused:
            refused.add(source)
            raise PermissionError(13, "The file is being used by another process")
        replace(source, target)

    monkeypatch.setattr(os, "replace", scanned)
    write_json([1], tmp_path / "new.json")
    change_together([(tmp_path / "out.json", tmp_path / "new.json")], tmp_path)
    assert (read_json(tmp_path / "out.json"), len(refused)) == ([1], 2)


@pytest.mark.parametrize(
    ("variable", "expected"),
    [("PROMPT", '"it\'s $5"'), ("PSModulePath", "'it''s $5'"), ("MSYSTEM", "'it'\"'\"'s $5'")],
)
def test_words_are_quoted_for_the_shell_in_use(monkeypatch, variable, expected):
    with monkeypatch.context() as patch:
        patch.setattr(sys, "platform", "win32")
        patch.setattr(os, "environ", {variable: "set"})
        found = quoted("it's $5")
    assert found == expected
