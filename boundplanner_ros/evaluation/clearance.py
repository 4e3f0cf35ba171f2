"""How close the body model came to the recorded scenes and to itself."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from boundplanner_ros._support.arrays import Flags, Floats, Ints
from boundplanner_ros.evaluation.bags.decoding import UNREADABLE, nanoseconds
from boundplanner_ros.evaluation.bags.recording import Recording
from boundplanner_ros.evaluation.motion import BATCH, Motion
from boundplanner_ros.robot.collision.body import Body
from boundplanner_ros.robot.collision.distances import clearances, nearest
from boundplanner_ros.scene.flat import SceneUnpacker
from boundplanner_ros.scene.scene import Scene

FARTHEST = 0.25
"""Metres. A greater clearance is given as this."""

_body = lru_cache(maxsize=2)(Body)


class Scenes:
    """The recorded scenes, each in force from its arrival; the first also before that."""

    def __init__(self, recording: Recording) -> None:
        self._recording = recording
        self._unpacker = SceneUnpacker()
        self.scene = lru_cache(maxsize=1)(self._read)
        """The scene of an index; None if the bag has no scenes, or this one is damaged."""
        self.starts: Floats = np.maximum.accumulate([-np.inf, *recording.scenes.times[1:]])

    def index_at(self, times: Floats) -> Ints:
        """The index (k,) of the scene in force at each of `times` (k,)."""
        return np.asarray(self.starts.searchsorted(times, side="right") - 1)

    def _read(self, index: int) -> Scene | None:
        if not len(self._recording.scenes):
            return None
        try:
            message = self._recording.scenes.message(index)
            return self._unpacker.unpack(message, self._recording.seconds(nanoseconds(message.header.stamp)))
        except UNREADABLE as error:
            if (note := f"A scene could not be read, so clearances are missing: {error}") not in self._recording.notes:
                self._recording.notes.append(note)
            return None


@dataclass(frozen=True)
class Clearance:
    """For each of the motion's k samples, in metres; zero or less is a contact."""

    to_scene: Floats
    """(k,); NaN where the scene is not known."""
    to_itself: Floats
    """(k,)."""
    loaded: Flags
    """(k,): whether a carried object counted as part of the body."""

    def contacts(self, samples: slice) -> int:
        """How many separate times the body touched something."""
        touching = (self.to_scene[samples] <= 0) | (self.to_itself[samples] <= 0)
        return int(np.count_nonzero(np.diff(touching.astype(int), prepend=0) > 0))


def measure_clearance(motion: Motion, scenes: Scenes, advance: Callable[[int], object]) -> Clearance:
    """`advance` is told of each further number of samples.

    A just-grasped object touches what it rests on, so it counts only from the moment that it is first clear.
    """
    gaps = np.empty((len(motion.times), 2))
    loaded = np.zeros(len(motion.times), bool)
    bare = _body(motion.robot, ())
    lifted = frozenset[str]()
    indices, firsts = np.unique(scenes.index_at(motion.times), return_index=True)
    for index, first, last in zip(indices.tolist(), firsts, [*firsts[1:], len(gaps)], strict=True):
        known = scenes.scene(index)
        scene = known or Scene()
        body = _body(motion.robot, scene.carried)
        lifted &= set(scene.attached)
        for start in range(first, last, BATCH):
            samples = slice(start, min(start + BATCH, last))
            gaps[samples] = _gaps(body, scene, motion, samples)
            loaded[samples] = bool(scene.attached)
            if lifted != set(scene.attached):
                clear = np.flatnonzero(gaps[samples, 0] > 0)
                resting = slice(start, start + clear[0]) if len(clear) else samples
                gaps[resting] = _gaps(bare, scene, motion, resting)
                loaded[resting] = False
                lifted = frozenset(scene.attached) if len(clear) else lifted
            advance(samples.stop - start)
        if known is None:
            gaps[first:last, 0] = np.nan
    return Clearance(gaps[:, 0], gaps[:, 1], loaded)


def closest_pair(motion: Motion, scenes: Scenes, clearance: Clearance, sample: int) -> str:
    """The part and the obstacle that are closest at one sample, in words."""
    time = motion.times[sample]
    scene = scenes.scene(int(scenes.index_at(time))) or Scene()
    body = _body(motion.robot, scene.carried if clearance.loaded[sample] else ())
    found = nearest(body, scene.world.frozen(time, time), motion.postures[sample], (0.0, -np.inf))
    return f"{found.part} to {found.other}" if found.part else ""


def _gaps(body: Body, scene: Scene, motion: Motion, samples: slice) -> Floats:
    postures = motion.postures[samples]
    times = motion.times[samples]
    fresh = np.ones(len(times), bool)
    if not scene.world.moves:
        fresh[1:] = np.diff(postures, axis=0).any(axis=1)
    return clearances(body, scene.world, postures[fresh], FARTHEST, times[fresh])[np.cumsum(fresh) - 1]
