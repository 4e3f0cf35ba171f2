"""A depth camera from MuJoCo's renderer, which sees the iiwa 14's real meshes. It needs EGL, as in Debian's libegl1."""

from __future__ import annotations

import os
import time
from collections.abc import Callable, Sequence
from xml.etree.ElementTree import Element, SubElement, tostring

os.environ.setdefault("MUJOCO_GL", "egl")
os.environ.setdefault("EGL_PLATFORM", "surfaceless")

import mujoco
import numpy as np
import rig  # noqa: F401 (for the tests' mesh checker)

import boundplanner_ros as bp
from boundplanner_ros._support.arrays import Floats
from support.meshes import IIWA14_MESHES, MeshChecker

FIELD_DEG = 58.0
"""From top to bottom."""
NEAREST = 0.1
"""Metres. Anything nearer gives no return."""
NOISE = 0.001
"""The depth's deviation at 1 m. It grows with the square of the depth, as a stereo camera's does."""
ROOM = 3.0
"""Metres to the walls, which give a return from beyond `scene.cloud_range`."""
ON_WRIST = bp.Pose([-0.06, 0.0, -0.05])
"""The wrist camera in the TCP frame: beside the gripper, whose tip is in the picture."""
FRAME_TICKS = 10
LATENCY = 0.04
"""Seconds from a frame's exposure to its arrival."""


def _words(numbers: Floats) -> str:
    return " ".join(str(float(number)) for number in numbers)


def _add_box(body: Element, size: Floats, pose: bp.Pose) -> None:
    quaternion = _words(np.roll(pose.quat_xyzw, 1))
    SubElement(body, "geom", type="box", size=_words(size / 2), pos=_words(pose.position), quat=quaternion)


class Renderer:
    """Renders the arm among the boxes of `scene`. The arm is placed by Pinocchio, and not by our kinematics."""

    def __init__(self, checker: MeshChecker, scene: bp.Scene, width: int = 640, height: int = 480) -> None:
        self._checker = checker
        self._rng = np.random.default_rng(0)
        focal = height / 2 / np.tan(np.radians(FIELD_DEG) / 2)
        self.matrix = np.array([[focal, 0, (width - 1) / 2], [0, focal, (height - 1) / 2], [0, 0, 1]])
        root = Element("mujoco")
        SubElement(root, "statistic", extent="1")
        visual = SubElement(root, "visual")
        SubElement(visual, "global", offwidth=str(width), offheight=str(height))
        SubElement(visual, "quality", offsamples="0", shadowsize="0")
        SubElement(visual, "map", znear="0.01", zfar="20")
        SubElement(visual, "headlight", ambient="0.45 0.45 0.45", diffuse="0.55 0.55 0.55", specular="0 0 0")
        SubElement(SubElement(root, "default"), "geom", rgba="1 1 1 1")
        assets = SubElement(root, "asset")
        world = SubElement(root, "worldbody")
        for side in (*np.eye(3), *-np.eye(3)):
            _add_box(world, np.where(side, 0.1, 2 * ROOM), bp.Pose(ROOM * side))
        for link in checker.links:
            SubElement(assets, "mesh", name=link.name, file=str(IIWA14_MESHES / f"{link.name}.stl"))
            body = SubElement(world, "body", name=link.name, mocap="true")
            SubElement(body, "geom", type="mesh", mesh=link.name, rgba="1 0.55 0.15 1")
        things = {"tool": checker.robot.tool} | {id: item.placed_parts for id, item in scene.obstacles.items()}
        for name, parts in things.items():
            body = SubElement(world, "body", name=name, mocap="true")
            for part in parts:
                _add_box(body, part.shape.size, part.pose)
        # MuJoCo's cameras look along -z, with y up.
        SubElement(SubElement(world, "body", name="eye", mocap="true"), "camera", quat="0 1 0 0", fovy=str(FIELD_DEG))
        self._model = mujoco.MjModel.from_xml_string(tostring(root, encoding="unicode"))
        self._data = mujoco.MjData(self._model)
        self._renderer = mujoco.Renderer(self._model, height, width, max_geom=100_000)
        self._renderer.enable_depth_rendering()

    def close(self) -> None:
        self._renderer.close()

    def take_away(self, id: str) -> None:
        self._place(id, bp.Pose([0.0, 0.0, 4 * ROOM]).matrix)

    def depth(self, posture: Floats, camera: bp.Pose) -> Floats:
        """The image in whole millimetres, with noise."""
        self._stage(posture, camera)
        depth = self._renderer.render()
        noisy = depth + NOISE * depth**2 * self._rng.standard_normal(depth.shape, np.float32)
        return np.where(depth < NEAREST, 0, np.round(1000 * noisy)).astype(np.uint16)

    def picture(self, posture: Floats, camera: bp.Pose, layers: Sequence[tuple[Floats, Floats]]) -> Floats:
        """In colour, with `layers` of boxes (m, 6) that each have a colour (4,)."""
        self._stage(posture, camera)
        scene = self._renderer.scene
        for boxes, colour in layers:
            for box in boxes:
                shape = (box[3:] - box[:3]) / 2, (box[3:] + box[:3]) / 2, np.eye(3).ravel()
                mujoco.mjv_initGeom(scene.geoms[scene.ngeom], mujoco.mjtGeom.mjGEOM_BOX, *shape, np.float32(colour))
                scene.ngeom += 1
        self._renderer.disable_depth_rendering()
        picture = self._renderer.render()
        self._renderer.enable_depth_rendering()
        return picture

    def _stage(self, posture: Floats, camera: bp.Pose) -> None:
        frames = self._checker.frames(posture)[0]
        for link in self._checker.links:
            self._place(link.name, frames[link.frame] @ link.placement)
        self._place("tool", frames[-1] @ self._checker.tcp)
        self._place("eye", camera.matrix)
        mujoco.mj_kinematics(self._model, self._data)
        mujoco.mj_camlight(self._model, self._data)
        self._renderer.update_scene(self._data, camera=0)

    def _place(self, name: str, matrix: Floats) -> None:
        index = self._model.body(name).mocapid[0]
        self._data.mocap_pos[index] = matrix[:3, 3]
        self._data.mocap_quat[index] = np.roll(bp.Pose.from_matrix(matrix).quat_xyzw, 1)


class FilmedLoop(bp.ClosedLoop):
    """The lagging arm in an empty scene. All that it knows of `renderer`'s world comes from ten frames a second."""

    def __init__(
        self, robot: bp.Robot, settings: bp.Settings, start: Floats, renderer: Renderer, fixed: bp.Pose | None = None
    ) -> None:
        super().__init__(robot, settings, lagging=True)
        self.reset(start, bp.Scene())
        self.renderer = renderer
        self.after_frame: Callable[[], None] = lambda: None
        self.tick_ms: list[float] = []
        """The processor's time for each tick in motion."""
        self._fixed = fixed
        tick = self.controller.tick

        def timed_tick(now: float) -> bp.Trajectory | None:
            started = time.thread_time()
            trajectory = tick(now)
            self.tick_ms += [] if trajectory is None else [1e3 * (time.thread_time() - started)]
            return trajectory

        self.controller.tick = timed_tick

    @property
    def postures(self) -> Floats:
        """(k, n): the arm's own motion."""
        return np.array([cycle.posture for cycle in self.history.cycles])

    def step(self) -> None:
        """One period, and the frame that arrives in it."""
        cycles = self.history.cycles
        films = bool(cycles) and self._ticks % FRAME_TICKS == 0
        if films:
            cycle = next((cycle for cycle in reversed(cycles) if cycle.time <= self.now - LATENCY), cycles[0])
            camera = self._fixed or self.robot.tcp_pose(cycle.posture) @ ON_WRIST
            points = bp.depth_to_points(self.renderer.depth(cycle.posture, camera), self.renderer.matrix)
            self.send_cloud(points, camera, age=self.now - cycle.time - 1e-9)
        super().step()
        if films:
            self.after_frame()

    def wait(self, seconds: float) -> None:
        for _ in range(round(seconds / self.settings.mpc.period)):
            self.step()

    def go(self, goal: bp.Pose | bp.PoseGoal | bp.JointGoal, patience: float = 10.0) -> bp.GoalHandle:
        """Pursues `goal` to its end, or gives it up after `patience` seconds."""
        handle = self.set_goal(goal)
        deadline = self.now + patience
        while not handle.done and self.now < deadline:
            self.step()
        self.executive.cancel(f"not reached in {patience:g} s: {handle.reason}")
        return handle
