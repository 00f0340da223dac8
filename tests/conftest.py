from pathlib import Path
from urllib.parse import urlsplit

import pytest
from hypothesis import HealthCheck, settings

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    max_examples=60,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("seeded")

SHARED = Path(__file__).resolve().parents[2] / "shared"


@pytest.fixture(scope="session")
def shared():
    """The folder of real surveys, which is not part of the project."""
    if not (SHARED / "data").is_dir():
        pytest.skip("the real surveys are not beside the checkout")
    return SHARED


@pytest.fixture(scope="session")
def catchment(tmp_path_factory):
    """The configuration of a small synthetic catchment. Tests must not change its folder."""
    from socmap.demo.catchment import write_catchment

    return write_catchment(tmp_path_factory.mktemp("catchment"), cells=4900, sites=120)


@pytest.fixture(scope="session")
def finished_run(catchment, tmp_path_factory):
    """The `socmap.Result` of that catchment by the default method and route. Read only."""
    import socmap
    from socmap.config import load_config

    config = load_config(catchment, ["surface.trees=60", "validation.folds=4"])
    return socmap.run(config, output=tmp_path_factory.mktemp("run"))


@pytest.fixture(scope="session")
def farms_run(catchment, tmp_path_factory):
    """A quick run of that catchment, tiled by farms with awkward names and two fields each."""
    from tests.support.farms import run_with_farms

    return run_with_farms(catchment, tmp_path_factory.mktemp("farms"))


@pytest.fixture(autouse=True)
def only_loopback(monkeypatch):
    """A command from the manual that is run without a mirror fails before it connects."""
    from socmap.io.remote.downloads import Downloads

    def file(self, address, unguarded=Downloads.file):
        assert urlsplit(address).hostname == "127.0.0.1", f"a test asked for {address}"
        return unguarded(self, address)

    monkeypatch.setattr(Downloads, "file", file)
