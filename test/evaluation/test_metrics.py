"""The figures of a scripted run, against their closed forms and the real meshes."""

import math

import numpy as np
import pytest
from sensor_msgs.msg import JointState

from boundplanner_ros import msg
from boundplanner_ros.evaluation.motion import Motion
from boundplanner_ros.geometry.pose import Pose
from boundplanner_ros.goal import Freedom, PoseGoal
from boundplanner_ros.nodes._ros import topics
from boundplanner_ros.nodes._ros.conversions import to_stamp
from boundplanner_ros.nodes._ros.goal_messages import bounded_goal_message
from boundplanner_ros.scene.scene import Scene
from support import bags
from support.bags import JERK, PHASE, ROBOT, SWING, block, in_order, script, swing, tcp_at, without
from support.meshes import MeshChecker

RADIUS = math.hypot(*tcp_at(0).position[:2])
ITEMS = script()


@pytest.fixture
def judge(tmp_path):
    return lambda items: bags.metrics_of(bags.write_bag(tmp_path / "bag", in_order(items)))


@pytest.fixture(scope="module")
def whole(tmp_path_factory):
    return bags.metrics_of(bags.write_bag(tmp_path_factory.mktemp("whole") / "bag", ITEMS))


def with_scenes(*scenes):
    return [*without(ITEMS, topics.SCENE), *(bags.scene_item(time, scene) for time, scene in scenes)]


def test_a_reached_goal_has_the_figures_of_its_closed_form(whole):
    last_five_millimetres = (6 * 0.005 / RADIUS / JERK) ** (1 / 3)
    expected = {
        "position_length_m": RADIUS * SWING,
        "orientation_length_deg": math.degrees(SWING),
        "planning_time_ms": 20,
        "longest_planning_time_ms": 40,
        "plans": 2,
        "least_clearance_mm": 50,
        "peak_tcp_speed_m_s": RADIUS * JERK * PHASE**2,
        "position_limit_use_percent": 100 * 80 / 120,
        "velocity_limit_use_percent": 100 * JERK * PHASE**2 / math.radians(85),
        "acceleration_limit_use_percent": 100 * JERK * PHASE / 5,
        "jerk_limit_use_percent": 100 * JERK / 35,
        "tick_median_ms": 2,
        "tick_max_ms": 15,
        "late_ticks": 1,
    }
    goal = whole["goals"][0]
    assert {key: goal[key] for key in expected} == pytest.approx(expected, rel=2e-3)
    assert goal["duration_s"] == pytest.approx(1.1 - last_five_millimetres, abs=0.01)
    assert (goal["state"], goal["collisions"], goal["closest"]) == ("reached", 0, "the tool to table")
    assert goal["final_position_error_mm"] < 1e-3 and goal["final_orientation_error_deg"] < 1e-3
    assert whole["notes"] == whole["missing_topics"] == [] and whole["joint_positions"].startswith("Simulated")


def test_goals_share_the_motion_between_them(whole):
    _, refused, replaced, last = whole["goals"]
    assert (refused["state"], refused["position_length_m"]) == ("refused", None) and "length 0" in refused["reason"]
    assert replaced["position_length_m"] == last["position_length_m"] == pytest.approx(RADIUS * SWING / 2, rel=1e-3)
    assert replaced["final_orientation_error_deg"] == pytest.approx(math.degrees(SWING / 2), rel=1e-3)
    assert (replaced["duration_s"], replaced["rejected_ticks"]) == (pytest.approx(0.6), 1)
    counts = [whole["summary"][key] for key in ("goals", "reached", "failures", "preempted", "plans", "ticks")]
    assert counts == [4, 2, 1, 1, 4, 450]


def test_simulated_time_gives_the_same_figures(judge, whole):
    goals = judge(script(clock=5 * 10**9))["goals"]
    assert goals == [pytest.approx(goal, abs=1e-3) for goal in whole["goals"]]


def test_fast_shuffled_and_foreign_joint_states_give_the_same_lengths(judge, whole):
    rng = np.random.default_rng(0)
    arm = [bags.joint_state(time, order=rng.permutation(7)) for time in np.arange(0, 4.5, 0.002)]
    finger = [bags.item(bags.JOINT_STATES, t / 10, JointState(name=["finger"], position=[0.1])) for t in range(45)]
    broken = bags.item(bags.JOINT_STATES, 4.6, JointState(name=ROBOT.joint_names, position=[math.nan] * 7))
    found = judge([*without(ITEMS, bags.JOINT_STATES), *arm, *finger, broken])
    assert found["summary"]["position_length_m"] == pytest.approx(whole["summary"]["position_length_m"], rel=1e-4)
    assert "hold NaN" in found["notes"][0]


def test_a_limit_that_changes_counts_from_then_on(judge, whole):
    first, _, _, last = judge([*ITEMS, bags.info(2.2, speed_scale=0.5, tcp_speed=0.25)])["goals"]
    assert first == whole["goals"][0] and first["tcp_speed_limit_use_percent"] is None
    assert last["velocity_limit_use_percent"] == pytest.approx(2 * first["velocity_limit_use_percent"])
    assert last["tcp_speed_limit_use_percent"] == pytest.approx(400 * first["peak_tcp_speed_m_s"], rel=1e-5)


def test_the_least_clearance_is_just_below_that_of_the_real_meshes(judge):
    scene = Scene([block("post", (0.2, 0.3, 0.7))], version=1)
    true = 1e3 * MeshChecker(ROBOT).clearance(swing(np.linspace(0.6, 1.6, 51))[0], scene)
    summary = judge(with_scenes((0.0, scene)))["summary"]
    assert 0 < true - 10 < summary["least_clearance_mm"] <= true and summary["closest"].endswith("to post")


def test_collisions_are_counted_in_the_scene_of_their_time(judge):
    in_the_way = Scene([block("cup", tcp_at(1.1).position, (0.02, 0.02, 0.02))], version=2)
    stays = judge(with_scenes((0.0, in_the_way)))
    assert [stays["goals"][0]["collisions"], stays["summary"]["collisions"]] == [1, 2]
    comes_late = judge(with_scenes((0.0, bags.table_scene()), (2.0, in_the_way)))
    assert [comes_late["goals"][0]["collisions"], comes_late["summary"]["collisions"]] == [0, 1]


def test_an_obstacle_moves_with_its_velocity(judge):
    table = bags.table_scene().obstacles["table"]
    rising = Scene([block("table", table.pose.position, (0.4, 0.8, 0.1), velocity=(0, 0, 0.01))], version=1)
    summary = judge(with_scenes((0.0, rising)))["summary"]
    assert summary["least_clearance_mm"] == pytest.approx(50 - 45, abs=0.01)


def test_a_grasped_object_counts_once_it_is_clear(judge):
    below = tcp_at(0).position - (0, 0, 0.05)
    items = [block("part", below, (0.02, 0.02, 0.1)), block("stand", below - (0, 0, 0.099), (0.02, 0.02, 0.1))]
    found = judge(with_scenes((0.0, Scene(items).attach("part", tcp_at(0)))))
    assert [goal["collisions"] for goal in found["goals"]] == [0, None, 0, 1]
    assert found["goals"][3]["closest"] == "the carried object to stand"


def test_a_free_rotation_is_no_error():
    motion = Motion.from_samples(ROBOT, np.array([0.0, 1.0]), swing([0.0, 0.0])[0])
    spun, tilted = (tcp_at(0) @ Pose.from_rpy((0, 0, 0), rpy) for rpy in ((0, 0, 0.5), (0.2, 0, 0.5)))
    cases = [
        (spun, Freedom.NONE),
        (spun, Freedom.TOOL_AXIS),
        (tilted, Freedom.TOOL_AXIS),
        (tilted, Freedom.ORIENTATION),
    ]
    angles = [motion.errors(PoseGoal(*case), slice(1))[0, 1] for case in cases]
    assert angles == pytest.approx([0.5, 0.0, 0.2, 0.0], abs=1e-7)


@pytest.mark.parametrize(
    ("topic", "lost", "kept"),
    [
        (topics.INFO, None, "velocity_limit_use_percent"),
        (topics.SCENE, "collisions", "position_length_m"),
        (topics.GOAL_EVENTS, "planning_time_ms", "duration_s"),
        (topics.PATH, None, "duration_s"),
        (topics.TICKS, "late_ticks", "jerk_limit_use_percent"),
        (bags.COMMANDS, "jerk_limit_use_percent", "velocity_limit_use_percent"),
        (bags.JOINT_STATES, "position_length_m", "planning_time_ms"),
    ],
    ids=lambda value: getattr(value, "name", None),
)
def test_a_missing_topic_is_named_and_the_rest_is_reported(judge, whole, topic, lost, kept):
    found = judge(without(ITEMS, topic))
    assert found["missing_topics"] == [topic.name] and topic.name in found["notes"][0]
    assert found["goals"][0][kept] == pytest.approx(whole["goals"][0][kept], abs=0.005)
    assert lost is None or found["goals"][0][lost] is None


def test_reported_positions_are_not_called_measurements(judge, whole):
    renamed = [e._replace(topic="/lbr/joint_states") if e.topic == bags.JOINT_STATES.name else e for e in ITEMS]
    assert "no real arm moved" in whole["joint_positions"]
    assert "not the arm's measured position" in judge(renamed)["joint_positions"]


def test_faults_gaps_and_damaged_messages_are_reported(judge, whole):
    gap = range(bags.EPOCH + 2 * 10**9, bags.EPOCH + 24 * 10**8)
    items = [entry for entry in ITEMS if entry.topic != bags.JOINT_STATES.name or entry.received not in gap]
    fault = [bags.item(topics.STATUS, t, msg.Status(state="fault", reason=f"stale for {t} s")) for t in (2.3, 2.4)]
    event = next(entry for entry in ITEMS if entry.topic == topics.GOAL_EVENTS.name)
    found = judge([*items, *fault, event._replace(data=event.data[:30])])
    assert found["faults"] == [{"at_s": 2.3, "reason": "stale for 2.3 s"}]
    assert "1 of the messages on /recorded/boundplanner/goal_events" in found["notes"][0]
    assert "gaps of up to 0.41 s" in found["notes"][1]
    assert found["summary"]["position_length_m"] == whole["summary"]["position_length_m"]


def details(goal_id, arrival, sent, goal, preview_id=0):
    message = msg.GoalDetails(goal_id=goal_id, goal=bounded_goal_message(goal, "lbr_link_0"), preview_id=preview_id)
    message.arrival = to_stamp(arrival, bags.EPOCH)
    return bags.item(topics.GOAL_DETAILS, sent, message)


def test_a_goals_keys_are_reported_and_a_moving_goal_is_judged_where_it_comes_to_stand(judge):
    moving = PoseGoal(Pose([0, 0, -0.1]) @ tcp_at(2.0), velocity=[0, 0, 0.2], duration=0.5)
    line = PoseGoal(tcp_at(0.0), path="line", via=[tcp_at(1.0)], tolerance=0.02, elbow=0.0)
    first, _, third, fourth = judge([*ITEMS, details(1, 0.5, 0.51, moving), details(3, 2.5, 2.6, line, 7)])["goals"]
    assert first["keys"] == "moving at 200 mm/s for 0.5 s" and first["final_position_error_mm"] < 1e-3
    assert (third["keys"], third["state"]) == ("line, 1 via, within 20 mm, elbow 0°, previewed", "preempted")
    assert fourth["keys"] == ""
