"""Judges postures on the real link meshes with Pinocchio and coal, and with none of our kinematics or kernels."""

import importlib.metadata
import itertools
from dataclasses import dataclass
from pathlib import Path

import coal
import numpy as np
import pinocchio as pin
import rtbdata
from scipy.spatial import ConvexHull

from boundplanner_ros.geometry.shapes import Box, Cylinder, Sphere

IIWA14_MESHES = Path(rtbdata.__file__).parent / "xacro/kuka_description/kuka_lbr_iiwa/meshes/lbr_iiwa_14_r820/collision"
IIWA14_HEIGHTS = {"base_link": 0.0} | {
    f"link_{i + 1}": z for i, z in enumerate((0, 0.36, 0.36, 0.78, 0.78, 1.18, 1.18))
}


def example_urdf(name):
    """The path of the `panda` or `ur5` description in example-robot-data."""
    file = {"panda": "panda_description/urdf/panda.urdf", "ur5": "ur_description/urdf/ur5_robot.urdf"}[name]
    share = importlib.metadata.distribution("example-robot-data").locate_file("cmeel.prefix/share/example-robot-data")
    return str(share / "robots" / file)


@dataclass(eq=False)
class Piece:
    """A coal geometry at `placement` (4, 4) in one of the arm's frames."""

    name: str
    frame: int
    placement: np.ndarray
    geometry: object
    is_tool: bool = False

    def __post_init__(self):
        self.geometry.computeLocalAABB()
        box = self.geometry.aabb_local
        self.centre, self.half = (box.min_ + box.max_) / 2, (box.max_ - box.min_) / 2


class MeshChecker:
    """The iiwa 14 has the meshes of rtb-data; any other arm has the collision geometry of its URDF."""

    def __init__(self, robot):
        self.robot = robot
        self.model = pin.buildModelFromXML(robot.urdf)
        self.data = self.model.createData()
        tcp = self.model.frames[self.model.getFrameId(robot.tcp_frame)]
        self.tcp = tcp.placement.homogeneous
        self.links = self._iiwa14_links() if robot.name == "iiwa14" else self._urdf_links()
        self.tool = self._held("the tool", robot.tool)

    def frames(self, postures):
        """(k, n + 1, 4, 4) in the base frame."""
        to_base = (
            self.model.frames[self.model.getFrameId(self.robot.base_frame, pin.BODY)].placement.inverse().homogeneous
        )
        poses = []
        for posture in np.atleast_2d(np.asarray(postures, float)):
            pin.forwardKinematics(self.model, self.data, pin.integrate(self.model, pin.neutral(self.model), posture))
            poses.append([pose.homogeneous for pose in self.data.oMi])
        return to_base @ np.array(poses)

    def contact(self, postures, scene, times=None):
        """The first contact with the scene or the arm itself, or "". With `times` (k,), obstacles move."""
        bodies, frames = self._bodies(scene), self.frames(postures)
        queries = itertools.chain(self._self_queries(bodies, frames), self._scene_queries(bodies, frames, scene, times))
        found = []
        for names, bounds, placed in queries:
            near = np.flatnonzero(bounds <= 0)
            hits = (k for k in near if coal.collide(*placed(k), coal.CollisionRequest(), coal.CollisionResult()))
            found += [(sample, names) for sample in itertools.islice(hits, 1)]
        return "{1} at sample {0}".format(*min(found)) if found else ""

    def clearance(self, postures, scene, times=None):
        """The least distance in metres between the moving parts and the scene; at most 0 on contact."""
        return _least_distance(self._scene_queries(self._bodies(scene), self.frames(postures), scene, times))

    def held_clearance(self, postures, scene):
        """The least distance in metres from the tool and its load to the links before the last two."""
        held, frames = [body for body in self._bodies(scene) if body.is_tool], self.frames(postures)
        links = [link for link in self.links if link.frame < self.robot.joint_count - 1]
        return _least_distance(
            _query(part, frames[:, -1], link, frames[:, link.frame]) for part in held for link in links
        )

    def closest(self, postures, scene, limit):
        """The least distance to the scene and to the arm itself, each at most `limit` and with what is that close.

        Along a smooth motion this is quick, as it skips the samples at which a pair cannot yet have come near.
        """
        bodies, frames = self._bodies(scene), self.frames(postures)
        found = []
        for queries in (self._scene_queries(bodies, frames, scene, None), self._self_queries(bodies, frames)):
            least = limit, ""
            for names, bounds, placed in queries:
                near, free_until = np.flatnonzero(bounds < limit), -np.inf
                travel = placed.travel() if len(near) else None
                for sample in near:
                    if travel[sample] > free_until:
                        distance = coal.distance(*placed(sample), coal.DistanceRequest(), coal.DistanceResult())
                        free_until = travel[sample] + max(distance - limit, 1e-6)
                        least = min(least, (distance, f"{names.replace('touches', 'and')} at sample {sample}"))
            found.append(least)
        return found

    def _iiwa14_links(self):
        upright, links = self.frames(np.zeros(7))[0], []
        for frame, (name, height) in enumerate(IIWA14_HEIGHTS.items()):
            placement = np.linalg.solve(upright[frame], _shift((0, 0, height)))
            links.append(Piece(name, frame, placement, coal.MeshLoader().load(str(IIWA14_MESHES / f"{name}.stl"))))
        return links

    def _urdf_links(self):
        links, flange = [], self.model.getFrameId(self.robot.flange_frame, pin.BODY)
        for item in pin.buildGeomFromUrdfString(self.model, self.robot.urdf, pin.COLLISION).geometryObjects:
            ancestor = self.model.frames[item.parentFrame].parentFrame
            while ancestor not in (0, flange):
                ancestor = self.model.frames[ancestor].parentFrame
            name, placement = self.model.frames[item.parentFrame].name, item.placement.homogeneous
            links.append(Piece(name, item.parentJoint, placement, item.geometry.clone(), is_tool=ancestor == flange))
        return links

    def _held(self, name, parts):
        last = self.robot.joint_count
        return [Piece(name, last, self.tcp @ part.pose.matrix, _geometry(part.shape), True) for part in parts]

    def _bodies(self, scene):
        return self.links + self.tool + self._held("the carried object", scene.carried)

    def _self_queries(self, bodies, frames):
        for near, far in itertools.permutations(bodies, 2):
            if far.frame - near.frame >= (1 if far.is_tool else 2):
                yield _query(near, frames[:, near.frame], far, frames[:, far.frame])

    def _scene_queries(self, bodies, frames, scene, times):
        elapsed = np.zeros(len(frames)) if times is None else np.asarray(times) - scene.stamp
        for obstacle in scene.obstacles.values():
            drift = np.tile(np.eye(4), (len(frames), 1, 1))
            drift[:, :3, 3] = elapsed[:, None] * obstacle.velocity
            shapes = [(part.pose.matrix, _geometry(part.shape)) for part in obstacle.placed_parts]
            shapes += [(_shift((box[:3] + box[3:]) / 2), coal.Box(*(box[3:] - box[:3]))) for box in obstacle.boxes]
            for placement, geometry in shapes:
                piece = Piece(obstacle.id, 0, placement, geometry)
                for body in bodies:
                    if body.frame and not (body.is_tool and obstacle.touchable):
                        yield _query(body, frames[:, body.frame], piece, drift)


def _least_distance(queries):
    least = np.inf
    for _, bounds, placed in sorted(queries, key=lambda query: query[1].min()):
        for sample in np.argsort(bounds):
            if bounds[sample] >= least or least <= 0:
                break
            least = min(least, coal.distance(*placed(sample), coal.DistanceRequest(), coal.DistanceResult()))
    return float(least)


def _query(first, first_frames, second, second_frames):
    """The pair's names, lower bounds (k,) on its distance, and a function that gives coal's arguments for a sample."""
    poses = first_frames @ first.placement, second_frames @ second.placement
    centres = poses[0][:, :3, :3] @ first.centre + poses[0][:, :3, 3]
    local = np.einsum("kij,ki->kj", poses[1][:, :3, :3], centres - poses[1][:, :3, 3]) - second.centre
    bounds = np.linalg.norm(np.maximum(np.abs(local) - second.half, 0), axis=1) - np.linalg.norm(first.half)

    def placed(sample):
        a, b = (coal.Transform3s(pose[sample, :3, :3], pose[sample, :3, 3]) for pose in poses)
        return first.geometry, a, second.geometry, b

    def travel():
        """Metres (k,) that no point of the first piece has exceeded on its way, as seen from the second."""
        steps = np.diff(np.linalg.solve(poses[1], poses[0])[:, :3], axis=0)
        shifts = np.linalg.norm(steps @ np.append(first.centre, 1.0), axis=1)
        turns = np.linalg.norm(steps[:, :, :3], axis=(1, 2)) / np.sqrt(2)
        return np.append(0.0, np.cumsum(shifts + turns * np.linalg.norm(first.half)))

    placed.travel = travel
    return f"{first.name} touches {second.name}", bounds, placed


def _shift(position):
    return pin.SE3(np.eye(3), np.array(position, float)).homogeneous


def _geometry(shape):
    if isinstance(shape, Box):
        return coal.Box(*shape.size)
    if isinstance(shape, Cylinder):
        return coal.Cylinder(shape.radius, shape.length)
    if isinstance(shape, Sphere):
        return coal.Sphere(shape.radius)
    # A micrometre of thickness lets flat hulls through Qhull.
    vertices = np.vstack([shape.vertices + 1e-6 * step for step in (*np.eye(3), -np.ones(3))])
    points = coal.StdVec_Vec3s()
    points.extend(list(vertices[ConvexHull(vertices).vertices]))
    return coal.Convex.convexHull(points, False, "Qt")
