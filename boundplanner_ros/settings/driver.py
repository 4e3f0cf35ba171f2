"""Settings that name the robot driver's topics, joints and frames. The defaults are the simulated robot's."""

from __future__ import annotations

from dataclasses import dataclass

from boundplanner_ros.settings.section import Section, setting

SIMULATED_NAMESPACE = "/sim/"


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
    read_controller_state: bool = setting(
        True,
        "",
        "Send a command only while the controller's `controller_state` shows that it continues the one being run. "
        "Without that, a lost command or a restarted controller can make the arm jump.",
    )
    cabinet_topics: tuple[str, ...] = setting(
        (), "", "Where the driver may publish lbr_fri_idl/LBRState. If it does, the arm moves only while that is sound."
    )
    filter_time: float = setting(
        -1.0,
        "s",
        "Time constant of the driver's command filter, from which the lagging arm is predicted. "
        "0 is no filter, and a negative value takes `sim.filter_time`.",
        minimum=-1.0,
        maximum=1.0,
    )
    jitter: float = setting(
        0.0,
        "s",
        "How late the controller's output may reach a driver that guards the joint speeds. "
        "Raising it lowers the top speed, so that catching up trips no guard.",
        minimum=0.0,
        maximum=0.1,
    )
    joint_names: tuple[str, ...] = setting((), "", "The driver's joint names from base to tip; empty for the model's.")
    base_frame: str = setting("", "", "The driver's name for the base frame; empty for the model's.")
    flange_frame: str = setting("", "", "The driver's name for the flange frame; empty for the model's.")
    fixed_frames: tuple[str, ...] = setting(
        (),
        "m, rad",
        "Further frames, each as `NAME PARENT X Y Z ROLL PITCH YAW`. PARENT is a link or an earlier NAME.",
    )

    @property
    def simulated(self) -> bool:
        """Whether commands go to the simulated robot. Any other arm counts as a real one."""
        return self.command_topic.startswith(SIMULATED_NAMESPACE)
