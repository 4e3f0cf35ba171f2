"""Settings that name the robot driver's topics, joints and frames. The defaults are the simulated robot's."""

from __future__ import annotations

from dataclasses import dataclass

from boundplanner_ros.settings.section import Section, setting


@dataclass(frozen=True)
class DriverSettings(Section):
    """How the driver is reached, and what it calls things."""

    command_topic: str = setting(
        "/sim/joint_trajectory_controller/joint_trajectory", "", "The trajectory controller's JointTrajectory topic."
    )
    joint_states_topic: str = setting("/sim/joint_states", "", "The driver's JointState topic.")
    description_topic: str = setting(
        "/sim/robot_description", "", "The driver's URDF, which our model is compared with; empty for no comparison."
    )
    joint_names: tuple[str, ...] = setting((), "", "The driver's joint names from base to tip; empty for the model's.")
    base_frame: str = setting("", "", "The driver's name for the base frame; empty for the model's.")
    flange_frame: str = setting("", "", "The driver's name for the flange frame; empty for the model's.")
    fixed_frames: tuple[str, ...] = setting(
        (),
        "m, rad",
        "Further frames, each as `NAME PARENT X Y Z ROLL PITCH YAW`. PARENT is a link or an earlier NAME.",
    )
