"""Where a scene's obstacles are, by their distance from points."""

import numpy as np


def gaps(scene, *points):
    """Metres from each point to the nearest obstacle; 0 within one."""
    return [max(scene.world.distance(np.array([point], dtype=float))[0], 0.0) for point in points]
