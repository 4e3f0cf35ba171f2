"""Bags of a scripted run whose figures are known in closed form. The messages are serialised by rclpy.

The first joint swings out and back with bang-bang jerk. Goal 1 is reached, goal 2 is refused, goal 3 is replaced half
way back by goal 4, and that is reached.
"""

import json
from typing import NamedTuple

import numpy as np
from rclpy.serialization import deserialize_message, serialize_message
from sensor_msgs.msg import JointState
from trajectory_msgs.msg import JointTrajectory

from boundplanner_ros import msg
from boundplanner_ros.evaluation.bags.bag_reader import BagReader
from boundplanner_ros.evaluation.bags.bag_writer import BagWriter
from boundplanner_ros.evaluation.bags.robot_text import robot_to_text
from boundplanner_ros.evaluation.metrics import bag_metrics
from boundplanner_ros.evaluation.run import open_run
from boundplanner_ros.geometry.polytope import box_faces
from boundplanner_ros.geometry.pose import Pose
from boundplanner_ros.geometry.shapes import Box, Convex
from boundplanner_ros.goal import JointGoal, PoseGoal
from boundplanner_ros.nodes._ros import topics
from boundplanner_ros.nodes._ros.conversions import CommandWriter, flat, pose_to_stamped, scene_to_message, to_stamp
from boundplanner_ros.nodes._ros.goal_messages import goal_to_message
from boundplanner_ros.robot.model import load_robot
from boundplanner_ros.scene.scene import Obstacle, Scene
from boundplanner_ros.settings import Settings
from boundplanner_ros.settings.files import flatten

EPOCH = 1_800_000_000 * 10**9
JERK, PHASE = 14.0, 0.25
SWING = 2 * JERK * PHASE**3
KNOTS = np.array([0.0, *(0.6 + PHASE * np.arange(5)), *(2.6 + PHASE * np.arange(5)), 4.5])
JERKS = JERK * np.array([0, 1, -1, -1, 1, 0, -1, 1, 1, -1, 0])
START = np.radians([0, 30, 0, -70, 0, 80, 0])
ROBOT = load_robot()
JOINT_STATES, COMMANDS = topics.joint_states(Settings().driver), topics.command(Settings().driver)


class Item(NamedTuple):
    topic: str
    type: str
    received: int
    data: bytes


def swing(times):
    """Positions, velocities and accelerations (3, k, 7)."""
    since = np.maximum(np.reshape(times, (-1, 1)) - KNOTS[:-1], 0.0)
    states = np.zeros((3, len(since), 7))
    states[:, :, 0] = [power @ np.diff(JERKS, prepend=0) for power in (since**3 / 6, since**2 / 2, since)]
    states[0] += START
    return states


def tcp_at(time):
    return ROBOT.tcp_pose(swing(time)[0, 0])


def block(name, position, size=(0.1, 0.1, 0.1), **more):
    return Obstacle(name, (Convex(Box(np.array(size))),), Pose(np.array(position)), **more)


def table_scene():
    """A table 50 mm below the TCP, which points down."""
    return Scene([block("table", (0.6, 0.1, tcp_at(0).position[2] - 0.1), (0.4, 0.8, 0.1))], version=1)


def item(topic, time, message, clock=EPOCH):
    """The message arrives a millisecond after `time`. Its stamp counts from `clock`, unless it has one."""
    if not message.header.stamp.sec and not message.header.stamp.nanosec:
        message.header.stamp = to_stamp(time, clock)
    kind = f"{topic.type.__module__.partition('.')[0]}/msg/{topic.type.__name__}"
    return Item(topic.name, kind, EPOCH + round((time + 0.001) * 1e9), serialize_message(message))


def info(time, clock=EPOCH, **changes):
    settings = flatten(Settings()) | {f"limits.{name}": value for name, value in changes.items()}
    message = msg.Info(format_version=1, version="0.1.0", robot=robot_to_text(ROBOT))
    message.settings = json.dumps(settings)
    return item(topics.INFO, time, message, clock)


def joint_state(time, clock=EPOCH, topic=JOINT_STATES, order=range(7)):
    posture = swing(time)[0, 0]
    message = JointState(name=[ROBOT.joint_names[i] for i in order], position=[posture[i] for i in order])
    return item(topic, time, message, clock)


def scene_item(time, scene, clock=EPOCH):
    return item(topics.SCENE, time, scene_to_message(scene, clock), clock)


def script(clock=EPOCH, scene=None, reason="the quaternion has length 0"):
    """All the run's messages, in order of arrival."""
    items = [info(0.0, clock), scene_item(0.0, scene or table_scene(), clock)]
    items += [joint_state(step / 100, clock) for step in range(451)]
    items += [*_commands(clock), *_ticks(clock), *_goals(clock, reason)]
    items += [item(topics.STATUS, 0.0, msg.Status(state="ready"), clock)]
    return in_order(items)


def in_order(items):
    return sorted(items, key=lambda entry: entry.received)


def without(items, *left_out):
    return [entry for entry in items if entry.topic not in [topic.name for topic in left_out]]


def _commands(clock):
    writer = CommandWriter(ROBOT.joint_names, clock)
    for now in np.r_[60:161, 260:361] / 100:
        times = KNOTS[np.searchsorted(KNOTS, now + 1e-9) - 1 :][:6]
        states = swing(times)
        if now % 2 < 1:
            states[2, times > now + 2 * PHASE] = 4.9  # Planned, but replaced before it comes into force.
        yield item(COMMANDS, now, deserialize_message(writer.write(times, *states), JointTrajectory), clock)


def _ticks(clock):
    """Working ticks take 2 ms, but for one of 15 ms, which is late. The arm is idle before 0.6 s."""
    for batch in range(1, 46):
        steps = np.arange(10 * batch - 10, 10 * batch)
        message = msg.Ticks(period=0.01, starts=flat((steps + 0.5) / 100 - batch / 10), late=flat(steps == 100, "B"))
        message.durations = flat(np.select([steps < 60, steps == 100], [0.0001, 0.015], 0.002))
        message.outcomes = flat(np.select([steps < 60, steps == 300], [message.IDLE, message.REJECTED], 1), "B")
        yield item(topics.TICKS, batch / 10, message, clock)


def _goals(clock, reason):
    out, back = PoseGoal(tcp_at(2.0)), PoseGoal(tcp_at(0.0))
    for goal_id, arrival, goal, events in (
        (1, 0.5, out, [(0.52, "active", 1, 0.02), (0.9, "active", 2, 0.04), (1.62, "reached", 2, 0.04)]),
        (2, 2.0, None, [(2.0, "refused", 0, 0.0)]),
        (3, 2.5, back, [(2.51, "active", 1, 0.01), (3.101, "preempted", 1, 0.01)]),
        (4, 3.1, JointGoal(START), [(3.11, "active", 1, 0.01), (3.62, "reached", 1, 0.01)]),
    ):
        for time, state, count, seconds in events:
            event = msg.GoalEvent(goal_id=goal_id, state=state, plan_count=count, plan_seconds=seconds)
            event.arrival, event.reason = to_stamp(arrival, clock), "" if goal else reason
            if goal:
                event.goal, event.method = goal_to_message(goal, "lbr_link_0"), "convex_sets"
            yield item(topics.GOAL_EVENTS, time, event, clock)
        if isinstance(goal, PoseGoal):
            yield item(topics.GOAL, arrival - 0.001, pose_to_stamped(goal.pose, ""), clock)
            yield item(topics.PATH, arrival + 0.02, _path(arrival), clock)


def _path(start):
    positions = np.array([tcp_at(time).position for time in start + np.linspace(0, 1.2, 9)])
    faces = box_faces(np.array([positions.min(axis=0) - 0.04, positions.max(axis=0) + 0.2]))
    return msg.BoundedPath(progress=flat(range(9)), positions=flat(positions), face_counts=[6], faces=flat(faces))


def write_bag(folder, items):
    """With our own writer."""
    bag, channels = BagWriter(folder), {}
    for entry in items:
        if entry.topic not in channels:
            channels[entry.topic] = bag.add_topic(entry.topic, entry.type, [])
        bag.write(channels[entry.topic], entry.data, entry.received)
    bag.close()
    return bag.folder


def metrics_of(path):
    with open_run(BagReader(path), Settings()) as run:
        return bag_metrics(run)
