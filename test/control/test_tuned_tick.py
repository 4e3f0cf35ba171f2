"""The tick's tuned kernels, each beside the plain formulation that it stands for."""

import numpy as np
import pytest
from scipy.optimize import minimize

from boundplanner_ros.control.safety.braking import stops
from boundplanner_ros.control.safety.tracking import _offset
from boundplanner_ros.control.trajectory import Trajectory
from boundplanner_ros.robot.collision.body import Body
from boundplanner_ros.robot.collision.clearance import cubic_is_clear, make_checker
from boundplanner_ros.robot.model import load_robot
from boundplanner_ros.scene.files import load_scene

TIMES = 5.0 + np.concatenate([[0.0], 0.03 + 0.1 * np.arange(11)])


def wandering(rng, times=TIMES):
    return Trajectory.from_jerks(times, rng.normal(size=(3, 4)), rng.normal(0, 10, (len(times) - 1, 4)))


def test_the_jerks_and_the_time_of_rest_follow_from_the_knots():
    moving = wandering(np.random.default_rng(0))
    padded = moving.on_knots(np.append(TIMES, [7.0, 8.0]))
    jerks = np.diff(padded.accelerations, axis=0, append=0.0) / np.diff(padded.times, append=9.0)[:, None]
    plain = np.stack([padded.positions, padded.velocities, padded.accelerations, jerks], axis=1)
    np.testing.assert_array_equal(padded.cubics, plain)
    assert padded.rest_time == TIMES[-1] and Trajectory.at_rest(np.ones(4), 0.0).rest_time == -np.inf


@pytest.mark.parametrize("since", [4.0, 5.0, 5.02, 5.12999, 5.13, 5.2, 5.24999, 5.3])
@pytest.mark.parametrize("change", [5.23, 5.25, 7.0])
def test_a_splice_keeps_the_knots_between_its_ends_and_makes_no_sliver(since, change):
    rng = np.random.default_rng(1)
    old, new = wandering(rng), wandering(rng, change + 0.1 * np.arange(4))
    kept = TIMES[(since <= TIMES) & (change > TIMES)]
    first = max(min(since, np.append(kept, change)[0] - 1e-4), TIMES[0])
    times = np.append(first, kept[kept > first])
    spliced = old.followed_by(new, since)
    np.testing.assert_array_equal(spliced.times, np.append(times, new.times))
    plain = np.concatenate([old.sample(times), [new.positions, new.velocities, new.accelerations]], axis=1)
    np.testing.assert_array_equal([spliced.positions, spliced.velocities, spliced.accelerations], plain)


@pytest.mark.parametrize("samples", [1, 2, 20])
def test_the_offset_from_the_courses_is_that_from_their_nearest_point(samples):
    rng = np.random.default_rng(samples)
    for _ in range(20):
        courses, levers = rng.normal(0, 0.1, (samples, 2, 5)).cumsum(axis=0), rng.uniform(0, 1, (3, 5))
        posture, weights = courses[samples // 2, 0] + rng.normal(0, 0.1, 5), levers.max(axis=0)
        offsets = posture - np.linspace(courses, np.vstack([courses[1:], courses[-1:]]), 1001).reshape(-1, 5)
        plain = offsets[np.linalg.norm(offsets * weights, axis=1).argmin()]
        offset, joint, bound = _offset(courses, posture, levers)
        np.testing.assert_allclose(offset, plain, atol=3e-4)
        assert joint == np.abs(offset).argmax() and bound == pytest.approx(np.abs(offset) @ weights)


def test_skipping_far_pairs_changes_no_proof():
    rng, robot = np.random.default_rng(2), load_robot()
    tuned = make_checker(Body(robot), load_scene("open_box").scene.world, (0.005, 0.002))
    # A pair is skipped only if one sphere bounds all its elements. These reach on to a last one, which is far away.
    body = tuned.body
    far = body.elements[-1:].copy()
    far["centre"], far["radius"], far["first"], far["last"], far["skip"] = 1e3, 0.0, 0, 0, 10**6
    blocks, pairs = [], body.pairs.copy()
    for pair in pairs:
        block = body.elements[pair["first"] : pair["last"]].copy()
        start = sum(map(len, blocks))
        block["skip"] += start - pair["first"]
        blocks += [block, far]
        pair["first"], pair["last"] = start, start + len(block) + 1
    plain = tuned._replace(body=body._replace(elements=np.concatenate(blocks), pairs=pairs))
    cubics = [
        np.vstack([rng.uniform(robot.lower, robot.upper), rng.normal(0, [[1], [4], [20]], (3, 7))]) for _ in range(2000)
    ]
    proved = [cubic_is_clear(tuned, cubic, 0.3, 0.0) for cubic in cubics]
    assert proved == [cubic_is_clear(plain, cubic, 0.3, 0.0) for cubic in cubics] and 200 < sum(proved) < 1800


@pytest.mark.parametrize("seed", range(4))
def test_a_stop_is_scipys_constrained_least_squares(seed):
    rng = np.random.default_rng(seed)
    course = Trajectory.from_jerks(TIMES, rng.normal(0, [[1], [0.5], [1]], (3, 2)), rng.normal(0, 3, (11, 2)))
    speeds = np.maximum(1.0, np.abs(course.velocities).max(axis=0))
    stop = next(stops(course, np.outer([3.0, 3.0, 1.0, 5.0, 35.0, np.inf], np.ones(2))))
    steps, share = np.diff(stop.times), (stop.times[1:] - TIMES[0]) / (stop.end_time - TIMES[0])
    aims = course.sample(TIMES[0] + (stop.end_time - TIMES[0]) * (share - share**3 + share**4 / 2))[0]

    def knots(jerks, joint):
        states = [course.cubics[0, :3, joint]]
        for h, jerk in zip(steps, jerks, strict=True):
            states.append([[1, h, h**2 / 2, h**3 / 6], [0, 1, h, h**2 / 2], [0, 0, 1, h]] @ np.append(states[-1], jerk))
        return np.array(states[1:])

    for joint in range(2):
        room = np.array([speeds[joint], 5.0 * 0.9995])
        plain = minimize(
            lambda jerks, j=joint: 1e6 * np.sum((knots(jerks, j)[:, 0] - aims[:, j]) ** 2) + 1e-3 * jerks @ jerks,
            np.zeros(len(steps)),
            method="SLSQP",
            bounds=len(steps) * [(-35.0 * 0.9995, 35.0 * 0.9995)],
            constraints=[
                {"type": "eq", "fun": lambda jerks, j=joint: knots(jerks, j)[-1, 1:]},
                {"type": "ineq", "fun": lambda jerks, j=joint, r=room: (r - np.abs(knots(jerks, j)[:, 1:])).ravel()},
            ],
        )
        np.testing.assert_allclose(stop.positions[1:, joint], knots(plain.x, joint)[:, 0], atol=1e-5)
