import numpy as np
import pytest

from boundplanner_ros.control.watchdog import ArmWatch, ListeningClock, PlannerWatch
from boundplanner_ros.settings.safety import SafetySettings

PERIOD = 0.01


@pytest.fixture
def clock():
    return ListeningClock(3 * PERIOD)


@pytest.fixture
def arm(clock):
    return ArmWatch(("shoulder", "elbow"), SafetySettings(), clock)


def ticks(clock, start, end):
    for now in np.arange(start, end - 1e-9, PERIOD):
        clock.advance(now)
        yield now


def wait(clock, start, end):
    list(ticks(clock, start, end))


def watch(arm, clock, start, end, posture=lambda now: np.zeros(2), offset=0.0):
    for now in ticks(clock, start, end):
        arm.observe(posture(now), now + offset, now)


def test_silence_is_timed_from_the_last_report(arm, clock):
    assert "no joint states" in arm.silence()
    watch(arm, clock, 0, 1)
    assert not arm.overdue
    wait(clock, 1, 1.25)
    assert arm.overdue and arm.silence() == ""
    wait(clock, 1.25, 1.35)
    assert "stale" in arm.silence()


def test_our_own_pause_is_not_the_drivers_silence(arm, clock):
    watch(arm, clock, 0, 1)
    assert clock.advance(6.0) == pytest.approx(5.01)
    assert arm.silence() == ""


@pytest.mark.parametrize(("offset", "side"), [(2.0, "2 s ahead of"), (-0.2, "0.2 s behind")])
def test_stamps_that_stay_off_name_the_clocks(arm, clock, offset, side):
    watch(arm, clock, 0, 1)
    watch(arm, clock, 1, 1.1, offset=offset)
    assert arm.silence() == ""
    watch(arm, clock, 1.1, 1.4, offset=offset)
    assert "clocks disagree" in arm.silence() and side in arm.silence()
    watch(arm, clock, 1.4, 1.5)
    assert arm.silence() == ""


def test_a_driver_that_runs_on_while_our_simulated_clock_stands(arm, clock):
    watch(arm, clock, 0, 1)
    for stamp in np.arange(1, 1.5, PERIOD):
        arm.observe(np.zeros(2), stamp, 0.99)
    assert "clocks disagree" in arm.silence()


def test_useless_reports_matter_only_without_others(arm, clock):
    for now in ticks(clock, 0, 1):
        arm.observe(np.zeros(2), now, now)
        arm.complain("a gripper's joint state")
    assert arm.silence() == ""
    watch(arm, clock, 1, 1.5, lambda now: np.array([0.0, np.nan]))
    assert "elbow is not finite" in arm.silence()
    assert np.isfinite(arm.posture).all()


@pytest.mark.parametrize(("lag", "departs"), [(-0.01, False), (0.0, False), (0.045, False), (0.14, False), (0.2, True)])
def test_tracking_allows_for_lag_and_no_more(arm, clock, lag, departs):
    def command(now):
        return np.array([0.0, np.sin(2 * max(now, 0.0))])

    arm.restart_commands(command(0))
    verdicts = set()
    for now in ticks(clock, 0, 3):
        arm.command(np.array([now + 0.02]), command(now + 0.02)[None])
        arm.observe(command(now - lag), now, now)
        verdicts.add("elbow" in arm.departure())
    assert any(verdicts) == departs


def test_an_arm_that_is_pushed_at_rest_departs(arm, clock):
    arm.restart_commands(np.zeros(2))
    watch(arm, clock, 0, 1, lambda now: np.array([-0.019, 0.0]))
    assert arm.departure() == ""
    watch(arm, clock, 1, 1.01, lambda now: np.array([-0.03, 0.0]))
    assert "shoulder is 0.030 rad off" in arm.departure()


def test_rest_is_seen_through_noise_but_takes_time(arm, clock):
    rng = np.random.default_rng(0)
    watch(arm, clock, 0, 0.15, lambda now: 1 + rng.normal(0, 5e-4, 2))
    assert arm.rest_posture() is None
    watch(arm, clock, 0.15, 0.3, lambda now: 1 + rng.normal(0, 5e-4, 2))
    np.testing.assert_allclose(arm.rest_posture(), 1, atol=5e-4)


@pytest.mark.parametrize("motion", [lambda t: 0.03 * t, lambda t: (t - 0.89) ** 2], ids=["creeping", "turning round"])
def test_slow_motion_is_not_rest(arm, clock, motion):
    watch(arm, clock, 0, 1, lambda now: np.array([0.0, motion(now)]))
    assert arm.rest_posture() is None


def test_the_planner_is_missed_only_once_it_has_been_heard(clock):
    planner = PlannerWatch(SafetySettings(), clock)
    wait(clock, 0, 2)
    assert not planner.alive and planner.blindness() == ""
    planner.hear(0, None)
    wait(clock, 2, 2.9)
    assert planner.alive and planner.blindness() == ""
    wait(clock, 2.9, 3.1)
    assert "planner has been silent" in planner.blindness()


@pytest.mark.parametrize(
    ("arrives", "expected"), [(True, ""), (False, "the planner's scene does not reach the controller")]
)
def test_scenes_may_trail_the_heartbeat_but_must_arrive(clock, arrives, expected):
    planner = PlannerWatch(SafetySettings(), clock)
    for version, _ in enumerate(ticks(clock, 0, 2), start=5):
        planner.hear(version, None)
        if arrives:
            planner.receive_scene(version - 3)
    assert planner.blindness() == expected


@pytest.mark.parametrize(
    ("settings", "age", "complaint"),
    [
        ({}, None, ""),
        ({}, 0.9, ""),
        ({}, 1.1, "silent"),
        ({"cloud_timeout": 0.0}, 100.0, ""),
        ({"require_cloud": True}, None, "no point cloud"),
    ],
)
def test_cloud_sources(clock, settings, age, complaint):
    planner = PlannerWatch(SafetySettings(**settings), clock)
    planner.hear(0, age)
    assert complaint in planner.blindness() and bool(complaint) == bool(planner.blindness())
