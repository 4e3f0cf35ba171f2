"""Checks of convex sets that use none of the product's kernels: scipy finds their corners and coal their distances."""

import coal
import numpy as np
from scipy.optimize import linprog
from scipy.spatial import HalfspaceIntersection
from scipy.spatial.transform import Rotation

from boundplanner_ros.geometry.pose import Pose
from boundplanner_ros.geometry.shapes import CORNER_SIGNS, Box, Convex, Cylinder, Hull, Sphere
from boundplanner_ros.geometry.world import Solid, World

WORKSPACE = np.array([[-1.2, -1.2, -0.8], [1.2, 1.2, 1.6]])
TOOL = CORNER_SIGNS * [0.04, 0.075, 0.085] - [0.0, 0.0, 0.085]
MARGIN = 0.005


def largest_ball(faces):
    """Centre and radius, by a linear programme. The radius is negative if the polytope is empty."""
    rows = np.column_stack([faces[:, :3], np.ones(len(faces))])
    solution = linprog([0, 0, 0, -1], rows, faces[:, 3], bounds=(None, None)).x
    return solution[:3], solution[3]


def excess(faces, points):
    """How far the farthest of the points is outside the polytope."""
    return (np.reshape(points, (-1, 3)) @ faces[:, :3].T - faces[:, 3]).max()


def _coal_shape(shape):
    if isinstance(shape, Hull):
        points = coal.StdVec_Vec3s()
        points.extend(list(shape.vertices))
        return coal.Convex.convexHull(points, False, "Qt")
    if isinstance(shape, Box):
        return coal.Box(*shape.size)
    return coal.Sphere(shape.radius) if isinstance(shape, Sphere) else coal.Cylinder(shape.radius, shape.length)


def set_clearance(faces, world):
    """The least distance from a polytope to the parts of a world."""
    corners = HalfspaceIntersection(faces * [1, 1, 1, -1], largest_ball(faces)[0]).intersections
    polytope, least = _coal_shape(Hull(corners)), np.inf
    for part in (part for solid in world.solids for part in solid.parts):
        placed = _coal_shape(part.shape), coal.Transform3s(part.pose.rotation, part.pose.position)
        gap = coal.distance(polytope, coal.Transform3s(), *placed, coal.DistanceRequest(), coal.DistanceResult())
        least = min(least, gap)
    return least


def random_pose(rng, extent=0.8):
    return Pose(rng.uniform(-extent, extent, 3), Rotation.random(random_state=rng).as_matrix())


def random_world(rng, count, largest=0.4):
    """Shapes of every kind, in any pose."""
    solids = []
    for index in range(count):
        size = rng.uniform(0.001, largest, 3)
        shapes = Box(size), Cylinder(size[0] / 2, size[1]), Sphere(size[0] / 2), Hull(rng.normal(0, size / 4, (9, 3)))
        solids.append(Solid(f"part {index}", (Convex(shapes[index % 4], random_pose(rng, 1.0)),)))
    return World(solids)


def box_world(*boxes):
    """From pairs of a lower and an upper corner."""
    parts = [Convex(Box(np.subtract(upper, lower)), Pose(np.add(lower, upper) / 2)) for lower, upper in boxes]
    return World([Solid(f"box {index}", (part,)) for index, part in enumerate(parts)])


def swept_tool(start, end, samples=50, tool=TOOL):
    """The tool's vertices (samples, v, 3) on the straight, evenly turning way between two poses (4, 4)."""
    shares = np.linspace(0, 1, samples)[:, None]
    turns = Rotation.from_rotvec(shares * Rotation.from_matrix(end[:3, :3] @ start[:3, :3].T).as_rotvec())
    positions = start[:3, 3] + shares * (end[:3, 3] - start[:3, 3])
    return tool @ (turns.as_matrix() @ start[:3, :3]).transpose(0, 2, 1) + positions[:, None]
