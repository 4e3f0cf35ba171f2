"""Drive an iiwa with dynamics into the paper's open box, in MuJoCo. It needs `pip install mujoco`, and no display.

The MuJoCo model is made from the `Robot` record, so its contacts are those of the spheres and the tool that the MPC
checks. A joint servo at 1 kHz stands in for the cabinet, and the MPC sees only the simulated joint positions.
"""

import itertools
import sys
from dataclasses import dataclass
from xml.etree.ElementTree import Element, SubElement, fromstring, tostring

import mujoco
import numpy as np

import boundplanner_ros as bp

PHYSICS_STEP = 0.001  # s
SERVO_FREQUENCY = 60.0  # rad/s, critically damped
# Our URDF has no inertias. These are plausible values, and not KUKA's.
LINK_MASSES = [5.0, 5.0, 5.0, 3.5, 3.5, 2.5, 2.0, 1.0]  # kg, from the base
TOOL_MASS = 1.5  # kg
ROTOR_INERTIA = 0.5  # kg m²
JOINT_DAMPING = 1.0  # N m s, which the servo does not know of


@dataclass
class Result:
    """How the motion went."""

    reached: bool
    reason: str
    seconds: float
    miss: float
    """Metres between the goal and MuJoCo's TCP."""
    contacts: int
    """Physics steps in which anything touched."""


def words(numbers) -> str:
    return " ".join(str(float(number)) for number in numbers)


def placed(pose: bp.Pose) -> dict[str, str]:
    return {"pos": words(pose.position), "quat": words(np.roll(pose.quat_xyzw, 1))}  # MuJoCo has w first.


def add_box(body: Element, part: bp.Convex, pose: bp.Pose, **attributes: str) -> None:
    if not isinstance(part.shape, bp.Box):
        raise ValueError(f"this example converts only boxes, not a {type(part.shape).__name__}")
    SubElement(body, "geom", placed(pose @ part.pose), type="box", size=words(part.shape.size / 2), **attributes)


def build_model(robot: bp.Robot, scene: bp.Scene) -> mujoco.MjModel:
    """The arm, with a torque motor in each joint, among the scene's obstacles."""
    root = Element("mujoco")
    SubElement(root, "compiler", angle="radian")
    SubElement(root, "option", timestep=str(PHYSICS_STEP), integrator="implicitfast")
    world = SubElement(root, "worldbody")
    for obstacle in scene.obstacles.values():
        for part in obstacle.parts:
            add_box(world, part, obstacle.pose)

    motors = SubElement(root, "actuator")
    urdf = fromstring(robot.urdf)
    links = [SubElement(world, "body", name=robot.link_names[0])]
    for index, name in enumerate(robot.joint_names):
        placement = bp.Pose.from_matrix(robot.placements[index])
        links.append(SubElement(links[-1], "body", placed(placement), name=robot.link_names[index + 1]))
        joint = SubElement(links[-1], "joint", name=name, axis=words(robot.axes[index]))
        joint.set("range", words([robot.lower[index], robot.upper[index]]))
        joint.set("armature", str(ROTOR_INERTIA))
        joint.set("damping", str(JOINT_DAMPING))
        torque = float(urdf.find(f"joint[@name='{name}']/limit").get("effort"))
        SubElement(motors, "motor", joint=name, ctrlrange=words([-torque, torque]))

    for frame, centre, radius in zip(robot.sphere_frames, robot.sphere_centres, robot.sphere_radii, strict=True):
        mass = LINK_MASSES[frame] / np.count_nonzero(robot.sphere_frames == frame)
        SubElement(links[frame], "geom", type="sphere", pos=words(centre), size=str(radius), mass=str(mass))
    for part in robot.tool:
        add_box(links[-1], part, robot.tcp, mass=str(TOOL_MASS / len(robot.tool)))
    SubElement(links[-1], "site", placed(robot.tcp), name="tcp")

    # The spheres of neighbouring links always overlap.
    contact = SubElement(root, "contact")
    for first, second in itertools.combinations(range(len(links)), 2):
        if [first, second] not in robot.self_pairs.tolist():
            SubElement(contact, "exclude", body1=robot.link_names[first], body2=robot.link_names[second])
    return mujoco.MjModel.from_xml_string(tostring(root, encoding="unicode"))


def servo(model: mujoco.MjModel, data: mujoco.MjData, trajectory: bp.Trajectory) -> None:
    """Computed-torque control along the trajectory."""
    position, velocity, acceleration = (values[0] for values in trajectory.sample([data.time]))
    wanted = acceleration + 2 * SERVO_FREQUENCY * (velocity - data.qvel) + SERVO_FREQUENCY**2 * (position - data.qpos)
    inertial = np.zeros(model.nv)
    mujoco.mj_mulM(model, data, inertial, wanted)
    data.ctrl[:] = inertial + data.qfrc_bias


def reach(model: mujoco.MjModel, mpc: bp.BoundMPC, start: np.ndarray, goal: bp.Pose) -> Result:
    """Steps the MPC and MuJoCo in turn, until the MPC is done with its path."""
    data = mujoco.MjData(model)
    data.qpos[:] = start
    mujoco.mj_forward(model, data)
    contacts = 0
    while not mpc.done:
        trajectory = mpc.step(data.time, data.qpos)
        for _ in range(round(mpc.settings.mpc.period / PHYSICS_STEP)):
            servo(model, data, trajectory)
            mujoco.mj_step(model, data)
            contacts += data.ncon > 0
    miss = float(np.linalg.norm(data.site("tcp").xpos - goal.position))
    return Result(mpc.reached, mpc.reason, data.time, miss, contacts)


def main() -> None:
    robot = bp.load_robot("iiwa14")
    cell = bp.load_scene("open_box")
    goal = cell.goals[0].goal.pose
    mpc = bp.BoundMPC(robot)
    mpc.reset(cell.start, cell.scene)
    mpc.follow(bp.Planner(robot).plan(goal, cell.scene, cell.start))
    result = reach(build_model(robot, cell.scene), mpc, cell.start, goal)
    print(f"{'reached' if result.reached else result.reason} after {result.seconds:.2f} s")
    print(f"{1e3 * result.miss:.2f} mm from the goal, with {result.contacts} steps in contact")
    sys.exit(0 if result.reached and not result.contacts else 1)


if __name__ == "__main__":
    main()
