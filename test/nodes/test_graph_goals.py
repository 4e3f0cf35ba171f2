"""Goals, the action, the client and the command, on the real nodes. The tests share one graph."""

import math
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest
from diagnostic_msgs.msg import DiagnosticStatus

from boundplanner_ros.cli.main import main
from boundplanner_ros.errors import InputError, PlanningError
from boundplanner_ros.geometry.pose import Pose
from boundplanner_ros.goal import JointGoal, PoseGoal
from boundplanner_ros.nodes._ros import conversions, topics
from boundplanner_ros.nodes._ros.goal_messages import goal_to_message
from boundplanner_ros.nodes.client import Client
from boundplanner_ros.twist import Twist
from support.cell import BUSY_MACHINE, live_cell
from support.probe import FINAL_STATES, PATIENCE
from support.scenes import box

ROOT = Path(__file__).parents[2]


@pytest.fixture(scope="module")
def shared():
    with live_cell(overrides=BUSY_MACHINE) as cell, Client(PATIENCE) as arm:
        yield cell, arm


@pytest.fixture
def cell(shared):
    shared[0].begin()
    yield shared[0]
    shared[0].assert_safe()


@pytest.fixture
def arm(shared, cell):
    shared[1].set_speed(1.0, 0.0)
    return shared[1]


def lifted(arm, metres=0.03):
    here = arm.tcp_pose
    return Pose([0, 0, metres if here.position[2] < 0.4 else -metres]) @ here


def test_a_new_goal_in_mid_motion_changes_the_course_without_a_stop(cell):
    probe, paths = cell.probe, cell.probe.collect(topics.PATH)
    first = cell.set_off()
    switched, mark = len(probe.cycles), len(probe.goal_events)
    cell.goal = Pose.from_rpy([0.35, 0.55, 0.45], [math.pi, 0, 2.5])
    probe.send(cell.goal)
    cell.assert_reached(mark)
    assert probe.outcome(first).state == "preempted"
    postures = probe.postures(switched)
    under_way = np.abs(postures - postures[-1]).max(axis=1)[1:] > 0.05
    assert np.abs(np.diff(postures, axis=0)).max(axis=1)[under_way].min() / 0.01 > 0.1
    assert len({path.goal_id for path in paths if path.face_counts}) == 2
    assert probe.status.method in ("relaxed_line", "convex_sets", "joint_search")


@pytest.mark.parametrize(("position", "cause"), [([0.65, 0, 0.15], "wall"), ([3, 0, 0.5], "reach")])
def test_an_impossible_goal_fails_with_its_cause_and_the_next_works(cell, arm, position, cause):
    outcome = arm.move_to(Pose(position, cell.poses[0].rotation))
    assert outcome.state == "failed" and cause in outcome.reason and not outcome
    cell.assert_still(cell.since, cycles=5)
    assert arm.move_to(lifted(arm))


def test_the_action_gives_feedback_and_a_cancel_brakes(cell, arm):
    cell.goal = max(cell.poses, key=cell.distance)
    start_distance, motion = cell.distance(cell.goal)[0], arm.start(cell.goal)
    feedback = cell.probe.wait(
        lambda: motion.feedback and motion.feedback.fraction > 0.1 and motion.feedback, "feedback"
    )
    assert feedback.state == "active" and feedback.method and 0.01 < feedback.distance < start_distance + 0.1
    assert feedback.tcp_pose.header.frame_id == cell.robot.base_frame
    assert motion.cancel().state == "cancelled"
    cell.assert_still(cell.assert_stopped_short(), cycles=10)


def test_one_action_goal_pre_empts_another_but_a_bad_one_does_not(cell, arm):
    near = lifted(arm)
    first, second = arm.start(max(cell.poses, key=cell.distance)), arm.start(near)
    assert "unknown frame 'moon'" in arm.move_to(Pose(), frame="moon").reason
    assert (first.wait().state, second.wait().state) == ("preempted", "reached")
    assert f"goal {second.wait().goal_id}" in first.wait().reason


def test_only_the_newest_of_a_burst_is_planned(cell, arm):
    probe, mark, cell.goal = cell.probe, len(cell.probe.goal_events), lifted(arm)
    cell.signal("planner", signal.SIGSTOP)
    for _ in range(7):
        probe.send(max(cell.poses, key=cell.distance))
    probe.send(cell.goal)
    cell.signal("planner", signal.SIGCONT)
    probe.wait(lambda: sum(event.state in FINAL_STATES for event in probe.goal_events[mark:]) == 8, "eight ends")
    ends = sorted((e for e in probe.goal_events[mark:] if e.state in FINAL_STATES), key=lambda event: event.goal_id)
    assert [end.state for end in ends] == ["preempted"] * 7 + ["reached"]
    assert sum(end.plan_count > 0 for end in ends) < 8
    cell.assert_at_goal()


def test_a_tilt_limit_on_the_topic_holds_all_the_way(cell, arm):
    assert arm.move_to(min(cell.poses, key=cell.distance))
    publisher, start = topics.MOTION_GOAL.publisher(cell.probe.node), len(cell.probe.cycles)
    cell.probe.wait(publisher.get_subscription_count, "the planner")
    cell.goal, mark = max(cell.poses, key=cell.distance), len(cell.probe.goal_events)
    publisher.publish(goal_to_message(PoseGoal(cell.goal, max_tilt=0.05)))
    cell.assert_reached(mark)
    assert cell.probe.outcome(mark).goal.max_tilt == 0.05
    assert min(-cell.robot.tcp_pose(posture).rotation[2, 2] for posture in cell.probe.postures(start)) > math.cos(0.052)


def test_the_speed_changes_in_mid_motion_and_a_timeout_cancels(cell, arm):
    probe, turn = cell.probe, np.array([math.copysign(1.5, cell.probe.posture[0]), 0, 0, 0, 0, 0, 0])
    back = JointGoal(arm.posture)
    arm.start(JointGoal(back.posture + turn))
    probe.wait_for_speed(0.5)
    arm.set_speed(0.1)
    assert arm.status.speed_scale == 0.1
    probe.wait_cycles(80)
    slowed = len(probe.cycles)
    probe.wait_cycles(30)
    speeds = np.abs(np.diff(probe.postures(slowed), axis=0)).max(axis=0) / 0.01
    assert 0.05 < (speeds / cell.robot.speed).max() <= 0.101
    assert str(arm.move_to(back, timeout=0.2)) == "cancelled: not reached within 0.2 s"
    with pytest.raises(InputError, match="speed_scale is 25"):
        arm.set_speed(25)
    arm.set_speed(1.0)
    assert arm.move_to(back)


def test_a_goal_right_after_a_stop_is_taken(cell, arm):
    motion = arm.start(max(cell.poses, key=cell.distance))
    cell.probe.wait_for_speed(0.3)
    arm.stop()
    assert "stopped on request" in motion.wait().reason
    arm.wait_until_ready()
    assert arm.move_to(lifted(arm))
    near = lifted(arm)
    arm.stop()
    assert arm.move_to(near)


def test_both_nodes_are_in_the_diagnostics(cell):
    arrays = cell.probe.collect(topics.DIAGNOSTICS)

    def healthy():
        return {status.name for array in arrays for status in array.status if status.level == DiagnosticStatus.OK}

    assert cell.probe.wait(lambda: {"boundplanner_mpc", "boundplanner_planner"} <= healthy(), "diagnostics")


def test_the_goal_command(cell, arm, capsys):
    target = lifted(arm)
    assert main(["goal", *(f"{value:.6f}" for value in target.position), "--wait", "60"]) == 0
    assert capsys.readouterr().out == "reached\n"
    cell.goal = target
    cell.assert_at_goal()
    assert main(["goal", "-2", "0", "0.5", "--down", "--speed", "0.5", "--wait", "60"]) == 1
    assert "reach" in capsys.readouterr().err and arm.status.speed_scale == 0.5


def test_ctrl_c_on_the_goal_command_cancels(cell, arm):
    cell.goal, mark = max(cell.poses, key=cell.distance), len(cell.probe.goal_events)
    words = ["goal", *(f"{value:.6f}" for value in cell.goal.position), "--down", "--wait", "60"]
    program = "import sys; from boundplanner_ros.cli.main import main; sys.exit(main())"
    with subprocess.Popen([sys.executable, "-c", program, *words]) as command:
        cell.probe.wait_for_speed(0.1)
        command.send_signal(signal.SIGINT)
        assert command.wait(PATIENCE) == 130
    assert cell.probe.outcome(mark).state == "cancelled"
    cell.assert_stopped_short()


@pytest.mark.parametrize(
    ("name", "says"),
    [("first_move", "reached"), ("change_course", "second goal reached"), ("action_client", "m to go")],
)
@pytest.mark.parametrize("folder", ["examples", "test/released/examples"])
def test_an_example(arm, folder, name, says):
    example = ROOT / folder / f"{name}.py"
    done = subprocess.run([sys.executable, example], capture_output=True, text=True, timeout=PATIENCE)
    assert done.returncode == 0 and says in done.stdout, done.stdout + done.stderr


def test_a_preview_moves_nothing_until_it_is_executed_and_is_refused_after_a_change(cell, arm, capsys):
    probe, since = cell.probe, len(cell.probe.cycles)
    shown, details = probe.collect(topics.PREVIEW), probe.collect(topics.GOAL_DETAILS)
    cell.goal = lifted(arm, 0.1)
    paths, extended = probe.collect(topics.PATH), probe.collect(topics.EXTENDED_PATH)
    preview = arm.preview(PoseGoal(cell.goal, path="line"))
    arm.add(box("bin", (0.1, 0.1, 0.1), (-1, 0, 0.5)))
    refusal = arm.execute(preview)
    assert refusal.state == "refused" and "'bin' has been added" in refusal.reason
    probe.wait(lambda: shown and "'bin'" in shown[-1].reason, "the preview to be withdrawn")
    arm.remove("bin")
    with pytest.raises(PlanningError, match="reach"):
        arm.preview(Pose([3.0, 0.0, 0.0]))
    assert main(["goal", "--preview", "--path", "line", "--wait", str(PATIENCE), *map(str, cell.goal.position)]) == 0
    command = capsys.readouterr().out.split("to run it: boundplanner")[1].split()
    cell.assert_still(since, 1)

    assert main([*command, "--wait", str(PATIENCE)]) == 0
    cell.assert_at_goal()
    assert details[-1].preview_id == int(command[-1]) and "the arm has moved" in arm.execute(preview).reason
    assert (paths[-1].epoch, paths[-1].path_id) == (0, extended[-1].path.path_id) and extended[-1].turn_tolerances
    dense = np.array([preview.position_at(time) for time in np.arange(0.0, preview.duration + 0.01, 0.002)])
    assert np.abs(probe.postures(since)[:, None] - dense).max(axis=2).min(axis=1).max() < 0.005


def test_the_mpc_obeys_both_path_topics_but_never_an_order_that_a_later_one_has_overtaken(cell, arm):
    probe, paths = cell.probe, cell.probe.collect(topics.PATH)
    start, since = arm.tcp_pose, len(paths)
    assert arm.move_to(lifted(arm))
    there = probe.wait(lambda: paths[since:] and paths[-1].goal_id == probe.status.goal_id and paths[-1], "a path")
    cell.goal = arm.tcp_pose
    assert there.epoch == probe.status.epoch and arm.move_to(start)
    plain, extended = topics.PATH.publisher(probe.node), topics.EXTENDED_PATH.publisher(probe.node)
    probe.wait(lambda: extended.get_subscription_count() and plain.get_subscription_count() > 1, "the MPC")
    cell.probe.wait_for_rest()

    def send(path_id, publisher):
        there.path_id = path_id
        path = conversions.path_from_message(there)
        publisher.publish(there if publisher is plain else conversions.extended_path_message(path, there))

    last = probe.status.path_id
    send(last + 1, extended)
    cell.assert_still(len(probe.cycles), 30)
    for path_id, publisher in enumerate((extended, plain), start=last + 2):
        there.header.stamp = probe.node.get_clock().now().to_msg()
        send(path_id, publisher)
        probe.wait(lambda id=path_id: (probe.status.path_id, probe.status.progress) == (id, "reached"), "its end")
        cell.assert_at_goal()


def stream(cell, send, until, what):
    def sent():
        send()
        time.sleep(0.02)
        return until()

    cell.probe.wait(sent, what)


def test_servo_poses_and_twists_steer_the_arm_without_a_plan_and_silence_brakes_it(cell, arm):
    probe, mark = cell.probe, len(cell.probe.goal_events)
    start, target = arm.tcp_pose, lifted(arm, 0.05)
    stream(cell, lambda: arm.servo(target), lambda: cell.distance(target)[0] < 1e-3, "the streamed pose")
    back = start.rotation.T @ (start.position - target.position)
    stream(cell, lambda: arm.servo(Twist(back, in_tool_frame=True)), lambda: cell.distance(start)[0] < 0.03, "the jog")
    probe.wait(lambda: probe.goal_events[-1].reason == "the servo stream has stopped", "the stream's end")
    probe.wait_for_rest()
    assert not any(event.plan_count for event in probe.goal_events[mark:])
    assert np.abs(arm.tcp_pose.position - start.position)[:2].max() < 0.002

    since = len(probe.cycles)
    stale = lambda: arm.servo(target, stamp=time.time() - 5)  # noqa: E731
    stream(cell, stale, lambda: probe.goal_events[-1].state == "refused", "the refusal")
    assert "s ago" in probe.goal_events[-1].reason
    cell.assert_still(since, 10)


def test_a_moving_goal_counts_from_its_stamp(cell, arm):
    start, cell.goal = arm.tcp_pose, lifted(arm, 0.06)
    goal = PoseGoal(start, velocity=(cell.goal.position - start.position) / 6, duration=6.0)
    sent = time.time()
    motion = arm.start(goal, stamp=sent - 4.5)
    assert motion.wait(PATIENCE)
    cell.assert_at_goal()
    assert motion.feedback.method == "tracking" and motion.feedback.distance < 0.03
    assert "s ago" in arm.start(goal, stamp=sent - 60).wait(PATIENCE).reason
