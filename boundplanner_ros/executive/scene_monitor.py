"""The scene, and the updates and point clouds that wait to enter it."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import islice

from boundplanner_ros.errors import InputError
from boundplanner_ros.executive.cloud_fusion import UNSEEN, Cloud
from boundplanner_ros.executive.cloud_sources import CloudSources, DatedCloud, Source, UnreadCloud
from boundplanner_ros.executive.driver import Driver
from boundplanner_ros.scene.scene import Scene

MAX_BATCH = 200
"""A flood of updates must not keep the scene from being sent."""


@dataclass(frozen=True)
class SceneUpdate:
    """A change that a user has asked for."""

    apply: Callable[[Scene], Scene]
    """May be slow. It raises `InputError` to refuse the change."""
    removed: Sequence[str] = ()
    """The ids that it removes. The cloud sources among them are no longer waited for."""
    answer: Callable[[str, int], None] | None = None
    """Tells the sender why it was refused, or "", and the scene's version. Without it, a refusal stops the arm."""


class SceneMonitor:
    """Applies updates in order, each wholly or not at all. They wait until there is a first scene.

    `stop` is called with the cause whenever the scene lacks something that its sender believes to be in it.
    """

    def __init__(self, clouds: CloudSources, driver: Driver, stop: Callable[[str], None]) -> None:
        self.scene: Scene | None = None
        self.clouds = clouds
        self.error = ""
        """Why the latest refused update or cloud was refused."""
        self.received = self.applied = 0
        """Counts of updates, refused ones included."""
        self._driver = driver
        self._stop = stop
        self._updates: deque[tuple[SceneUpdate, float]] = deque()

    @property
    def pending_since(self) -> float:
        """When the oldest waiting update arrived, on the steady clock; infinity if none waits."""
        return self._updates[0][1] if self._updates else math.inf

    def set_scene(self, scene: Scene) -> None:
        """Sends `scene` to the controller, with what the cameras have seen, and plans in it from then on."""
        with self._driver.unlocked():
            scene = self.clouds.fusion.shown_in(scene)
        self._send(scene)

    def take_over(self, held: Scene, added: Scene, min_version: int, now: float) -> None:
        """Starts from the scene that the controller holds of an earlier planner, with the obstacles of `added`."""
        extra = [obstacle for obstacle in added.obstacles.values() if obstacle.id not in held.attached]
        kept = held.with_obstacles(*extra, stamp=now) if extra else held
        kept = kept.without(UNSEEN) if UNSEEN in kept.obstacles else kept  # Our own settings say what is unseen.
        version = max(min_version, kept.version + 1)
        self.clouds.take_over(kept, now)
        self.set_scene(Scene(kept.obstacles.values(), version, kept.stamp, kept.attached.values()))

    def receive_update(self, update: SceneUpdate, steady: float) -> None:
        """Queues `update`, which has arrived at `steady` seconds on the steady clock."""
        self._updates.append((update, steady))
        self.received += 1

    def receive_cloud(self, frame: str, read: Callable[[], Cloud], stamp: float | None, now: float) -> None:
        """Queues a cloud of the source `frame`. Its `stamp` is None if it has none."""
        try:
            self.clouds.receive(frame, UnreadCloud(read, stamp, now))
        except InputError as error:  # No watchdog would miss this camera.
            self._stop(self._note_error(f"refused a point cloud: {error}"))

    def step(self) -> None:
        """Works off a batch of updates and the unread clouds, and sends the scene if they have changed it."""
        if (scene := self.scene) is None:
            return
        refusals = []
        for update, _ in list(islice(self._updates, MAX_BATCH)):
            scene, refusal = self._apply(update, scene)
            refusals.append(refusal)
        dates = {source: self._fuse_unread(source, scene) for source in list(self.clouds.sources.values())}
        try:
            with self._driver.unlocked():
                scene = self.clouds.fusion.shown_in(scene)
        except Exception as error:  # The scene lacks what the cameras believe to be in it.
            self._stop(self._note_error(f"refused the point clouds: {self._driver.explain(error)}"))
            dates = {}
        if scene is not self.scene:
            self._send(scene)
        # Only now is the work in the scene that goals are planned in and the heartbeat speaks of.
        for source, taken in dates.items():
            if taken is not None:
                source.seen = taken
                source.in_scene = True
        for refusal in refusals:
            update, _ = self._updates.popleft()
            self.applied += 1
            if update.answer is not None:
                update.answer(refusal, scene.version)

    def _send(self, scene: Scene) -> None:
        with self._driver.unlocked():
            self._driver.send_scene(scene)
        self.scene = scene

    def _apply(self, update: SceneUpdate, scene: Scene) -> tuple[Scene, str]:
        """The scene after `update`, and why it was refused or ""."""
        try:
            with self._driver.unlocked():
                scene = update.apply(scene)
        except Exception as error:
            refusal = self._driver.explain(error)
            self._note_error(f"refused an obstacle update, and the scene is unchanged: {refusal}")
            if update.answer is None:
                self._stop(self.error)
            return scene, refusal
        for id in update.removed:
            self.clouds.remove(id)
        return scene, ""

    def _fuse_unread(self, source: Source, scene: Scene) -> float | None:
        """Fuses the source's unread clouds. Returns when the latest usable one was taken; None if there is none."""
        if not source.unread:
            return None
        waiting = list(source.unread)
        source.unread.clear()
        refusal = ""
        usable: list[DatedCloud] = []
        arrival = waiting[-1].arrival
        # Newest first. What arrived before the newest usable cloud is a backlog, which would only delay the next.
        while waiting and not (usable and waiting[-1].arrival != arrival):
            arrival = waiting[-1].arrival
            try:
                with self._driver.unlocked():
                    usable.insert(0, self.clouds.read(source, waiting.pop()))
            except Exception as error:
                cause = self._refuse_cloud(source, error)
                refusal = refusal or ("" if usable else cause)
        taken = None
        for dated in sorted(usable, key=lambda dated: dated.taken):
            try:
                with self._driver.unlocked():
                    self.clouds.fuse(source, dated, scene)
                taken = dated.taken
            except Exception as error:
                refusal = self._refuse_cloud(source, error)
        source.refusal = refusal
        return taken

    def _refuse_cloud(self, source: Source, error: Exception) -> str:
        return self._note_error(f"refused a point cloud for {source.id[:100]!r}: {self._driver.explain(error)}")

    def _note_error(self, error: str) -> str:
        self.error = error
        self._driver.warn(error)
        return error
