import numpy as np
import pytest

from boundplanner_ros.control.safety.silence import CATCH_UP, Silence
from boundplanner_ros.control.safety.watchdog import ArmWatch, PlannerWatch
from boundplanner_ros.settings import Settings
from boundplanner_ros.settings.safety import SafetySettings

PERIOD = 0.01


@pytest.fixture
def arm():
    return ArmWatch(("shoulder", "elbow"), Settings())


def ticks(start, end):
    return np.arange(start, end - 1e-9, PERIOD)


def watch(arm, start, end, posture=lambda now: np.zeros(2), offset=0.0):
    for now in ticks(start, end):
        arm.observe(posture(now), now + offset, now)


def test_silence_is_timed_from_the_last_report(arm):
    assert "no joint states" in arm.problem(0.0)
    watch(arm, 0, 1)
    assert not arm.is_overdue(1.0)
    assert arm.is_overdue(1.25) and arm.problem(1.25) == ""
    assert "stale" in arm.problem(1.35)


def test_our_own_pause_excuses_a_silence_briefly_and_once():
    silence = Silence(0.3)
    silence.hear(1.0)
    silence.excuse(6.0, pause=5.0)
    assert not silence.too_long(6.0) and silence.too_long(6.0 + CATCH_UP)
    silence.excuse(7.0, pause=1.0)
    assert silence.too_long(7.0)


def test_a_clock_that_is_set_back_does_not_lengthen_a_silence():
    silence = Silence(0.3)
    silence.hear(100.0)
    silence.excuse(10.0, pause=-90.0)
    assert not silence.too_long(10.29) and silence.too_long(10.31)


@pytest.mark.parametrize(("offset", "side"), [(2.0, "2 s ahead of"), (-0.2, "0.2 s behind")])
def test_stamps_that_stay_off_name_the_clocks(arm, offset, side):
    watch(arm, 0, 1)
    watch(arm, 1, 1.1, offset=offset)
    assert arm.problem(1.1) == ""
    watch(arm, 1.1, 1.4, offset=offset)
    assert "clocks disagree" in arm.problem(1.4) and side in arm.problem(1.4)
    watch(arm, 1.4, 1.5)
    assert arm.problem(1.5) == ""


def test_a_driver_that_runs_on_while_our_simulated_clock_stands(arm):
    watch(arm, 0, 1)
    for stamp in ticks(1, 1.5):
        arm.observe(np.zeros(2), stamp, 0.99)
    assert "clocks disagree" in arm.problem(0.99)


def test_useless_reports_matter_only_without_others(arm):
    for now in ticks(0, 1):
        arm.observe(np.zeros(2), now, now)
        arm.complain("a gripper's joint state", now)
    assert arm.problem(1.0) == ""
    watch(arm, 1, 1.5, lambda now: np.array([0.0, np.nan]))
    assert "elbow is not finite" in arm.problem(1.5)
    assert np.isfinite(arm.posture).all()


def test_rest_is_seen_through_noise_but_takes_time_and_does_not_outlast_the_reports(arm):
    rng = np.random.default_rng(0)
    watch(arm, 0, 0.15, lambda now: 1 + rng.normal(0, 5e-4, 2))
    assert arm.rest_posture(0.15) is None
    watch(arm, 0.15, 0.3, lambda now: 1 + rng.normal(0, 5e-4, 2))
    np.testing.assert_allclose(arm.rest_posture(0.3), 1, atol=5e-4)
    assert arm.rest_posture(0.45) is None


@pytest.mark.parametrize("motion", [lambda t: 0.03 * t, lambda t: (t - 0.89) ** 2], ids=["creeping", "turning round"])
def test_slow_motion_is_not_rest(arm, motion):
    watch(arm, 0, 1, lambda now: np.array([0.0, motion(now)]))
    assert arm.rest_posture(1.0) is None


def test_a_planner_that_is_not_expected_is_missed_only_once_it_has_been_heard():
    planner = PlannerWatch(SafetySettings(), expected=False)
    assert planner.problem(2.0) == ""
    planner.hear(0, None, 2.0)
    assert planner.problem(2.9) == ""
    assert "planner has been silent" in planner.problem(3.1)


@pytest.mark.parametrize(
    ("arrives", "expected"), [(True, ""), (False, "the planner's scene does not reach the controller")]
)
def test_scenes_may_trail_the_heartbeat_but_must_arrive(arrives, expected):
    planner = PlannerWatch(SafetySettings(), expected=True)
    for version, now in enumerate(ticks(0, 2), start=5):
        planner.hear(version, None, now)
        if arrives:
            planner.receive_scene(version - 3)
    assert planner.problem(2.0) == expected


@pytest.mark.parametrize(
    ("settings", "age", "complaint"),
    [
        ({}, None, ""),
        ({}, 0.9, ""),
        ({}, 1.1, "silent or unusable"),
        ({"cloud_timeout": 0.0}, 100.0, ""),
        ({"require_cloud": True}, None, "no point cloud"),
    ],
)
def test_cloud_sources(settings, age, complaint):
    planner = PlannerWatch(SafetySettings(**settings), expected=True)
    planner.hear(0, age, 0.0)
    assert complaint in planner.problem(0.0) and bool(complaint) == bool(planner.problem(0.0))
