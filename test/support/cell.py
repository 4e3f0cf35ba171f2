"""A live graph in which the arm goes to and fro over a wall, and is judged on the simulated robot's own motion."""

from contextlib import contextmanager
from pathlib import Path

import numpy as np

from boundplanner_ros.nodes._ros import topics
from boundplanner_ros.robot.model import load_robot
from boundplanner_ros.scene.files import load_scene
from support.graph import live_graph
from support.meshes import MeshChecker
from support.motion import motion_fault
from support.probe import REST_SPREAD, Probe

SCENE_FILE = Path(__file__).with_name("cell.yaml")
HEALTHY = {
    **dict.fromkeys(["command_loss", "command_delay", "state_loss", "jitter", "noise", "clock_offset"], 0.0),
    **dict.fromkeys(["brakes", "shuffle_joints", "nan_velocities"], False),
    "controller_active": True,
}
BUSY_MACHINE = {"safety.joint_state_timeout": 2.0}
"""For tests that are not about the link to the arm, whose simulation other tests may starve."""
AT_SPEED = 0.8
"""rad/s of the fastest joint."""


@contextmanager
def live_cell(**description):
    with live_graph(scene=SCENE_FILE, **description) as graph, Probe() as probe:
        yield Cell(graph, probe)


class Cell:
    def __init__(self, graph, probe):
        self.graph, self.probe = graph, probe
        self.robot, problem = load_robot(), load_scene(SCENE_FILE)
        self.scene, self.poses = problem.scene, [waypoint.goal.pose for waypoint in problem.goals]
        self.checker = MeshChecker(self.robot)
        self.since = 0

    def begin(self):
        """Mend whatever an earlier test has left, and judge from here on."""
        for name in {*self.graph.exited(), *(["sim_robot"] if self.probe.robot_events else [])}:
            self.graph.restart(name)
        self.probe.robot_events.clear()
        self.probe.set_robot(**HEALTHY)
        self.enable()
        self.probe.wait_for_rest()
        self.since = len(self.probe.cycles)

    def enable(self):
        self.probe.wait(lambda: self.probe.call(topics.ENABLE).success, "the enable to be accepted")
        self.probe.wait_until_ready()

    def distance(self, pose):
        """Metres and radians from the true TCP to `pose`."""
        return self.robot.tcp_pose(self.probe.posture).distance_to(pose)

    def set_off(self):
        """Send the farther goal and wait until the arm is at speed. Returns the goal's mark."""
        self.goal = max(self.poses, key=self.distance)
        mark = self.probe.send(self.goal)
        self.probe.wait_for_speed(AT_SPEED)
        return mark

    def signal(self, name, number):
        self.graph.processes[name].send_signal(number)

    def assert_reached(self, mark):
        outcome = self.probe.outcome(mark)
        assert outcome.state == "reached", outcome.reason
        self.assert_at_goal()

    def assert_at_goal(self):
        self.probe.wait_for_rest()
        metres, radians = self.distance(self.goal)
        assert metres < 1e-3 and radians < np.deg2rad(0.2)

    def assert_stopped_short(self):
        """Returns the cycle from which the arm stands."""
        self.probe.wait_for_rest()
        assert self.distance(self.goal)[0] > 0.01
        return len(self.probe.cycles)

    def assert_still(self, since, cycles=50):
        """The arm has not moved from cycle `since` on, nor does it for some more cycles."""
        self.probe.wait_cycles(cycles)
        assert np.ptp(self.probe.postures(since), axis=0).max() < 10 * REST_SPREAD

    def assert_takes_a_goal(self):
        """A short move, upwards or else downwards from where the arm stands."""
        here = self.robot.tcp_pose(self.probe.posture)
        self.goal = type(here)(
            here.position + np.array([0, 0, 0.03 if here.position[2] < 0.5 else -0.03]), here.rotation
        )
        self.assert_reached(self.probe.send(self.goal))

    def assert_safe(self):
        """It comes to rest, and there has been no contact, guard trip, rejected command or jump."""
        self.probe.wait_for_rest()
        times, postures = zip(*self.probe.cycles[self.since :], strict=True)
        np.testing.assert_allclose(np.diff(times), 0.01, atol=1e-5, err_msg="cycles are missing")
        assert [event.data for event in self.probe.robot_events] == []
        assert motion_fault(self.checker, self.scene, np.array(postures), 0.01) == ""
