"""Real QGIS, which lives in another Python and so in another process.

That is the system's, or the one in `QGIS_PYTHON`, which may be that of a conda environment.
"""

import json
import os
import subprocess
from functools import cache
from pathlib import Path

import pytest

_PYTHON = os.environ.get("QGIS_PYTHON", "/usr/bin/python3")
_DRIVER = Path(__file__).with_name("inside_qgis.py")


def _environment():
    """Nothing of the tests' own, and for conda what its activation would set."""
    plain = {"PATH": os.defpath, "LANG": "C.UTF-8", "QT_QPA_PLATFORM": "offscreen"}
    prefix = Path(_PYTHON).parents[1]
    if not (prefix / "conda-meta").is_dir():
        return plain
    folders = {"QGIS_PREFIX_PATH": "", "PYTHONPATH": "share/qgis/python"}
    folders |= {"QT_PLUGIN_PATH": "plugins", "PROJ_DATA": "share/proj", "GDAL_DATA": "share/gdal"}
    return plain | {name: str(prefix / folder) for name, folder in folders.items()}


@cache
def _has_qgis():
    if not Path(_PYTHON).exists():
        return False
    command = [_PYTHON, "-s", "-c", "import qgis.core"]
    return not subprocess.run(command, capture_output=True, env=_environment()).returncode


def in_qgis(home, action, **arguments):
    """What a function of inside_qgis.py returns. QGIS keeps its settings under `home`."""
    if not _has_qgis():
        pytest.skip("QGIS is not installed")
    own = dict.fromkeys(("HOME", "XDG_RUNTIME_DIR", "QGIS_CUSTOM_CONFIG_PATH"), str(home))
    done = subprocess.run(
        # As a script, it would find this module beside it and take that for QGIS's package.
        [_PYTHON, "-s", "-c", _DRIVER.read_text("utf-8"), action],
        cwd=home,
        input=json.dumps(arguments, default=str),
        env=_environment() | own,
        capture_output=True,
        text=True,
        timeout=600,
    )
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout.splitlines()[-1])
