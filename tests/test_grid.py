"""Window arithmetic, checked against sets of cells."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from socmap.grid import Grid, Window, windows_around

positions, sizes = st.integers(-12, 12), st.integers(1, 14)
windows = st.builds(Window, positions, positions, sizes, sizes)
corners, cell_sizes = st.floats(-1e7, 1e7), st.floats(0.1, 1000)
grids = st.builds(
    Grid, st.just("EPSG:32736"), corners, corners, cell_sizes, cell_sizes, sizes, sizes
)


def cells(window):
    if window is None:
        return set()
    rows = range(window.row, window.row + window.height)
    return {(r, c) for r in rows for c in range(window.column, window.column + window.width)}


@given(windows, windows)
def test_an_overlap_is_the_cells_in_both(a, b):
    assert cells(a.overlap(b)) == cells(a) & cells(b)
    assert (a.overlap(b) is None) == cells(a).isdisjoint(cells(b))


@given(windows, st.integers(1, 20))
def test_parts_hold_each_cell_once(window, side):
    parts = list(window.split(side))
    assert sorted(cell for part in parts for cell in cells(part)) == sorted(cells(window))
    assert all(0 < min(part.shape) <= max(part.shape) <= side for part in parts)


@given(windows, st.integers(0, 3))
def test_a_halo_can_be_cut_off_again(window, halo):
    grown = window.grown(halo)
    assert grown.shape == (window.height + 2 * halo, window.width + 2 * halo)
    rows, columns = np.indices(grown.shape)[:, *window.within(grown).slices]
    assert set(zip(rows.ravel() + grown.row, columns.ravel() + grown.column, strict=True)) == cells(
        window
    )


@given(st.lists(st.tuples(st.integers(-1, 99), st.integers(0, 99))), st.integers(1, 40))
def test_scattered_cells_are_each_in_one_small_window(scattered, side):
    rows, columns = np.array(scattered, dtype=int).reshape(-1, 2).T
    groups = windows_around(rows, columns, side)
    assert sorted(i for group, _ in groups for i in group) == list(np.flatnonzero(rows >= 0))
    for group, window in groups:
        assert {scattered[i] for i in group} <= cells(window)
        assert max(window.shape) <= side


@given(grids, windows)
def test_a_part_of_a_grid_has_its_cells_in_the_same_places(grid, window):
    rows, columns = np.indices(window.shape).reshape(2, -1)
    found_rows, found_columns, inside = grid.locate(*grid.part(window).centres(rows, columns))
    assert set(zip(found_rows[inside], found_columns[inside], strict=True)) == cells(
        window.overlap(grid.whole)
    )
    assert (found_rows[~inside] == -1).all()


def test_points_that_are_nowhere_are_off_the_grid():
    grid = Grid("EPSG:32736", 0, 100, 10, 10, 10, 10)
    x, y = np.array([[np.nan, np.inf, 1e300, 100, 0], [50, 50, 50, 50, 100]])
    assert [part.tolist() for part in grid.locate(x, y)[:2]] == [[-1, -1, -1, -1, 0]] * 2


def test_cell_areas_do_not_depend_on_the_window():
    grid = Grid("EPSG:3857", 0, 8e6, 900, 900, 130, 70)
    whole = grid.cell_area_m2(grid.whole)
    for window in grid.whole.split(47):
        assert grid.cell_area_m2(window) == pytest.approx(whole[window.slices], rel=1e-12)
