"""The way out of the margin, with which a path must begin if the arm starts inside it.

The collision checker lets such an arm move only so as to gain clearance, which sampling seldom hits on. So the way out
is built in short steps. Each is the solution of a QP: the smallest travel of the parts inside the margin that gains
them a set clearance, by the linearised contacts and within the joint limits.
"""

from __future__ import annotations

import math

import numpy as np

from boundplanner_ros._support.arrays import Floats
from boundplanner_ros.geometry.bvh import Records
from boundplanner_ros.planning.joint.ik import LIMIT_CLEARANCE
from boundplanner_ros.planning.query import PlanningQuery
from boundplanner_ros.robot.collision.body import SCENE
from boundplanner_ros.robot.collision.clearance import line_is_clear
from boundplanner_ros.robot.collision.contacts import ALL_FACES, find_contacts, new_contacts
from boundplanner_ros.robot.collision.distances import clearances
from boundplanner_ros.robot.model import Robot

_BEYOND = 0.004  # m more than a goal needs, so that the MPC is out before it rounds the corner
_LONGEST_STEP = 0.02  # m of clearance
_SHORTEST_STEP = 0.0002  # m of clearance
_MAX_STEPS = 30
_MAX_CONTACTS = 512
_TOOL_TURN = 0.1  # m of a part's travel that a radian of the tool counts as
_JOINT_TURN = 0.02  # the same for a radian of a joint
_STIFFNESS = 1e4  # of a constraint, against the travel
_ROUNDS = 12


def is_inside_margin(query: PlanningQuery, posture: Floats) -> bool:
    """Whether a part is inside its true margin at `posture` (n,), and not just inside the planner's extra clearance."""
    return bool((_clearances(query, posture) < query.margins).any())


def departure(query: PlanningQuery) -> Floats:
    """A clear joint path (k, n) from the start that takes each part straight out of its margin.

    It is the start alone if that is outside, or if no straight way out is found.
    """
    joint_path = [query.start]
    longest = _LONGEST_STEP
    for _ in range(_MAX_STEPS):
        if not len(query.checker.anchor) or not is_inside_margin(query, joint_path[-1]):
            return np.array(joint_path)
        clearance = _clearances(query, joint_path[-1])
        inside = clearance < query.margins
        lack = (query.needed - clearance)[inside].max() + _BEYOND
        gain = lack / math.ceil(lack / longest)  # even steps, so that the last one ends well outside
        posture = joint_path[-1] + _step(query, joint_path[-1], gain)
        gained = (_clearances(query, posture) - clearance)[inside].max()
        if gained > 0 and line_is_clear(query.checker, joint_path[-1], posture):
            joint_path.append(posture)
        elif (longest := gain / 2) < _SHORTEST_STEP:
            break
    return np.array(joint_path[:1])


def _clearances(query: PlanningQuery, posture: Floats) -> Floats:
    """Metres (2,) to the scene and to the arm itself, as far as they are under what a goal needs."""
    return np.asarray(clearances(query.body, query.world, posture, max(query.needed))[0])


def _step(query: PlanningQuery, posture: Floats, gain: float) -> Floats:
    """The change of `posture` (n,) that gains the parts inside the margin `gain` metres, with minimum travel."""
    robot = query.body.robot
    body = query.body.arrays
    frames = robot.frames(posture)
    identity = np.eye(robot.joint_count)
    tool_turn = (_axes(robot, frames) * ~robot.prismatic[:, None]).T
    costs = [_JOINT_TURN * identity, _TOOL_TURN * tool_turn]
    # The constraints are gradients @ step >= floors. They begin with the position limits.
    gradients = [identity, -identity]
    lower_bounds = [
        (robot.lower + LIMIT_CLEARANCE - posture).clip(max=0),
        (posture + LIMIT_CLEARANCE - robot.upper).clip(max=0),
    ]
    for contact in contacts_to_heed(query, frames, gain):
        near, far = body.pairs[["near", "far"]][contact["pair"]].tolist()
        element = body.elements[contact["element"]]
        points = body.points[element["first"] : element["last"]] @ frames[far, :3, :3].T + frames[far, :3, 3]
        jacobians = _jacobians(robot, frames, points, max(near, 0), far)
        seen_from = frames[max(near, 0), :3]
        normal = seen_from[:, :3] @ contact["normal"]
        gaps = (points - seen_from[:, 3]) @ normal - contact["offset"]
        wanted = min(contact["gap"], query.needed[near != SCENE] + _BEYOND)
        if contact["gap"] < query.margins[near != SCENE]:
            wanted += gain
            costs.append(jacobians.reshape(-1, robot.joint_count) / np.sqrt(len(points)))
        gradients.append(normal @ jacobians)
        lower_bounds.append(wanted - gaps)
    return _min_step(np.vstack(costs), np.vstack(gradients), np.concatenate(lower_bounds))


def contacts_to_heed(query: PlanningQuery, frames: Floats, gain: float) -> Records:
    """The planes that a step of about `gain` metres has to heed, with the arm's `frames` (n + 1, 4, 4)."""
    placed = frames[:, :3].copy()
    contacts = new_contacts(_MAX_CONTACTS)
    limits = query.needed[0] + 2 * gain, query.needed[1] + 2 * gain
    count = find_contacts(
        query.body.arrays, query.world.arrays, placed, placed, (0.0, 0.0), limits, ALL_FACES, contacts
    )
    return contacts[:count]


def _axes(robot: Robot, frames: Floats) -> Floats:
    """The joints' axes (n, 3) in the base frame."""
    return np.asarray(np.einsum("jab,jb->ja", frames[1:, :3, :3], robot.axes))


def _jacobians(robot: Robot, frames: Floats, points: Floats, near: int, far: int) -> Floats:
    """(k, 3, n): how the joints between two frames move `points` (k, 3) of the far one. All in the base frame."""
    axes = _axes(robot, frames)
    columns = np.where(robot.prismatic[:, None], axes, np.cross(axes, points[:, None] - frames[1:, :3, 3]))
    columns[:, :near] = columns[:, far:] = 0.0
    return columns.swapaxes(1, 2)


def _min_step(costs: Floats, gradients: Floats, lower_bounds: Floats) -> Floats:
    """The x that minimises |costs @ x|² with gradients @ x >= lower_bounds, which a quadratic penalty enforces."""
    step = np.zeros(costs.shape[1])
    for _ in range(_ROUNDS):
        binding = gradients @ step < lower_bounds
        stiff = _STIFFNESS * gradients[binding].T
        step[:] = np.linalg.solve(costs.T @ costs + stiff @ gradients[binding], stiff @ lower_bounds[binding])
        if np.array_equal(binding, gradients @ step < lower_bounds):
            break
    return step
