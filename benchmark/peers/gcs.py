"""Drake's GCS: IRIS grows convex sets in joint space, and `GcsTrajectoryOptimization` plans through them.

The paper gives it the goal's posture and six seeds chosen by hand. Here both come from a joint path that is known to be
clear: that is cut into straight, clear lines, and a set is grown round each, so the sets always connect. Drake sees the
convex hulls of the real link meshes, with the clearances that our planner needs. Its sets are free only with high
probability.
"""

from __future__ import annotations

import logging
from typing import Any

import numpy as np
from pydrake.geometry import Box, Convex
from pydrake.geometry.optimization import GraphOfConvexSetsOptions, HPolyhedron, Hyperellipsoid, Point
from pydrake.math import RigidTransform
from pydrake.multibody.plant import CoulombFriction
from pydrake.multibody.tree import FixedOffsetFrame, RevoluteJoint, SpatialInertia
from pydrake.planning import (
    GcsTrajectoryOptimization,
    IrisZo,
    IrisZoOptions,
    RobotDiagramBuilder,
    SceneGraphCollisionChecker,
)

from boundplanner_ros._support.arrays import Floats
from boundplanner_ros.errors import PlanningError
from boundplanner_ros.planning.query import PlanningQuery
from boundplanner_ros.robot.collision.clearance import line_is_clear
from boundplanner_ros.settings.motion import LimitSettings
from support.meshes import MeshChecker

_ORDER = 5  # of the Bézier curve in each set
_SAMPLES = 150  # of the path in each set

logging.getLogger("drake").setLevel(logging.ERROR)


def plan(query: PlanningQuery, guide: Floats, limits: LimitSettings, seed: int) -> Floats:
    """A joint path (k, n) between the ends of `guide` (m, n), which also gives the seeds."""
    robot = query.body.robot
    regions = _regions(query, guide, seed)
    gcs = GcsTrajectoryOptimization(robot.joint_count)
    free = gcs.AddRegions(regions, _ORDER)
    start, goal = (gcs.AddRegions([Point(posture)], 0, h_min=0.0, h_max=0.0) for posture in guide[[0, -1]])
    gcs.AddEdges(start, free)
    gcs.AddEdges(free, goal)
    free.AddTimeCost()
    free.AddPathEnergyCost()
    free.AddVelocityBounds(-robot.speed * limits.speed_scale, robot.speed * limits.speed_scale)
    for order in (1, 2):
        free.AddPathContinuityConstraints(order)
    options = GraphOfConvexSetsOptions()
    options.convex_relaxation = True
    options.max_rounded_paths = 5
    trajectory, result = gcs.SolvePath(start, goal, options)
    if not result.is_success():
        raise PlanningError(f"GCS found no way through its {len(regions)} sets")
    path = GcsTrajectoryOptimization.NormalizeSegmentTimes(trajectory)
    places = np.linspace(path.start_time(), path.end_time(), _SAMPLES * path.get_number_of_segments() + 1)
    return np.array(path.vector_values(places).T)


def _regions(query: PlanningQuery, guide: Floats, seed: int) -> list[HPolyhedron]:
    robot = query.body.robot
    checker = _checker(query)
    domain = HPolyhedron.MakeBox(robot.lower, robot.upper)
    options = IrisZoOptions()
    sampling = options.sampled_iris_options
    sampling.random_seed = seed
    sampling.relax_margin = True
    regions: list[HPolyhedron] = []
    first = 0
    while first < len(guide) - 1:
        last = first + 1
        while last + 1 < len(guide) and line_is_clear(query.checker, guide[first], guide[last + 1]):
            last += 1
        ends = guide[[first, last]]
        sampling.containment_points = ends.T
        regions.append(IrisZo(checker, Hyperellipsoid.MakeHypersphere(0.01, ends.mean(axis=0)), domain, options))
        first = last
    return regions


def _checker(query: PlanningQuery) -> SceneGraphCollisionChecker:
    """For an arm with revolute joints and a tool of boxes, among boxes."""
    robot = query.body.robot
    builder = RobotDiagramBuilder()
    plant = builder.plant()
    arm = plant.AddModelInstance("arm")
    bodies = [plant.AddRigidBody(name, arm, SpatialInertia.Zero()) for name in robot.link_names]
    plant.WeldFrames(plant.world_frame(), bodies[0].body_frame())
    for joint, name in enumerate(robot.joint_names):
        mount = FixedOffsetFrame(f"{name} mount", bodies[joint].body_frame(), RigidTransform(robot.placements[joint]))
        frames = plant.AddFrame(mount), bodies[joint + 1].body_frame()
        plant.AddJoint(RevoluteJoint(name, *frames, robot.axes[joint], robot.lower[joint], robot.upper[joint]))

    def attach(body: Any, pose: Floats, shape: Any) -> None:
        name = f"shape {plant.num_collision_geometries()}"
        plant.RegisterCollisionGeometry(body, RigidTransform(pose), shape, name, CoulombFriction())

    for link in MeshChecker(robot).links:
        attach(bodies[link.frame], link.placement, Convex(link.geometry.vertices().T, link.name))
    for part in robot.tool:
        attach(bodies[-1], (robot.tcp @ part.pose).matrix, Box(part.shape.size))
    for solid in query.world.solids:
        for part in solid.parts:
            attach(plant.world_body(), part.pose.matrix, Box(part.shape.size))
    plant.Finalize()
    checker = SceneGraphCollisionChecker(model=builder.Build(), robot_model_instances=[arm], edge_step_size=0.05)
    checker.SetPaddingAllRobotEnvironmentPairs(query.needed[0])
    checker.SetPaddingAllRobotRobotPairs(query.needed[1])
    checked = {(near, far) for near, far in robot.self_pairs.tolist()}
    for far in range(len(bodies)):
        for near in range(far):
            checker.SetCollisionFilteredBetween(bodies[near], bodies[far], (near, far) not in checked)
    return checker
