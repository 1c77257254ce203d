"""The distance to the boundary of a region in the unit cube, from a test that says only yes or no."""

from collections.abc import Callable

import numpy as np

Region = Callable[[np.ndarray], np.ndarray]
"""From points, (count, parameters), to whether each lies in the region."""

# The distances at which a boundary is first looked for, along each axis and both ways.
_RUNGS = np.array([0, *4.0 ** np.arange(-9, -1), 0.125, 0.25, 0.375, 0.5, 0.75, 1])
# The spacing of the parallel lines that give a boundary's tilt, and the steepest tilt that they can follow.
_APART, _STEEPEST = 3e-4, 30
_RESOLUTION = 1e-8


def signed_distance(region: Region, points: np.ndarray, sections: int) -> tuple[np.ndarray, np.ndarray]:
    """How deep each point lies in the region (negative outside it), and the gradient of that.

    Both are those of the tangent plane at the nearest crossing along an axis, so they become exact as a
    point nears the boundary. A point that sees no crossing has a depth of 1 or -1, and no gradient.
    Each call of `region` cuts every bracket into `sections`.
    """
    count, size = points.shape
    directions = np.vstack([np.eye(size), -np.eye(size)])
    ladders = _along(region, points[:, None], directions[None], _RUNGS[None, None])
    inside = ladders[:, 0, 0]
    crossed = ladders != inside[:, None, None]
    rungs = np.where(crossed.any(axis=-1), crossed.argmax(axis=-1), len(_RUNGS))
    sign = np.where(inside, 1.0, -1.0)
    depth, gradient = sign.copy(), np.zeros((count, size))
    if not (seen := rungs.min(axis=1) < len(_RUNGS)).any():
        return depth, gradient

    # One line runs through the point. For each other axis, a parallel one is moved along that axis.
    start, direction, rung = points[seen], directions[rungs[seen].argmin(axis=1)], rungs[seen].min(axis=1)
    own = direction != 0
    shifts = np.where(own, 0.0, np.where(start < 0.5, _APART, -_APART))
    origins, slack = start[:, None] + shifts[..., None] * np.eye(size), _STEEPEST * np.abs(shifts)
    near, far = _RUNGS[rung - 1, None] - slack, _RUNGS[rung, None] + slack
    while (far - near).max() > _RESOLUTION:
        step = (far - near) / sections
        cuts = near[..., None] + step[..., None] * np.arange(1, sections)
        same = _along(region, origins, direction[:, None], cuts) == inside[seen, None, None]
        near = near + step * np.cumprod(same, axis=-1).sum(axis=-1)
        far = near + step
    reach = near[own]
    slopes = np.where(own, -direction, (near - reach[:, None]) / np.where(own, 1.0, shifts))
    scale = sign[seen] / np.linalg.norm(slopes, axis=1)
    depth[seen], gradient[seen] = scale * reach, scale[:, None] * slopes
    return depth, gradient


def _along(region: Region, origins: np.ndarray, directions: np.ndarray, distances: np.ndarray) -> np.ndarray:
    """The test at (points, lines, distances). A line stops at the face of the cube."""
    places = np.clip(origins[:, :, None] + directions[:, :, None] * distances[..., None], 0, 1)
    return region(places.reshape(-1, places.shape[-1])).reshape(places.shape[:-1])
