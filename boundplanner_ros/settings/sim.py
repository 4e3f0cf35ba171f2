"""Settings of the simulated robot."""

from __future__ import annotations

from dataclasses import dataclass

from boundplanner_ros.settings.section import Section, setting


@dataclass(frozen=True)
class SimSettings(Section):
    """The simulated trajectory controller, driver and network. The defaults are those of lbr_fri_ros2_stack."""

    start: tuple[float, ...] = setting((), "rad", "Joint positions at the start; empty is the robot's home.")
    period: float = setting(0.01, "s", "Cycle of the controller and the driver.", minimum=0.001, maximum=0.05)
    distribution: str = setting("jazzy", "", "Whose trajectory controller is reproduced.", choices=("jazzy", "humble"))
    seed_from_command: bool = setting(
        False, "", "Approach a first point in the future from the last command, not from the reported state."
    )
    controller_active: bool = setting(
        True, "", "An inactive controller ignores commands. On activation it holds its last position."
    )
    late_cycles: float = setting(
        0.0,
        "",
        "Share of the controller's cycles whose output reaches the driver a cycle late.",
        minimum=0.0,
        maximum=1.0,
    )
    filter_time: float = setting(
        0.04, "s", "Time constant of the driver's command filter; 0 is none.", minimum=0, maximum=1
    )
    open_loop: bool = setting(False, "", "Report the driver's previous command in place of the arm's position.")
    noise: float = setting(0.0, "rad", "Standard deviation of the reported positions.", minimum=0.0, maximum=0.1)
    command_delay: float = setting(0.0, "s", "Time that a command takes to arrive.", minimum=0.0, maximum=10.0)
    command_loss: float = setting(0.0, "", "Share of the commands that is lost.", minimum=0.0, maximum=1.0)
    state_delay: float = setting(0.0, "s", "Time that a joint state takes to arrive.", minimum=0.0, maximum=10.0)
    state_loss: float = setting(0.0, "", "Share of the joint states that is lost.", minimum=0.0, maximum=1.0)
    jitter: float = setting(0.0, "s", "Each message is delayed by up to this much more.", minimum=0.0, maximum=1.0)
    clock_offset: float = setting(0.0, "s", "How far the robot computer's clock is ahead.")
    shuffle_joints: bool = setting(False, "", "Report the joints in a random order, with a foreign one among them.")
    wrap_angles: bool = setting(False, "", "Report angles within ±π, as Kinova's driver does.")
    nan_velocities: bool = setting(False, "", "Report NaN velocities, as a driver without a velocity interface does.")
    brakes: bool = setting(False, "", "The arm stands whatever is commanded, as in a pause on the pendant.")
    session_dead: bool = setting(False, "", "The arm stands, and the driver repeats the last state that it had.")
    restarts: bool = setting(
        True,
        "",
        "After either, the driver restarts where the arm is. Otherwise the arm jumps to the controller's point.",
    )
    external_torque: float = setting(0.0, "Nm", "What the cabinet reports on every joint.")
    seed: int = setting(0, "", "Seed of noise, loss, jitter and shuffling.", minimum=0, maximum=2**31 - 1)
