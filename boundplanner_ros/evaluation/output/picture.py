"""A still picture of a run: scene, convex sets, reference paths and the arm's motion."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from mpl_toolkits.mplot3d.art3d import Line3DCollection, Poly3DCollection

from boundplanner_ros._support.arrays import Floats
from boundplanner_ros.evaluation.motion import Motion, around
from boundplanner_ros.evaluation.output.replay import Plan, plan_of, sharp_edges
from boundplanner_ros.evaluation.run import Run
from boundplanner_ros.geometry.pose import Pose
from boundplanner_ros.geometry.shapes import Convex, Hull
from boundplanner_ros.robot.model import Robot
from boundplanner_ros.viewing.arm import link_figures
from boundplanner_ros.viewing.figures import is_ground, mesh_of

OBSTACLE = "#c9705f"
SET = "#4a8fe0"
PATH = "#14418f"
TRAIL = "#12945a"
GOAL = "#bf1a8c"
LIGHT = np.array([-0.3, -0.7, 0.65])
ELEVATION = 22
AZIMUTH = -115

Goals = list[dict[str, Any]]


def save_picture(path: Path, run: Run, panels: Mapping[str, Goals]) -> bool:
    """One panel for each title and its goals, which are rows of the metrics. False if there is no motion to draw."""
    moved = {title: [goal for goal in goals if goal["end_s"] is not None] for title, goals in panels.items()}
    moved = {title: goals for title, goals in moved.items() if goals}
    if not run.motion or not moved:
        return False
    figure = Figure(figsize=(7 * len(moved), 6), dpi=110)
    figure.subplots_adjust(left=0, right=1, bottom=0.06, top=0.93, wspace=0)
    for place, (title, goals) in enumerate(moved.items(), start=1):
        axes = figure.add_subplot(1, len(moved), place, projection="3d", computed_zorder=False)
        start = run.start + goals[0]["start_s"]
        end = run.start + goals[-1]["end_s"]
        _draw(axes, run, run.motion, start, end)
        axes.scatter(*np.array([[goal[f"{x}_m"] for x in "xyz"] for goal in goals], float).T, c=GOAL, zorder=6, alpha=1)
        seconds, metres = (sum(goal[key] or 0.0 for goal in goals) for key in ("duration_s", "position_length_m"))
        axes.set_title(f"{title}: {metres:.2f} m in {seconds:.1f} s", fontsize=14)
    legend = [
        Patch(color=OBSTACLE, alpha=0.5, label="obstacles"),
        Line2D([], [], color=SET, linewidth=1, label="convex sets, cut to the view"),
        Line2D([], [], color=PATH, linestyle="--", label="reference path"),
        Line2D([], [], color=TRAIL, linewidth=2.5, label="the tool's motion"),
        Line2D([], [], color=GOAL, marker="o", linestyle="", label="goals"),
    ]
    columns = min(len(legend), 3 * len(moved))  # Three entries fit under a panel.
    figure.legend(handles=legend, loc="lower center", ncols=columns, frameon=False)
    figure.savefig(path)
    return True


def _draw(axes: Any, run: Run, motion: Motion, start: float, end: float) -> None:
    samples = around(motion.times, start, end)
    paths = run.recording.paths
    scene = run.scenes.scene(int(run.scenes.index_at(np.array((start + end) / 2))))
    parts = [x for item in (scene.obstacles.values() if scene else ()) for x in item.placed_parts if not is_ground(x)]
    arms = [_draw_arm(axes, run.robot, motion.postures[samples][at], alpha) for at, alpha in ((0, 0.07), (-1, 1.0))]
    obstacles = [_draw_obstacle(axes, part) for part in parts]
    points = np.vstack([*arms, *obstacles, motion.positions[samples]])
    lower = points.min(axis=0) - 0.02
    upper = points.max(axis=0) + 0.02
    for index in (index for index, time in enumerate(paths.times) if start <= time < end):
        if plan := plan_of(paths, index, np.array([lower, upper])):
            _draw_plan(axes, plan)
    axes.plot(*motion.positions[samples].T, color=TRAIL, linewidth=2.5, zorder=4)
    axes.set(xlim=(lower[0], upper[0]), ylim=(lower[1], upper[1]), zlim=(lower[2], upper[2]))
    axes.set_box_aspect(upper - lower, zoom=1.08)
    axes.view_init(ELEVATION, AZIMUTH)
    axes.set_axis_off()


def _draw_plan(axes: Any, plan: Plan) -> None:
    axes.plot(*plan.line.T, color=PATH, linestyle="--", linewidth=1.4, zorder=5)
    for corners, edges in plan.sets:
        vertices, triangles = mesh_of(Hull(corners))
        axes.add_collection(Poly3DCollection(vertices[triangles], facecolors=SET, linewidths=0, alpha=0.025, zorder=0))
        axes.add_collection(Line3DCollection(edges, colors=SET, linewidths=0.6, alpha=0.5, zorder=3))


def _draw_obstacle(axes: Any, part: Convex) -> Floats:
    """Returns the points (k, 3) that were drawn, as does `_draw_arm`."""
    vertices, triangles = mesh_of(part.shape)
    vertices = part.pose.apply(vertices)
    edges = part.pose.apply(sharp_edges(part.shape))
    axes.add_collection(Poly3DCollection(vertices[triangles], facecolors=OBSTACLE, linewidths=0, alpha=0.1, zorder=2))
    axes.add_collection(Line3DCollection(edges, colors=OBSTACLE, linewidths=0.8, zorder=2))
    return vertices


def _draw_arm(axes: Any, robot: Robot, posture: Floats, opacity: float) -> Floats:
    faces = []
    colours = []
    for frame, surfaces in zip(robot.frames(posture), link_figures(robot), strict=True):
        for surface in surfaces:
            vertices, triangles = mesh_of(surface.shape)
            faces.append((Pose.from_matrix(frame) @ surface.pose).apply(vertices)[triangles])
            colours.append(np.tile(surface.colour[:3], (len(triangles), 1)))
    corners = np.vstack(faces)
    normals = np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0])
    light = 0.75 + 0.3 * normals @ LIGHT / (np.linalg.norm(normals, axis=1) + 1e-30)
    shaded = (np.vstack(colours) * light[:, None]).clip(0, 1)
    drawn = Poly3DCollection(corners, facecolors=shaded, alpha=opacity, linewidths=0, antialiaseds=False, zorder=1)
    axes.add_collection(drawn)
    return corners.reshape(-1, 3)
