"""A bag as curves over time. What the bag lacks is named, and the curves that need it are left out."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import NoReturn

import numpy as np
from tqdm import tqdm

from boundplanner_ros._support.arrays import Floats
from boundplanner_ros.errors import InputError
from boundplanner_ros.evaluation.bags import recording as kinds
from boundplanner_ros.evaluation.bags.bag_format import REPLAY_PREFIX
from boundplanner_ros.evaluation.bags.bag_reader import BagReader
from boundplanner_ros.evaluation.bags.recording import Recording
from boundplanner_ros.evaluation.bags.robot_text import robot_from_text
from boundplanner_ros.evaluation.clearance import Clearance, Scenes, measure_clearance
from boundplanner_ros.evaluation.goal_log import LoggedGoal
from boundplanner_ros.evaluation.motion import Motion
from boundplanner_ros.evaluation.tracks import LONG_GAP
from boundplanner_ros.robot.model import Robot, load_robot
from boundplanner_ros.settings import Settings
from boundplanner_ros.settings.files import flatten

CONSEQUENCES = {
    kinds.INFO: ("/boundplanner/info", "the robot and its limits are taken from the defaults or from --settings"),
    kinds.SCENE: ("/boundplanner/scene", "there are no clearances to obstacles and no count of collisions"),
    kinds.GOAL_EVENT: ("/boundplanner/goal_events", "there are no outcomes or planning times"),
    kinds.PATH: ("/boundplanner/path", "the replay shows no paths or sets"),
    kinds.TICKS: ("/boundplanner/ticks", "there are no tick times"),
    kinds.STATUS: ("/boundplanner/status", "the controller's faults are not known"),
}


@dataclass(frozen=True)
class Curve:
    """`values` (k,) at rising `times` (k,); NaN where there is none."""

    times: Floats
    values: Floats


class Run:
    """`assumed` stands in for the settings if the bag has none. With `progress`, bars go to the standard error."""

    def __init__(self, path: Path, recording: Recording, assumed: Settings, progress: bool) -> None:
        self.path = path
        self.recording = recording
        self.notes = recording.notes
        self.missing: list[str] = []
        """The topics that the bag lacks."""
        self._defaults = flatten(assumed)
        self.settings = recording.settings[0][1] if recording.settings else self._defaults
        """As they were at the start."""
        for kind, (topic, consequence) in CONSEQUENCES.items():
            if kind not in recording.topics:
                self._miss(topic, consequence)
        self.robot = self._robot(assumed)
        self.goals = self._goals()
        self.scenes = Scenes(recording)
        self.ticks = recording.ticks.ticks()
        self.curves = {"tick": Curve(self.ticks.times, self.ticks.durations)}
        self.joint_topic = ""
        self.motion = self._motion()
        self.clearance: Clearance | None = None
        if self.motion:
            with progress_bar(progress, "measuring clearances", len(self.motion.times), " samples") as bar:
                self.clearance = measure_clearance(self.motion, self.scenes, bar.update)
            self._add_measured_curves(self.motion, self.clearance)
        self._add_commanded_curves()
        times = self.motion.times if self.motion else np.sort([*self.ticks.times, *(x.arrival for x in self.goals)])
        self.start, self.end = (float(times[0]), float(times[-1])) if len(times) else (0.0, 0.0)

    def _miss(self, topic: str, consequence: str) -> None:
        self.missing.append(topic)
        self.notes.append(f"The bag has no messages on {topic}: {consequence}.")

    def _robot(self, assumed: Settings) -> Robot:
        try:
            if self.recording.robot_text:
                return robot_from_text(self.recording.robot_text)
        except InputError as error:
            self.notes.append(f"The robot is taken from the defaults or from --settings, since {error}.")
        return load_robot(assumed)

    def _goals(self) -> list[LoggedGoal]:
        goals = list(self.recording.goals.values())
        for frame, logged in () if goals else self.recording.posed_goals:
            if frame not in ("", self.robot.base_frame):
                logged.goal = None
            goals.append(logged)
        return sorted(goals, key=lambda goal: goal.arrival)

    def _preferred(self, topics: Iterable[str], setting: str) -> list[str]:
        """The driver's own topic first."""
        wanted = "/" + str(self.settings.get(setting)).lstrip("/")
        return sorted(topics, key=lambda topic: topic.removeprefix(REPLAY_PREFIX) != wanted)

    def _motion(self) -> Motion | None:
        names = self.robot.joint_names
        tracks = self.recording.joints
        for topic in self._preferred(tracks, "driver.joint_states_topic"):
            rows = self._cleaned(tracks[topic].samples(names), topic)
            if len(rows) > 1:
                self.joint_topic = topic
                return Motion.from_samples(self.robot, rows[:, 0].copy(), _without_wraps(self.robot, rows[:, 1:]))
        consequence = "there are no lengths, clearances, errors or replay"
        if found := sorted({name for track in tracks.values() for name in track.joint_names}):
            self.notes.append(
                f"The bag has too few joint states of {', '.join(names)} (it names {', '.join(found[:20])}): "
                f"{consequence}. If it lacks /boundplanner/info, name the robot and its driver with --settings."
            )
        else:
            self._miss(str(self.settings.get("driver.joint_states_topic")), consequence)
        return None

    def _cleaned(self, rows: Floats, topic: str) -> Floats:
        finite = (np.abs(rows[:, 1:]) < 1e6).all(axis=1)
        if not finite.all():
            self.notes.append(f"{np.count_nonzero(~finite)} joint states on {topic} hold NaN or infinity; left out.")
        rows = rows[finite]
        if self.recording.joints[topic].jumps_back:
            self.notes.append(f"The stamps on {topic} jump backwards, so the figures may mix separate motions.")
        rows = rows[np.unique(rows[:, 0], return_index=True)[1]]
        if len(gaps := np.flatnonzero(np.diff(rows[:, 0]) > LONG_GAP)):
            self.notes.append(
                f"{topic} has gaps of up to {np.diff(rows[:, 0]).max():.2f} s ({len(gaps)} in all, the first at "
                f"{rows[gaps[0], 0] - rows[0, 0]:.2f} s). What the arm did in them is not judged."
            )
        return rows

    def _limit(self, name: str, times: Floats) -> Floats:
        """The value (k,) of a limit, which may change while the arm runs; NaN where it is switched off."""
        changes = self.recording.settings or [(0.0, self._defaults)]
        given = [settings.get(f"limits.{name}", self._defaults[f"limits.{name}"]) for _, settings in changes]
        values = np.array([value if isinstance(value, int | float) and value > 0 else np.nan for value in given])
        return values[np.searchsorted([time for time, _ in changes[1:]], times, side="right")]

    def _add_measured_curves(self, motion: Motion, clearance: Clearance) -> None:
        robot = self.robot
        times = motion.times
        tcp_speed = np.linalg.norm(motion.speeds(motion.positions), axis=1)
        reach = np.abs(2 * motion.postures - robot.upper - robot.lower) / (robot.upper - robot.lower)
        reach[:, robot.continuous] = 0.0
        measured = {
            "clearance": clearance.to_scene,
            "self_clearance": clearance.to_itself,
            "tcp_speed": tcp_speed,
            "position_use": reach.max(axis=1),
            "velocity_use": (motion.speeds(motion.postures) / robot.speed).max(axis=1)
            / self._limit("speed_scale", times),
            "tcp_speed_use": tcp_speed / self._limit("tcp_speed", times),
        }
        self.curves |= {name: Curve(times, values) for name, values in measured.items()}

    def _add_commanded_curves(self) -> None:
        if kinds.COMMAND not in self.recording.topics:
            self._miss(str(self.settings.get("driver.command_topic")), "the use of acceleration and jerk is not known")
        for topic in self._preferred(self.recording.commands, "driver.command_topic")[:1]:
            effort = self.recording.commands[topic].effort()
            for name, values in (("acceleration", effort.accelerations), ("jerk", effort.jerks)):
                self.curves[f"{name}_use"] = Curve(effort.times, values / self._limit(name, effort.times))


@contextmanager
def open_run(bag: BagReader, assumed: Settings, progress: bool = False) -> Iterator[Run]:
    """Reads a bag. Raises `InputError` if it holds nothing to evaluate."""
    with closing(Recording()) as recording:
        with progress_bar(progress, f"reading {bag.path.name}", bag.size, "B") as bar:
            recording.read(bag, bar.update)
        if not recording.topics:
            empty = f"{bag.path} holds no joint states and none of the /boundplanner topics."
            raise InputError(" ".join([empty, *recording.notes]))
        yield Run(bag.path, recording, assumed, progress)


def progress_bar(shown: bool, title: str, total: int, unit: str) -> tqdm[NoReturn]:
    """A bar on the standard error."""
    return tqdm(desc=title, total=total, unit=unit, unit_scale=True, disable=not shown, mininterval=0.5, ncols=100)


def _without_wraps(robot: Robot, postures: Floats) -> Floats:
    """Joint states (k, n) without the steps of a whole turn that a driver makes which reports angles within ±π."""
    turns = robot.unwrapped(postures[1:], postures[:-1]) - postures[1:]
    return np.vstack([postures[0], postures[1:] + np.cumsum(turns, axis=0)])
