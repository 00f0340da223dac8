"""Where to put the names of points so that they hide no point and no other name."""

import numpy as np

from socmap.arrays import FloatArray

_DIRECTIONS = np.array([(1, 0), (-1, 0), (0, 1), (0, -1), (1, 1), (-1, 1), (1, -1), (-1, -1)])
_GAPS = (0.5, 4, 9, 15)


def label_offsets(
    named: FloatArray, points: FloatArray, size: FloatArray, radius: float, frame: FloatArray
) -> FloatArray:
    """From each of `named` to the middle of its label; NaN where there is no room.

    `points` are all the markers, `size` is a label's width and height, and `frame` has the lower
    and upper corner. All are in points.

    >>> pair = np.array([[50.0, 50], [58, 50]])
    >>> label_offsets(pair, pair, np.array([10, 4]), 2, np.array([[0, 0], [99, 99]])).tolist()
    [[-7.5, 0.0], [7.5, 0.0]]
    """
    options = np.concatenate([_DIRECTIONS * (size / 2 + radius + gap) for gap in _GAPS])
    offsets = np.full(named.shape, np.nan)
    for index, point in enumerate(named):
        middles = point + options
        on_a_point = (np.abs(middles[:, None] - points) < size / 2 + radius).all(axis=2)
        on_a_label = (np.abs(middles[:, None] - (named + offsets)) < size).all(axis=2)
        is_inside = ((middles - size / 2 >= frame[0]) & (middles + size / 2 <= frame[1])).all(
            axis=1
        )
        is_free = is_inside & ~on_a_point.any(axis=1) & ~on_a_label.any(axis=1)
        if is_free.any():
            offsets[index] = options[is_free.argmax()]
    return offsets
