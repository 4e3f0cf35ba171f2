"""Region growing and the inscribed ellipsoid, beside Drake's `Iris` and `MaximumVolumeInscribedEllipsoid`.

Both sides get the same turned boxes, workspace and seeds, no margin, and must keep the seed in the region. Drake runs
twice: by default it also stops on a small absolute gain, which is early in dense scenes; `converged` stops it by our
rule. Drake's solver measures both sides' regions. Times are processor time, without building the obstacles.
Without Drake (the `benchmark` extra), only our figures are printed.
"""

from __future__ import annotations

import argparse
import importlib.util
import time
from collections.abc import Callable
from functools import partial
from typing import Any, TypeVar

import numpy as np

from boundplanner_ros._support.arrays import Floats
from boundplanner_ros.geometry.ellipsoid import inscribed_ellipsoid
from boundplanner_ros.geometry.pose import Pose
from boundplanner_ros.geometry.sets import MIN_GROWTH, FreeSpace
from boundplanner_ros.geometry.shapes import Box, Convex
from boundplanner_ros.geometry.world import Solid, World

Result = TypeVar("Result")
WORKSPACE = np.array([[-1.0, -1.0, -1.0], [1.0, 1.0, 1.0]])
FILLED = 0.08
"""The share of the workspace that the boxes fill, whatever their number."""


def random_boxes(rng: np.random.Generator, count: int) -> list[Convex]:
    """Boxes in any pose in the workspace."""
    side = (FILLED * np.prod(WORKSPACE[1] - WORKSPACE[0]) / count) ** (1 / 3)
    poses = [Pose.from_rpy(rng.uniform(*WORKSPACE), rng.uniform(-np.pi, np.pi, 3)) for _ in range(count)]
    return [Convex(Box(side * rng.uniform(0.5, 1.5, 3)), pose) for pose in poses]


def timed(function: Callable[[], Result]) -> tuple[Result, float]:
    """The result and the milliseconds that it took."""
    began = time.process_time()
    result = function()
    return result, 1e3 * (time.process_time() - began)


def drake_figures(boxes: list[Convex], seed: Floats, our_faces: Floats) -> dict[str, float]:
    """Drake's times, the volume of its region's ellipsoid, and that of the ellipsoid in our region."""
    from pydrake.geometry.optimization import HPolyhedron, Iris, IrisOptions, VPolytope

    obstacles = [VPolytope(box.rounded_hull()[0].T) for box in boxes]
    options: Any = IrisOptions()
    options.require_sample_point_is_contained = True
    iris = partial(Iris, obstacles, seed, HPolyhedron.MakeBox(*WORKSPACE), options)
    region, region_ms = timed(iris)
    options.termination_threshold = 0.0
    options.relative_termination_threshold = MIN_GROWTH
    converged, converged_ms = timed(iris)
    in_ours, ellipsoid_ms = timed(HPolyhedron(our_faces[:, :3], our_faces[:, 3]).MaximumVolumeInscribedEllipsoid)
    return {
        "drake_region_ms": region_ms,
        "drake_region_volume": region.MaximumVolumeInscribedEllipsoid().CalcVolume(),
        "drake_converged_ms": converged_ms,
        "drake_converged_volume": converged.MaximumVolumeInscribedEllipsoid().CalcVolume(),
        "drake_ellipsoid_ms": ellipsoid_ms,
        "drake_ellipsoid_volume": in_ours.CalcVolume(),
    }


def trial(rng: np.random.Generator, count: int, with_drake: bool) -> dict[str, float]:
    """The figures of one region in a new scene."""
    boxes = random_boxes(rng, count)
    world = World([Solid("boxes", tuple(boxes))])
    while world.distance((seed := 0.8 * rng.uniform(*WORKSPACE))[None])[0] < 0.02:
        pass
    region, grow_ms = timed(partial(FreeSpace([world], WORKSPACE, 0.0).grow, seed))
    assert region is not None
    ellipsoid, ellipsoid_ms = timed(partial(inscribed_ellipsoid, region.faces))
    ours = {"grow_ms": grow_ms, "ellipsoid_ms": ellipsoid_ms, "volume": ellipsoid.volume}
    return ours | (drake_figures(boxes, seed, region.faces) if with_drake else {})


def report(count: int, trials: list[dict[str, float]]) -> None:
    """Print medians of the times, and the mean and the least of the volume ratios."""
    column = {name: np.array([figures[name] for figures in trials]) for name in trials[0]}
    for job, key, volume in (
        ("region", "grow_ms", "drake_ellipsoid_volume"),
        ("converged", "grow_ms", "drake_ellipsoid_volume"),
        ("ellipsoid", "ellipsoid_ms", "volume"),
    ):
        ours = np.median(column[key])
        line = f"{count:9d} {job:>10} {len(trials):6d} {ours:9.3f} {1e3 * np.median(column['volume']):9.1f}"
        if f"drake_{job}_ms" in column:
            peer = np.median(column[f"drake_{job}_ms"])
            ratios = column[volume] / column[f"drake_{job}_volume"]
            line += f" {peer:9.1f} {peer / ours:8.0f}x {ratios.mean():12.1%} {ratios.min():7.1%}"
        print(line, flush=True)


def main() -> None:
    """Run the comparison at 10, 100 and 1,000 obstacles."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="fewer scenes")
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    with_drake = importlib.util.find_spec("pydrake") is not None
    if not with_drake:
        print("Drake is not installed, so its columns are left out. It comes with the `benchmark` extra.")
    trial(np.random.default_rng(0), 10, with_drake)  # loads the kernels and Drake's solvers
    rng = np.random.default_rng(arguments.seed)
    peer_heading = "  Drake ms  speed-up  mean volume   least" if with_drake else ""
    print(f"obstacles        job scenes   ours ms    litres{peer_heading}")
    for count, scenes in ((10, 25), (100, 15), (1000, 5)):
        report(count, [trial(rng, count, with_drake) for _ in range(scenes // 5 if arguments.quick else scenes)])


if __name__ == "__main__":
    main()
