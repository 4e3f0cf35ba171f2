"""The receding-horizon loop. The solver proposes, the verifier decides, and otherwise the current trajectory stands.

At each tick the first `mpc.lead` of the current trajectory is fixed, as it may already be on its way to the arm. The
rest is the first guess for one RTI step. Knots stay fixed in absolute time, so that guess is exactly feasible again.
Once the steps have converged, the problem stays the same until the horizon gains a knot or something changes. Until
then the current trajectory stands, with its proof. At a short period, one tick solves and the next verifies.
"""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from boundplanner_ros._support.arrays import Floats
from boundplanner_ros.bounded_path import BoundedPath, Horizon, Progress
from boundplanner_ros.control.mpc.layout import stage_count
from boundplanner_ros.control.mpc.motion import Motion, Proposal, TickReport, until_rest
from boundplanner_ros.control.mpc.reference import Reference, make_reference, project
from boundplanner_ros.control.mpc.rti_step import RtiStep, steady_along
from boundplanner_ros.control.mpc.schedule import due
from boundplanner_ros.control.safety.braking import stops
from boundplanner_ros.control.safety.corridor import Corridor, make_corridor
from boundplanner_ros.control.safety.lag import Lag
from boundplanner_ros.control.safety.mpc_checker import MpcChecker
from boundplanner_ros.control.safety.passage import Passage
from boundplanner_ros.control.safety.verifier import OUTSIDE, Verifier, limit_table
from boundplanner_ros.control.trail import Trail
from boundplanner_ros.control.trajectory import Trajectory
from boundplanner_ros.geometry.pose import Pose
from boundplanner_ros.geometry.world import World
from boundplanner_ros.robot.collision.body import Body
from boundplanner_ros.robot.kinematics import tcp_poses
from boundplanner_ros.robot.limits import settling_tolerance
from boundplanner_ros.robot.model import Robot
from boundplanner_ros.scene.scene import Scene
from boundplanner_ros.settings import Settings
from boundplanner_ros.settings.motion import HISTORY, SHORT_PERIOD, LimitSettings

_AHEAD = 2.5  # periods within which the tick must come that verifies a proposal
_HORIZON_STEP = 0.05  # s
_SETTLED = 2e-3  # rad of each joint, besides the `settling_tolerance` of the TCP
_NARROW_FITS = 3  # of a stop that has to keep to a line
_CONVERGED = 3e-4  # rad at full speed: after a step this short, the solver rests
_ASTRAY = 0.06  # s of path past a gate that the TCP has yet to reach: the way back from a hairpin
_STALL_TIME = 0.8  # s without progress
_SETTLING_TIME = 4.0  # s without progress at the path's end, where gentle weights take long to settle
_MIN_PROGRESS = 0.02  # s of motion


class Mpc:
    """Follows a path, with no watchdogs. Times are seconds on any one clock; postures are (n,) in radians."""

    def __init__(self, robot: Robot, settings: Settings = Settings()) -> None:
        self.robot = robot
        self._settings = settings
        self.trail = Trail(settings)
        self._rti = RtiStep(robot, settings)
        self._stages = stage_count(settings.mpc)
        self._orders = 0
        self._rules = MpcChecker(Body(robot), World(), (0.0, 0.0))
        self._corridor: Corridor | None = None
        self._reference: Reference | None = None
        self._start_time: float | None = None
        self._path_id = 0
        self._is_staged = settings.mpc.period < SHORT_PERIOD
        self._proposal: Proposal | None = None
        self.reset(robot.home, 0.0)
        self.set_limits(settings.limits)
        self._warm_up()

    @property
    def trajectory(self) -> Trajectory:
        """The verified motion in force."""
        return self._motion.trajectory

    @property
    def body(self) -> Body:
        """The arm with what it carries."""
        return self._rules.body

    @property
    def motion(self) -> Motion:
        """The latest tick's result, for `resume`."""
        return self._motion

    @property
    def progress(self) -> Progress:
        """As of the latest tick."""
        resting = self._now >= self.trajectory.rest_time
        if self._reference is None:
            return Progress.IDLE if resting else Progress.BRAKING
        if self._motion.arrived:
            return Progress.REACHED if resting else Progress.MOVING
        if self._last_progress is None:
            return Progress.MOVING
        reached, since = self._last_progress
        at_the_end = reached > self._reference.progress[-1] - _MIN_PROGRESS
        return (
            Progress.STALLED if self._now - since > (_SETTLING_TIME if at_the_end else _STALL_TIME) else Progress.MOVING
        )

    def reset(self, posture: Floats, now: float) -> None:
        """Forget the path and stand at `posture`."""
        standing = Trajectory.at_rest(posture, now - HISTORY)
        lag = Lag(self._settings.filter_time, now, standing.positions[0])
        self._motion = Motion(standing, Trajectory.at_rest(np.zeros(1), now), standing.times, lag, self._orders)
        self._rules = replace(self._rules.with_tilt(None), anchor=None)
        self._corridor = self._reference = None
        self._last_progress: tuple[float, float] | None = None
        self._now = now
        self.report = TickReport()

    def set_scene(self, scene: Scene) -> None:
        """The next tick finds a trajectory that is clear in `scene`, or brakes."""
        body = self._rules.body
        body = body if body.carries(scene.carried) else Body(self.robot, scene.carried)
        self._rules = replace(self._rules, body=body, world=scene.world)

    def set_limits(self, limits: LimitSettings) -> None:
        """An arm that is too fast for the new limits slows down at once."""
        limits = replace(limits, speed_scale=min(limits.speed_scale, self._settings.top_speed_scale))
        self._limits = limit_table(self.robot, limits)
        self._pace = min(limits.speed_scale, limits.tcp_speed / 2 or 1.0)
        self._rules = replace(self._rules, margins=(limits.margin, limits.self_margin))
        self._orders += 1
        self._motion = replace(self._motion, must_brake=True, orders=self._orders)

    def follow(self, path: BoundedPath) -> None:
        """Take up `path` in place of any other."""
        self._corridor = make_corridor(path)
        self._reference = make_reference(path)
        self._rti.follow(path, self._corridor)
        self._start_time = path.start_time
        self._path_id = path.path_id
        self._last_progress = None
        self._rules = self._rules.towards(path)
        self._orders += 1
        self._motion = replace(self._redirected(self._motion, 0.0), between_gates=(-math.inf, math.inf))

    def brake(self) -> None:
        """Drop the path and come to rest along the current trajectory."""
        if self._reference is not None:
            self._orders += 1
            self._motion = replace(self._motion, must_brake=True, orders=self._orders)
        self._corridor = self._reference = None

    def resume(self, motion: Motion) -> None:
        """Go on from an earlier tick's `motion`, since the later ones have not reached the arm."""
        if motion.orders != self._orders:
            motion = self._redirected(replace(motion, must_brake=True), self.horizon(self._now).path_progress)
        self._motion = motion

    def has_work(self, now: float) -> bool:
        """Whether a tick at `now` has anything to prove or to improve. If not, it gives the same motion again."""
        motion = self._motion
        if motion.must_brake or motion.proved_in is not self._rules or self._rules.world.moves:
            return True
        if not self._steering:
            return False
        if motion.must_project or self._start_time is not None:
            return True
        return bool(motion.next_knots(now + self._settings.mpc.lead, self._stages)[-1] != motion.converged_until)

    def would_prepare(self, now: float) -> bool:
        """Whether the period is a short one, and the solver is due in the one that begins `now`."""
        motion = self._motion
        has_news = motion.must_brake or motion.must_project or motion.passage is None
        return self._is_staged and self._steering and self._proposal is None and not has_news and self.has_work(now)

    def prepare(self, now: float) -> bool:
        """Spends a short period on solving alone, for the next `tick` to verify. If it has not, call `tick` now."""
        if not self.would_prepare(now):
            return False
        motion = self._motion
        knots = motion.next_knots(now + self._settings.mpc.lead + _AHEAD * self._settings.mpc.period, self._stages)
        current = motion.trajectory.on_knots(knots)
        if self._solve(current, self._along(current), motion.lag.advanced(motion.trajectory, knots[0]), self._rules):
            self._proposal = Proposal(motion, self._rules, knots)
        return self._proposal is not None

    def tick(self, now: float) -> Trajectory:
        """The motion from `now` on. It equals the previous one for `mpc.lead`."""
        change = now + self._settings.mpc.lead
        proposal = self._proposal if self._proposal and self._proposal.continues(self._motion, change) else None
        self._proposal = None
        motion = self._motion = replace(self._motion)
        # Taking up news fills a short period. But news at every tick must not keep the solver from running.
        has_news = self._steering and (motion.must_brake or motion.must_project)
        motion.waits = self._is_staged and has_news and not motion.waits
        self._now = now
        self.report = TickReport()
        motion.knots = proposal.knots if proposal else motion.next_knots(change, self._stages)
        motion.lag = motion.lag.advanced(motion.trajectory, float(motion.knots[0]))
        current = motion.trajectory.on_knots(motion.knots)
        rules = self._rules = self._rules.tightened(current, motion.lag)
        if self._corridor is not None and motion.passage and motion.passage.corridor is not self._corridor:
            motion.passage = None
            motion.between_gates = -math.inf, math.inf
        if motion.passage:
            motion.between_gates = motion.passage.between_gates(float(current.times[0]))
        verifier = self._verifier(current, rules)
        better = None
        if motion.must_brake:
            better = self._quickest_stop(current, verifier)
        if self._reference is not None and not motion.arrived:
            is_solved = proposal is not None and proposal.rules is rules
            better = self._advance(better or current, self._reference, verifier, is_solved) or better
        unproved = motion.proved_in is not rules or rules.world.moves
        if better is not None or (unproved and rules.admit(current, motion.lag)):
            motion.proved_in = rules
        elif unproved:
            better = self._escape(current, verifier)
        motion.trajectory = motion.trajectory.followed_by(until_rest(better or current), now - HISTORY)
        return motion.trajectory

    def horizon(self, now: float) -> Horizon:
        """The motion in force from `now` until rest."""
        steps = math.ceil(max(self.trajectory.rest_time - now, 0.0) / _HORIZON_STEP)
        times = now + _HORIZON_STEP * np.arange(steps + 1)
        postures, velocities, _ = self.trajectory.sample(times)
        scheduled = self._scheduled(times[:1])
        along = self._motion.progress_at(now) if scheduled is None else float(scheduled[0])
        return Horizon(times, postures, velocities, self.progress, self._path_id, along)

    def _redirected(self, motion: Motion, progress: float) -> Motion:
        """The trajectory may lead far from the path; a stop ends near `progress` on it, and the solver extends that."""
        along = Trajectory.at_rest(np.array([progress]), self._now)
        # A timed path continues the motion in force, and the next may come a tick later.
        brake = motion.must_brake or self._reference is None or self._start_time is None
        return replace(motion, along=along, orders=self._orders, must_brake=brake, must_project=True, arrived=False)

    def _scheduled(self, times: Floats) -> Floats | None:
        """The path parameters (m,) at `times` (m,), if the path is a timed one."""
        if self._reference is None or self._start_time is None:
            return None
        return due(self._reference, self._start_time, times, self.trail.seconds)

    def _verifier(self, current: Trajectory, rules: MpcChecker) -> Verifier:
        return Verifier(current, self._limits, rules.demanded, rules.world.stamp, self._motion.lag)

    def _quickest_stop(self, current: Trajectory, verifier: Verifier) -> Trajectory | None:
        """The first of the solver-free stops that the verifier accepts, on the knots of `current`."""
        motion = self._motion
        progress = float(motion.along.position_at(float(current.times[0]))[0])
        is_narrow = motion.passage is not None and motion.passage.corridor.turns.min() < math.inf
        for stop in stops(current, self._limits, _NARROW_FITS if is_narrow else 1):
            verdict = verifier.judge(stop, motion.passage, progress)
            if not verdict.objection:
                # A stop gets as far as the trajectory would have in half of its time.
                along = motion.along.sample(np.minimum(current.times, (stop.times[0] + stop.end_time) / 2))[0]
                motion.along = steady_along(current.times, along[:, 0])
                motion.passage = verdict.passage
                motion.must_brake = False
                motion.must_project = True
                return stop.on_knots(current.times)
        motion.must_brake = current.rest_time > current.times[0] and (verifier.too_fast or not self._steering)
        return None

    @property
    def _steering(self) -> bool:
        return self._reference is not None and not self._motion.arrived

    def _advance(
        self, current: Trajectory, reference: Reference, verifier: Verifier, is_solved: bool
    ) -> Trajectory | None:
        """A verified trajectory that gets further along the path, if one RTI step finds it."""
        motion = self._motion
        rules = self._rules
        unchanged = motion.proved_in is rules and not (rules.world.moves or motion.must_project)
        if motion.must_project or motion.passage is None:
            self._project(current, reference)
        along = self._along(current)
        reached = float(along.positions[0, 0])
        if self._last_progress is None or reached > self._last_progress[0] + _MIN_PROGRESS * self._pace:
            self._last_progress = reached, self._now
        at_the_end = reached > reference.progress[-1] - _MIN_PROGRESS and motion.between_gates[1] == math.inf
        if at_the_end and self._is_settled(current, reference):
            motion.arrived = True
            return self._quickest_stop(current, verifier)
        is_timed = self._start_time is not None
        if not is_timed and unchanged and current.end_time == motion.converged_until:
            return None
        motion.converged_until = -math.inf
        if not is_timed or not rules.world.moves or rules.admit(current, motion.lag):
            if motion.waits or not (is_solved or self._solve(current, along, motion.lag, rules)):
                return None
            return self._improve(current, along, verifier)
        # Something is about to hit the arm, so no small step can be verified, and the solver iterates within this tick.
        # It first leaves out the moving obstacles: linearised where they hit, they would bar the way out.
        guess = current
        for aimed_at in (*2 * [rules.without_moving_solids()], rules):
            if not self._solve(guess, along, motion.lag, aimed_at):
                break
            if better := self._improve(guess, along, verifier):
                return better
            guess = next(self._rti.steps(guess, along))[0]
        return None

    def _along(self, current: Trajectory) -> Trajectory:
        """The path parameter that the solver starts from."""
        if (scheduled := self._scheduled(current.times)) is not None:
            return steady_along(current.times, scheduled)
        along = self._motion.along.on_knots(current.times)
        next_gate = self._motion.between_gates[1]
        if along.positions[0, 0] > next_gate + _ASTRAY:  # Or the solver would put the gate off for ever.
            return steady_along(current.times, np.minimum(along.positions[:, 0], next_gate))
        return along

    def _solve(self, current: Trajectory, along: Trajectory, lag: Lag, rules: MpcChecker) -> bool:
        """Whether one RTI step, which aims to keep `rules`, has an answer."""
        passage = self._motion.passage
        assert passage is not None and self._reference is not None
        aims = self._limits, rules.aimed_at, rules.world.stamp
        if self._rti.solve(current, along, self._reference, passage, lag, *aims):
            return True
        self.report = TickReport(accepted=False, solver_ok=False)
        self._motion.must_project = True
        return False

    def _improve(self, current: Trajectory, along: Trajectory, verifier: Verifier) -> Trajectory | None:
        """The longest share of the solver's step that the verifier accepts, if any."""
        motion = self._motion
        passage = motion.passage
        assert passage is not None
        rejection = ""
        for candidate, candidate_along in self._rti.steps(current, along):
            verdict = verifier.judge(candidate, passage, float(candidate_along.positions[-1, 0]))
            if not rejection:
                self._rti.adapt(kept_to_sets=verdict.objection != OUTSIDE)
            rejection = rejection or verdict.objection
            if not verdict.objection:
                self.report = TickReport(rejection=rejection)
                motion.along = candidate_along
                motion.passage = verdict.passage
                is_small = np.abs(candidate.positions - current.positions).max() < _CONVERGED * self._pace
                if is_small and not rejection and verdict.passage and verdict.passage.last_set == passage.last_set:
                    motion.converged_until = current.end_time
                return candidate
        self.report = TickReport(accepted=False, rejection=rejection)
        return None

    def _project(self, current: Trajectory, reference: Reference) -> None:
        """Finds where on the path a trajectory lies that the solver has not made."""
        motion = self._motion
        body = self._rules.body
        near = motion.progress_at(float(current.times[0]))
        progress = project(reference, body.arrays.joints, body.arrays.tcp, current.positions, near)
        if motion.passage is None:
            assert self._corridor is not None
            motion.passage = Passage.begin(self._corridor, body, current, motion.lag, max(near, 0.0))
            motion.between_gates = motion.passage.between_gates(float(current.times[0]))
        motion.along = steady_along(current.times, np.minimum(progress, motion.passage.max_progress))
        motion.must_project = False

    def _is_settled(self, current: Trajectory, reference: Reference) -> bool:
        """Whether all of `current` lies at the path's end, so that only stopping is left."""
        if reference.postures.shape[1] and np.abs(current.positions - reference.postures[-1]).max() > _SETTLED:
            return False
        misses = tcp_poses(self._rules.body, current.positions)[:, :3] - reference.poses[-1]
        metres = np.linalg.norm(misses[:, :, 3], axis=1)
        chords = np.linalg.norm(misses[:, :, :3], axis=(1, 2))
        tolerance = settling_tolerance(self.robot)
        return bool(metres.max() < tolerance[0] and chords.max() / math.sqrt(2) < tolerance[1])

    def _escape(self, current: Trajectory, verifier: Verifier) -> Trajectory | None:
        """The current trajectory is no longer clear: stop, if need be in a way that was clear before."""
        motion = self._motion
        rules = self._rules
        if current.rest_time <= current.times[0]:
            self._rules = replace(rules, anchor=(current.positions[0], float(current.times[0])))
            return None
        if stop := self._quickest_stop(current, verifier):
            return stop
        motion.passage = None  # Missing the obstacle matters more than the path's sets.
        stop = self._quickest_stop(current, verifier)
        if stop is None and motion.proved_in is not None:
            before = motion.proved_in = motion.proved_in.without_moving_solids()
            stop = self._quickest_stop(current, self._verifier(current, before))
        return stop

    def _warm_up(self) -> None:
        """Load every kernel now, so that no real tick has to."""
        home = self.robot.home
        pose = self.robot.tcp_pose(self.robot.home)
        poses = np.array([pose.matrix, (pose @ Pose(np.array([0.0, 0.0, 1e-3]))).matrix])
        sets = (np.zeros((0, 4)),)
        indices = np.zeros(1, np.int64)
        self.follow(BoundedPath(np.array([0.0, 1e-3]), poses[:, :3, 3], poses[:, :3, :3], None, sets, indices, poses))
        limits = self._limits
        self._limits = limit_table(self.robot, LimitSettings(tcp_speed=1.0))
        self.tick(0.0)
        next(stops(self.tick(0.0), self._limits), None)  # At a short period, only the second tick solves.
        self._limits = limits
        self._motion.lag.spline(self.trajectory)
        self.reset(home, 0.0)
