import numpy as np
import pytest
import rasterio
from affine import Affine

from socmap.config.section import RasterSource
from socmap.exceptions import InputError
from socmap.io.files import require_file
from socmap.io.rasters.legends import read_legend
from socmap.io.rasters.read import open_raster
from socmap.io.rasters.stored_codes import with_fill_codes
from socmap.io.sampling.strata import read_strata


def raster(folder, values):
    layout = {"height": 1, "width": len(values), "count": 1, "dtype": "uint8", "nodata": 255}
    place = {"crs": "EPSG:32633", "transform": Affine(30, 0, 5e5, 0, -30, 5e6)}
    with rasterio.open(folder / "map.tif", "w", **layout, **place) as file:
        file.write(np.array([[values]], "uint8"))
    return open_raster(RasterSource(path=folder / "map.tif"))


@pytest.mark.parametrize(
    "text",
    [
        "id,nlcd,name\n1,41,forest\n2,82,crop",
        ",code,name\n0,41,forest\n1,82,crop",
        "code,name,patches\n41,forest,82\n82,crop,41\n82,crop,7",
    ],
)
def test_a_legend_s_codes_are_the_map_s(tmp_path, text):
    (tmp_path / "legend.csv").write_text(text)
    legend = read_legend(tmp_path / "legend.csv", raster(tmp_path, [41, 82]))
    assert legend == {"41": "forest", "82": "crop"}


def test_fill_codes_are_missing_only_far_from_the_values(tmp_path):
    assert with_fill_codes(raster(tmp_path, [5, 9, 70, 250, 254])).some_values().max() == 70
    assert with_fill_codes(raster(tmp_path, [5, 9, 230, 250, 254])).some_values().max() == 254


def test_a_folder_is_no_file(tmp_path):
    with pytest.raises(InputError, match=r"is a folder.*null"):
        require_file(tmp_path)


def test_strata_with_a_units_row_or_a_point_between_thousands(tmp_path):
    (tmp_path / "strata.csv").write_text("stratum;area_ha\n;ha\na;1730\nb;950")
    assert read_strata(tmp_path / "strata.csv")[0]["area_ha"].tolist() == [1730, 950]
    (tmp_path / "strata.csv").write_text("stratum;area_ha\na;1.730\nb;950")
    with pytest.raises(InputError, match=r"could be 1\.73 or 1730"):
        read_strata(tmp_path / "strata.csv")
