"""The controller at 500 Hz, where solving and verifying get a tick each."""

import numpy as np
import pytest

import boundplanner_ros as bp
from boundplanner_ros.control.mpc.solver import Solver
from boundplanner_ros.control.safety.verifier import Verifier
from boundplanner_ros.settings.files import load_settings
from support.meshes import MeshChecker
from support.motion import motion_fault
from support.scenes import box

ROBOT = bp.load_robot()
CELL = bp.load_scene("open_box")
FAST = load_settings(overrides={"mpc.period": 0.002})


@pytest.fixture(scope="module")
def path():
    return bp.Planner(ROBOT).plan(CELL.goals[0].goal, CELL.scene, CELL.start)


def drive(path, steps, before=lambda mpc, tick: None):
    """The controller after `steps` seconds between its ticks, and the times and postures of those."""
    mpc = bp.BoundMPC(ROBOT, FAST)
    mpc.reset(CELL.start, CELL.scene)
    mpc.follow(path)
    times, postures = np.append(0.0, np.cumsum(steps)), [CELL.start]
    for tick in range(len(steps)):
        before(mpc, tick)
        postures.append(mpc.step(times[tick], postures[-1]).position_at(times[tick + 1]))
    return mpc, np.array(postures)


def test_the_motion_is_as_quick_and_as_sound_and_no_tick_both_solves_and_verifies(monkeypatch):
    usual = bp.ClosedLoop(ROBOT).run(CELL)
    loop, solved, judged, sent = bp.ClosedLoop(ROBOT, FAST, lagging=True), [], [], []
    solve, judge, tick = Solver.solve, Verifier.judge, bp.BoundMPC.tick
    monkeypatch.setattr(Solver, "solve", lambda *given: solved.append(loop.now) or solve(*given))
    monkeypatch.setattr(Verifier, "judge", lambda *given: judged.append(loop.now) or judge(*given))
    monkeypatch.setattr(bp.BoundMPC, "tick", lambda *given: sent.append(tick(*given)) or sent[-1])
    run = loop.run(CELL)
    assert run.status == "reached" and len(run.q) * run.dt < len(usual.q) * usual.dt + 0.15
    assert motion_fault(MeshChecker(ROBOT), CELL.scene, run.q, run.dt) == ""
    for goal in (CELL.start, CELL.start + 0.05):
        loop.set_goal(bp.JointGoal(goal))
        while loop.busy:
            loop.step()
    assert len(solved) > 20 and set(solved) & set(judged) <= {0.0}  # A new controller warms up at time 0.
    gaps = np.diff(np.flatnonzero([command is not None for command in sent[: len(run.q)]])) * 0.002
    assert np.median(gaps) == pytest.approx(0.01) and gaps.max() < 0.025


def test_an_answer_is_verified_in_the_scene_that_has_arrived_since_it_was_solved_for(path):
    wall = box("wall", (0.1, 0.1, 0.1), path.positions[len(path.positions) // 2])
    blocked = CELL.scene.with_obstacles(wall)

    def block(mpc, tick):
        if tick > 30 and mpc.mpc._proposal and mpc.scene is not blocked:
            mpc.set_scene(blocked)

    mpc, postures = drive(path, np.full(700, 0.002), block)
    assert mpc.scene is blocked and MeshChecker(ROBOT).clearance(postures[::5], blocked) > FAST.limits.margin


def test_ticks_that_all_come_too_late_for_the_answer_still_reach_the_goal(path):
    assert drive(path, np.full(400, 0.007))[0].reached


def test_a_new_path_at_every_tick_does_not_keep_the_arm_standing(path):
    postures = drive(path, np.full(150, 0.002), lambda mpc, _: mpc.follow(path))[1]
    assert np.abs(postures[-1] - CELL.start).max() > 1e-3
