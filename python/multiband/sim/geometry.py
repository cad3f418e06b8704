"""Paths from where the transmitter, the scatterers and an array stand."""

import numpy as np
from numpy.typing import ArrayLike

from ..core.arrays import SPEED_OF_LIGHT, Array
from ..core.errors import MultibandError


def geometric_paths(
    transmitter: ArrayLike,
    array: ArrayLike,
    scatterers: ArrayLike = (),
    *,
    axis: ArrayLike = (1, 0),
    reflection: ArrayLike = 0.5,
    line_of_sight: bool = True,
) -> list[tuple[float, complex, float]]:
    """(delay_s, gain, angle_deg) for the direct path and one bounce off each scatterer.

    Positions are in metres, as (x, y) or (x, y, z). `array` is its first element, and the others
    follow along `axis`, towards positive angles. A path's gain is its `reflection` coefficient,
    times the direct path's length over its own. The result suits the Channel Simulator.
    """
    (source,), (first,), (along,) = (_points(each, 1) for each in (transmitter, array, axis))
    bounces = _points(scatterers)
    try:
        gains = np.append(1, np.broadcast_to(np.asarray(reflection, complex), len(bounces)))
    except (TypeError, ValueError):
        raise MultibandError("reflection must be one number, or one for each scatterer") from None
    last = np.vstack([source, bounces])
    distance_m = np.linalg.norm(last - first, axis=1)
    if not (distance_m.all() and along.any()):
        raise MultibandError("the axis must have a length, and nothing may stand on the array")
    length_m = distance_m + np.linalg.norm(last - source, axis=1)
    sine = np.clip((last - first) @ along / (distance_m * np.linalg.norm(along)), -1, 1)
    columns = (
        length_m / SPEED_OF_LIGHT,
        gains * length_m[0] / length_m,
        np.degrees(np.arcsin(sine)),
    )
    return list(zip(*(column.tolist() for column in columns), strict=True))[not line_of_sight :]


def _points(given: ArrayLike, count: int | None = None) -> Array:
    try:
        points = np.array(given, float, ndmin=2)
    except (TypeError, ValueError):
        points = np.full((1, 1), np.nan)
    if not points.size and count is None:
        return np.zeros((0, 3))
    if (
        points.shape[1:] not in ((2,), (3,))
        or count not in (None, len(points))
        or not np.isfinite(points).all()
    ):
        raise MultibandError(f"a position must be (x, y) or (x, y, z) in metres, not {given!r}")
    return np.pad(points, ((0, 0), (0, 3 - points.shape[1])))
