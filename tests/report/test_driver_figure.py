from types import SimpleNamespace

import numpy as np

from socmap.engine.cells import CellReader
from socmap.report.figures.drivers import _as_numbered, response_figure


def test_a_class_is_drawn_under_its_own_name():
    """Models see neither the raster's codes nor their order."""
    classes = {1: "grassland", 2: "cropland", 5: "Forest", 7: "cropland"}
    reader = CellReader(None, {"use": SimpleNamespace(classes=classes)})
    numbers = reader._by_class_name("use", np.array([1.0, 7, 5]))
    response = {"kind": "categorical", "at": numbers.tolist(), "predicted": [30, 10, 50]}
    driver = {"layers": ["use"], "response": response}
    (axes,) = response_figure([driver], {"use": _as_numbered(classes.values())}, "kg/m³").axes
    assert [one.get_text() for one in axes.get_xticklabels()] == ["grassland", "cropland", "Forest"]
