import pytest

from socmap.engine.folder import OutputFolder
from socmap.exceptions import InputError


def publish(folder, name, text, inputs=()):
    with OutputFolder(folder, "validate", inputs) as output:
        (output.scratch / "new").write_text(text)
        output.publish({name: output.scratch / "new"})


def test_an_earlier_output_that_is_now_an_input_is_not_replaced(tmp_path):
    publish(tmp_path, "sites.csv", "first")
    with pytest.raises(InputError, match="is an input"):
        publish(tmp_path, "sites.csv", "second", [tmp_path / "sites.csv"])
    assert (tmp_path / "sites.csv").read_text() == "first"


def test_sidecars_of_the_user_are_set_aside_and_not_removed(tmp_path):
    publish(tmp_path, "a.tif", "first")
    (tmp_path / "a.tif.ovr").write_text("pyramids")
    (tmp_path / "a.tif.aux.xml").write_text('<PAMDataset><MDI key="AUTHOR">Me</MDI></PAMDataset>')
    publish(tmp_path, "a.tif", "second")
    kept = sorted(path.name for path in (tmp_path / "edited").iterdir())
    assert kept == ["a.tif.aux.xml.1", "a.tif.ovr.1"]
