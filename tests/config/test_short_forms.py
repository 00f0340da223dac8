import pytest

from socmap.config import load_config
from socmap.exceptions import InputError


def test_standard_intervals_are_those_of_globalsoilmap():
    intervals = load_config({"stock": {"intervals": "standard"}}).stock.intervals
    assert intervals == ((0, 5), (5, 15), (15, 30), (30, 60), (60, 100), (100, 200))


@pytest.mark.parametrize("levels", [[], ["farm", "Farm"]])
def test_each_level_of_zones_is_named_once(levels):
    with pytest.raises(InputError, match="each only once"):
        load_config({"zones": {"path": "a.gpkg", "field": levels}})
