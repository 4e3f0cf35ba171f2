"""Writes iiwa14_spheres.yaml or iiwa7_spheres.yaml from the meshes of the real arm. See docs/robots.md."""

from __future__ import annotations

import argparse
from pathlib import Path

import numpy as np

from boundplanner_ros._support.arrays import Floats
from boundplanner_ros.geometry.pose import Pose
from boundplanner_ros.robot.fitting.spheres import fit_arm, fit_finer
from boundplanner_ros.robot.model import load_robot
from boundplanner_ros.scene.mesh_files import read_triangles
from boundplanner_ros.settings import Settings
from boundplanner_ros.settings.robot import SHIPPED_MODELS, RobotSettings

OVERSHOOT = 0.0065
WRIST = 6
WRIST_OVERSHOOT = 0.003  # of the iiwa 14. The wrist's ball decides how near to a shelf's board a level tool gets.
DECIMALS = 5


def simplified_iiwa14() -> list[Floats]:
    """The coarser meshes of rtb-data, which the tests use, with the arm upright."""
    import rtbdata

    folder = Path(rtbdata.__file__).parent / "xacro/kuka_description/kuka_lbr_iiwa/meshes/lbr_iiwa_14_r820/collision"
    names = ["base_link", *(f"link_{number}" for number in range(1, 8))]
    heights = (0.0, 0.0, 0.36, 0.36, 0.78, 0.78, 1.18, 1.18)
    return [
        read_triangles(folder / f"{name}.stl") + np.array([0, 0, z]) for name, z in zip(names, heights, strict=True)
    ]


def row(sphere: Floats) -> str:
    """The sphere as YAML, rounded so that it holds all that it held."""
    numbers = [*sphere[:3], sphere[3] + 1.5 * 10.0**-DECIMALS]
    return f"  - [{', '.join(f'{number:.{DECIMALS}f}' for number in numbers)}]"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("model", choices=SHIPPED_MODELS)
    parser.add_argument("meshes", type=Path, help="folder of link_0.stl to link_7.stl, in metres, with the arm upright")
    arguments = parser.parse_args()
    robot = load_robot(Settings(robot=RobotSettings(model=arguments.model)))
    upright = [read_triangles(arguments.meshes / f"link_{number}.stl") for number in range(8)]
    if arguments.model == "iiwa14":
        upright = [np.vstack(both) for both in zip(upright, simplified_iiwa14(), strict=True)]
    frames = robot.frames(np.zeros(robot.joint_count))
    surfaces = [Pose.from_matrix(frame).inverse().apply(mesh) for frame, mesh in zip(frames, upright, strict=True)]
    lines = ["# Written by fit_spheres.py. For each link, spheres that enclose it: x, y, z and radius in metres."]
    fitted = fit_arm(robot, surfaces, OVERSHOOT, patience=3)
    if arguments.model == "iiwa14":
        fitted[WRIST] = fit_finer(robot, surfaces, WRIST, OVERSHOOT, WRIST_OVERSHOOT, patience=3)
    for number, spheres in enumerate(fitted):
        lines += [f"{number}:", *map(row, spheres)]
    Path(__file__).with_name(f"{arguments.model}_spheres.yaml").write_text("\n".join(lines) + "\n")


if __name__ == "__main__":
    main()
