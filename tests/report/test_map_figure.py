import base64
import io
from xml.etree import ElementTree

import matplotlib
import numpy as np
import pandas as pd
import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from PIL import Image

from socmap.depth.lookup import Lookup
from socmap.depth.lookup_table import complete_table
from socmap.report.colours import class_colours
from socmap.report.figures.depth import depth_figure
from socmap.report.figures.drawing import Drawing, report_style
from socmap.report.figures.maps import MapFigure
from socmap.report.figures.scales import draw_scale
from socmap.report.run_view import Overview

FOOT = 0.3048


@pytest.fixture(autouse=True)
def in_the_reports_style():
    with report_style():
        yield


def overview(values, classes=None):
    """20,000 by 10,000 feet."""
    bounds = 0, 0, 20_000, 10_000
    return Overview(np.array(values, "float32"), bounds, (FOOT, FOOT), classes, "EPSG:2263")


def colour_at(drawn, x, y):
    canvas = FigureCanvasAgg(drawn.figure)
    canvas.draw()
    across, up = drawn.axes.transData.transform((x, y))
    return matplotlib.colors.to_hex(np.asarray(canvas.buffer_rgba())[-int(up), int(across)] / 255)


def test_the_scale_bar_has_the_length_it_says_on_a_grid_in_feet():
    drawn = MapFigure(overview([[1.0]]))
    bar = drawn.figure.artists[0]
    ends = (bar.get_transform() - drawn.axes.transData).transform(bar.get_xy())[:, 0]
    assert drawn.figure.texts[0].get_text() == "1 km"
    assert np.ptp(ends) * FOOT == pytest.approx(1000)
    box = drawn.axes.get_window_extent()
    assert box.width / box.height == pytest.approx(2)


def test_north_is_up_and_classes_have_their_legends_colours():
    classes = {3: "peat", 7: "forest", 9: "peat"}
    drawn, colours = MapFigure(overview([[3, 7], [np.nan, 9]], classes)), class_colours(classes)
    drawn.draw_classes(colours)
    found = [colour_at(drawn, x, y) for y in (7500, 2500) for x in (5000, 15_000)]
    assert found == [colours["peat"], colours["forest"], "#ffffff", colours["peat"]]


def printed(drawn, *words):
    """Each image with its box, and where each text is."""
    root = ElementTree.fromstring(Drawing(drawn.figure).for_print(*words))
    images = []
    for node in root.findall(".//{*}image"):
        content = base64.b64decode(node.get("{http://www.w3.org/1999/xlink}href").split(",")[1])
        box = [float(node.get(key)) for key in ("x", "y", "width", "height")]
        images.append((np.asarray(Image.open(io.BytesIO(content)).convert("RGB")), box))
    return images, [(node.text, node.attrib) for node in root.findall(".//{*}text")]


def test_in_print_coordinates_and_colours_are_where_the_cells_are():
    drawn = MapFigure(overview([[0, 12], [np.nan, 4]]))
    drawn.draw_values("viridis", (0, 10), "t/ha")
    [(cells, (left, top, width, height)), (bar, (start, _, length, _))], texts = printed(drawn, "")
    at = dict(texts)
    assert float(at["15,000"]["x"]) == pytest.approx(left + 0.75 * width, abs=0.01)
    upright = next(a for text, a in texts if text == "5,000" and "rotate(-90" in a["transform"])
    assert float(upright["y"]) == pytest.approx(top + height / 2, abs=0.01)
    assert any("EPSG:2263), US survey foot" in text for text in at)
    corners = cells[[0, 0, -1, -1], [0, -1, 0, -1]]
    expected = matplotlib.colormaps["viridis"]([0.0, 1.0, 0.0, 0.4], bytes=True)[:, :3]
    expected[2] = 255
    np.testing.assert_allclose(corners, expected, atol=2)
    under_four = bar[0, int((float(at["4"]["x"]) - start) / length * bar.shape[1])]
    np.testing.assert_allclose(under_four, corners[3], atol=2)


@pytest.mark.parametrize("count", [2, 300])
def test_in_print_classes_have_their_colours_and_names_stay_text(count):
    classes = {0: "<b>&土\x07", **{code: f"soil {code}" for code in range(1, count)}}
    drawn, colours = MapFigure(overview([[0, count - 1]], classes)), class_colours(classes)
    drawn.draw_classes(colours)
    [(cells, _)], texts = printed(drawn, "</svg>", colours)
    assert matplotlib.colors.to_hex(cells[0, -1] / 255) == colours[classes[count - 1]]
    assert ("<b>&土\ufffd" in dict(texts), "</svg>" in dict(texts)) == (True, False)


def test_a_charts_numbers_stand_at_their_values():
    axes = Figure(figsize=(4, 3)).add_axes((0.2, 0.3, 0.7, 0.5), xlim=(-1, 9), ylim=(130, 15))
    for side, along in enumerate("xy"):
        draw_scale(axes, along)
        assert len(axes.texts) >= 2
        for text in list(axes.texts):
            place = (text.get_transform() - axes.transData).transform(text.get_position())
            assert place[side] == pytest.approx(float(text.get_text()), abs=1e-9)
            text.remove()


@pytest.mark.parametrize("sites", [0, 40_000])
def test_twenty_maps_of_pure_noise_fit_in_seven_megabytes(sites):
    values = np.random.default_rng(0).random((800, 800))
    drawn = MapFigure(Overview(values, (0, 0, 1, 1), (1, 1), {}, "EPSG:32736"))
    drawn.draw_values("magma_r", (0, 1), "")
    drawn.draw_sites(pd.DataFrame(values.reshape(-1, 2)[:sites], columns=["x", "y"]))
    assert 20 * len(Drawing(drawn.figure).data_uri) < 7e6


def test_any_number_of_classes_have_colours_of_their_own():
    assert len(set(class_colours({code: str(code) for code in range(200)}).values())) == 200


def test_the_users_matplotlib_settings_change_nothing():
    def image():
        with report_style():
            drawn = MapFigure(overview([[1, 2]]))
            drawn.draw_values("viridis_r", (1, 2), "$x^$")
            drawn.draw_sites(pd.DataFrame({"x": [100], "y": [100]}))
            return Drawing(drawn.figure).data_uri

    with matplotlib.rc_context({"text.usetex": True, "image.origin": "lower"}):
        changed = image()
    assert changed == image()


def test_the_curve_for_any_class_is_drawn_over_every_profile_that_it_stands_for():
    sites = pd.DataFrame(
        {"site": list("abcde"), "land_use": [*["forest"] * 4, "rare"], "cv0": 20.0}
    )
    horizons = sites[["site"]].assign(top_m=0.0, bottom_m=0.3, soc_pct=1.0, cv_kg_m3=10.0)
    rows = {"land_use": ["*", "forest"], "soil": "*", "shape": "exponential", "k": [2.0, 3.0]}
    sites = sites.assign(soil=None, sampled_to_m=0.3, rock_m=np.nan)
    general, forest = depth_figure(horizons, sites, Lookup(complete_table(pd.DataFrame(rows)))).axes
    assert general.get_title("left") == "any class\nexponential, n = 5"
    assert [len(axes.collections[0].get_paths()) for axes in (general, forest)] == [5, 4]
