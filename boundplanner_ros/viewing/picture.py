"""Everything that is shown, as named layers of figures in the base frame."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from boundplanner_ros._support.arrays import Floats
from boundplanner_ros.bounded_path import BoundedPath, Horizon
from boundplanner_ros.geometry.pose import Pose
from boundplanner_ros.preview import Preview
from boundplanner_ros.robot.model import Robot
from boundplanner_ros.scene.scene import Obstacle, Scene
from boundplanner_ros.viewing import colours
from boundplanner_ros.viewing.arm import link_figures
from boundplanner_ros.viewing.figures import Boxes, Figure, Group, Layer, is_ground, polyline, surfaces
from boundplanner_ros.viewing.plan import axes_at, path_layer, set_layers

LAYERS = {
    "robot": "Robot",
    "carried": "Carried objects",
    "obstacles": "Obstacles",
    "cloud": "Point cloud",
    "sets": "Convex sets",
    "set_faces": "Faces of the sets",
    "path": "Reference path",
    "horizon": "MPC horizon",
    "trail": "Travelled path",
    "ghost": "Ghost arm",
    "preview": "Previewed path",
    "via": "Via poses",
}
"""Each layer's name and title."""

TRAIL_STEP = 0.01
"""Metres between the points of the travelled path."""
STILL = 1e-4
"""A joint that moves by less is not drawn again, so that sensor noise causes no traffic."""
GHOST_PAUSE = 0.6
"""Seconds for which the ghost arm stands at each end of its motion."""
PREVIEW_POINTS = 300


class Picture:
    """The latest state of the system as `layers`. A layer that changes is replaced by a new object."""

    def __init__(self, robot: Robot, trail_length: float) -> None:
        self.robot = robot
        self.layers: dict[str, Layer] = {name: {} for name in LAYERS}
        self.posture: Floats | None = None
        self.scene: Scene | None = None
        self.preview: Preview | None = None
        """The one that the ghost arm plays."""
        self._links = link_figures(robot)
        self._ghost_links = [tuple(replace(each, colour=colours.GHOST) for each in link) for link in self._links]
        self._ghost_load: tuple[Figure, ...] = ()
        self._ghost_since = 0.0
        self._ghost_time: float | None = None
        self._trail = np.zeros((0, 3))
        self._trail_length = trail_length
        self._figures: dict[str, tuple[Obstacle, tuple[Figure, ...]]] = {}
        self._moving: list[Obstacle] = []

    def show_posture(self, posture: Floats) -> None:
        """Draws the arm at measured, finite joint positions (n,), and extends the travelled path."""
        if self.posture is not None and abs(posture - self.posture).max() < STILL:
            return
        self.posture = posture
        frames = self._frames(posture)
        self.layers["robot"] = dict(zip(self.robot.link_names, map(Group, self._links, frames), strict=True))
        self._extend_trail(frames[-1].apply(self.robot.tcp.position))
        self._show_carried()

    def show_scene(self, scene: Scene) -> None:
        """Draws the obstacles where they are at the scene's stamp."""
        self.scene = scene
        everything = {**scene.obstacles, **scene.attached}
        self._figures = {name: (item, self._figures_of(item, scene)) for name, item in everything.items()}
        self._moving = [item for item in scene.obstacles.values() if item.parts and item.velocity.any()]
        free = scene.obstacles.values()
        self._show("obstacles", {item.id: Group(self._figures[item.id][1], item.pose) for item in free if item.parts})
        self._show("cloud", {item.id: Group((Boxes(item.boxes, colours.CLOUD),)) for item in free if len(item.boxes)})
        self._show_carried()

    def advance(self, now: float) -> None:
        """Draws the obstacles that have a velocity where the planner takes them to be at `now`."""
        if self.scene is not None and self._moving:
            seconds = now - self.scene.stamp
            moved = {
                item.id: Group(
                    self._figures[item.id][1], Pose(item.pose.position + seconds * item.velocity, item.pose.rotation)
                )
                for item in self._moving
            }
            self.layers["obstacles"] = {**self.layers["obstacles"], **moved}

    def show_path(self, path: BoundedPath | None) -> None:
        """Draws a plan, or removes the last one."""
        self.layers["path"] = path_layer(path) if path else {}
        self.layers["sets"], self.layers["set_faces"] = set_layers(path) if path else ({}, {})

    def show_horizon(self, horizon: Horizon | None) -> None:
        """Draws the TCP's verified motion from now until rest."""
        if horizon is None or not self._fits(horizon.postures):
            self._show_line("horizon", ())
            return
        self._show_line("horizon", polyline(self._tcp_points(horizon.postures), colours.HORIZON, 0.014))

    def show_preview(self, preview: Preview | None, now: float = 0.0) -> None:
        """Draws the TCP's way in a preview, which `play` plays from `now` on; or removes the last one."""
        self.preview = preview = preview if preview and self._fits(preview.postures) else None
        self._ghost_since = now
        self._ghost_time = None
        if preview is None:
            self._show("ghost", {})
            self._show("preview", {})
            return
        self._ghost_load = surfaces(self.scene.carried if self.scene else (), colours.GHOST)
        samples = np.linspace(0, len(preview.times) - 1, PREVIEW_POINTS).astype(int)
        self._show_line("preview", polyline(self._tcp_points(preview.postures[samples]), colours.PREVIEW, 0.006))

    def play(self, now: float) -> None:
        """Draws the ghost arm at `now` on a steady clock. It makes the motion at its true speed, again and again."""
        if (preview := self.preview) is None:
            return
        cycle = (now - self._ghost_since) % (preview.duration + 2 * GHOST_PAUSE)
        time = min(max(cycle - GHOST_PAUSE, 0.0), preview.duration)
        if time != self._ghost_time:
            self._ghost_time = time
            frames = self._frames(preview.position_at(time))
            # Not the base, which would only flicker against the real one.
            groups = [
                *map(Group, self._ghost_links[1:], frames[1:]),
                Group(self._ghost_load, frames[-1] @ self.robot.tcp),
            ]
            self.layers["ghost"] = {str(number): group for number, group in enumerate(groups)}

    def show_via(self, poses: Sequence[Pose]) -> None:
        """Draws the via poses that the next goal will have."""
        self._show_line("via", axes_at(np.array([pose.matrix for pose in poses])) if poses else ())

    def _frames(self, posture: Floats) -> list[Pose]:
        return [Pose.from_matrix(matrix) for matrix in self.robot.frames(posture)]

    def _tcp_points(self, postures: Floats) -> Floats:
        flanges = self.robot.frames(postures)[:, -1]
        return np.asarray(flanges[:, :3, :3] @ self.robot.tcp.position + flanges[:, :3, 3])

    def _extend_trail(self, point: Floats) -> None:
        if len(self._trail) and np.linalg.norm(point - self._trail[-1]) < TRAIL_STEP:
            return
        points = np.vstack([self._trail, point])
        travelled = np.linalg.norm(np.diff(points, axis=0, prepend=points[:1]), axis=1).cumsum()
        self._trail = points[travelled[-1] - travelled <= self._trail_length]
        self._show_line("trail", polyline(self._trail, colours.TRAIL, 0.004))

    def _fits(self, postures: Floats) -> bool:
        return postures.shape[1] == self.robot.joint_count and bool(np.isfinite(postures).all())

    def _figures_of(self, obstacle: Obstacle, scene: Scene) -> tuple[Figure, ...]:
        known, figures = self._figures.get(obstacle.id, (None, ()))
        if known is obstacle:
            return figures
        if obstacle.id in scene.attached:
            return surfaces(obstacle.parts, colours.CARRIED)
        if obstacle.touchable:
            return surfaces(obstacle.parts, colours.TOUCHABLE)
        ground = all(map(is_ground, obstacle.placed_parts))
        return surfaces(obstacle.parts, colours.GROUND if ground else colours.OBSTACLE)

    def _show_carried(self) -> None:
        carried = {}
        if self.scene is not None and self.scene.attached and self.posture is not None:
            tcp = self.robot.tcp_pose(self.posture)
            carried = {
                name: Group(self._figures[name][1], tcp @ item.pose) for name, item in self.scene.attached.items()
            }
        self._show("carried", carried)

    def _show_line(self, name: str, figures: tuple[Figure, ...]) -> None:
        self._show(name, {name: Group(figures)} if figures else {})

    def _show(self, name: str, layer: Layer) -> None:
        """Keeps the layer's object if nothing in it has changed."""
        old = self.layers[name]
        if old.keys() != layer.keys() or any(
            group.figures is not old[key].figures or group.pose is not old[key].pose for key, group in layer.items()
        ):
            self.layers[name] = layer
