"""The cameras. Each is one obstacle in the scene, which only a cloud that is recent and shows something changes."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, field

from boundplanner_ros.errors import InputError
from boundplanner_ros.executive.cloud_fusion import UNSEEN, Cloud, CloudFusion
from boundplanner_ros.robot.model import Robot
from boundplanner_ros.scene.clouds.view import count_returns
from boundplanner_ros.scene.scene import Scene
from boundplanner_ros.settings import Settings

ALL_CLOUDS = "cloud"
"""The id that removes every point cloud."""
CLOUD_PREFIX = "cloud:"
"""A point cloud's id is this and its frame."""
MAX_SOURCES = 16
MAX_UNREAD = 16
"""Clouds of one source."""
STAMP_TOLERANCE = 0.2
"""Seconds by which a stamp may be ahead of our clock."""
MIN_RANGE = 0.05
"""Metres. A return from nearer than this is something on the lens."""
_CLOCK_REMEDY = "or turn scene.cloud_stamps off to date clouds by their arrival"


@dataclass(frozen=True, eq=False)
class DatedCloud:
    """A cloud that has been read."""

    cloud: Cloud
    taken: float
    """Seconds on the controller's clock."""
    returns: int
    """How many of its points are valid."""


@dataclass(frozen=True)
class UnreadCloud:
    """A cloud as it has arrived. Times are seconds on the controller's clock."""

    read: Callable[[], Cloud]
    """May be slow, and may raise `InputError`."""
    stamp: float | None
    arrival: float


@dataclass(eq=False)
class Source:
    """One camera."""

    id: str
    seen: float
    """When the cloud in the scene was taken; until there is one, when the first arrived."""
    in_scene: bool = False
    unread: deque[UnreadCloud] = field(default_factory=lambda: deque(maxlen=MAX_UNREAD))
    refusal: str = ""
    """Why its latest cloud was of no use."""
    max_points: int = 0
    """In one of its usable clouds."""


class CloudSources:
    """The sources by id. `read` and `fuse` are slow, and may run beside `receive`, `age` and `blindness`."""

    def __init__(self, robot: Robot, settings: Settings) -> None:
        self.sources: dict[str, Source] = {}
        self.safety = settings.safety
        """The controller's, whose watchdog judges our `age`."""
        self.fusion = CloudFusion(robot, settings.scene)
        self._settings = settings.scene

    @property
    def stamps_count(self) -> bool:
        """Whether clouds are dated by their stamps. Without a timeout, their age does not matter."""
        return self._settings.cloud_stamps and self.safety.cloud_timeout > 0

    def warm_up(self) -> None:
        """Loads the kernels, which would otherwise hold up the first cloud."""
        self.fusion.warm_up()

    def receive(self, frame: str, cloud: UnreadCloud) -> None:
        """Queues a cloud. A source counts from its first, even one that is refused."""
        id = CLOUD_PREFIX + frame
        if id == UNSEEN:
            raise InputError(f"the frame's name {frame!r} is kept for scene.unseen_box; choose another")
        if id not in self.sources and len(self.sources) >= MAX_SOURCES:
            raise InputError(f"clouds arrive in more than {MAX_SOURCES} frames; remove the obstacle 'cloud'")
        self.sources.setdefault(id, Source(id, cloud.arrival)).unread.append(cloud)

    def take_over(self, scene: Scene, now: float) -> None:
        """The clouds in an earlier planner's scene are of unknown age, so their sources are overdue."""
        for id, obstacle in scene.obstacles.items():
            if id.startswith(CLOUD_PREFIX) and id != UNSEEN:
                self.fusion.restore(obstacle, now)
                source = self.sources.setdefault(id, Source(id, now))
                source.seen = now - self.safety.cloud_timeout
                source.in_scene = True

    def remove(self, id: str) -> None:
        """Stops watching the source or sources that a removed obstacle's id stands for, and forgets what they saw."""
        for name in (*self.sources, UNSEEN):
            if id in (name, ALL_CLOUDS):
                self.sources.pop(name, None)
                self.fusion.remove(name)

    def age(self, now: float) -> float | None:
        """Seconds since the stalest source saw what the scene shows; None if there is no cloud to wait for or go by."""
        sources = self.sources.values()
        if self.safety.require_cloud and not any(source.in_scene for source in sources):
            return None
        # After the clock was set back, a cloud from its future is no fresher than one from as long ago.
        return max((abs(now - source.seen) for source in sources), default=None)

    def blindness(self) -> str:
        """Why a source's latest cloud was refused; empty if none was."""
        return next((source.refusal for source in self.sources.values() if source.refusal), "")

    def read(self, source: Source, unread: UnreadCloud) -> DatedCloud:
        """Raises `InputError` if the cloud is malformed or late, or the camera is blind."""
        taken = self._date(source, unread)
        cloud = unread.read()
        points = cloud.points
        if points.ndim != 2 or points.shape[1] != 3:
            raise InputError(f"a cloud is points of x, y and z, not of shape {points.shape}")
        dated = DatedCloud(cloud, taken, count_returns(points, MIN_RANGE))
        self._require_sight(source, dated)
        return dated

    def fuse(self, source: Source, dated: DatedCloud, scene: Scene) -> None:
        """Adds the cloud to `fusion`, without the robot and what it carries in `scene`. Raises `InputError`."""
        self._require_sight(source, dated)  # Again, as a larger cloud may have been fused since it was read.
        self.fusion.fuse(source.id, dated.cloud, dated.taken, scene.carried)
        source.max_points = max(source.max_points, len(dated.cloud.points))

    def _date(self, source: Source, cloud: UnreadCloud) -> float:
        """When the cloud was taken. Raises `InputError` if that is in doubt, or too long ago."""
        if not self.stamps_count:
            return cloud.arrival
        if cloud.stamp is None:
            raise InputError(f"its stamp is zero, so its age is unknown; stamp it, {_CLOCK_REMEDY}")
        age = cloud.arrival - cloud.stamp
        clocks = f"synchronise the clocks and check use_sim_time, {_CLOCK_REMEDY}"
        if not age >= -STAMP_TOLERANCE:
            raise InputError(f"it is stamped {-age:.3g} s in the future; {clocks}")
        if age > self.safety.cloud_timeout:
            raise InputError(f"it was {age:.3g} s old on arrival; send fewer or smaller clouds, {clocks}")
        taken = min(cloud.stamp, cloud.arrival)
        if source.in_scene and taken < source.seen <= cloud.arrival:
            raise InputError("it is older than the one before; give each camera a frame of its own")
        return taken

    def _require_sight(self, source: Source, dated: DatedCloud) -> None:
        """A return from the robot or from beyond `cloud_range` shows that the camera sees. A missing one does not."""
        returns = dated.returns
        size = max(source.max_points, len(dated.cloud.points))
        if not returns:
            raise InputError("it has no valid points; is the lens covered?")
        if returns < self._settings.cloud_min_share * size:
            raise InputError(
                f"it has only {returns:,} valid points of up to {size:,}; is the lens covered? "
                "If the cloud is cropped or filtered, lower scene.cloud_min_share"
            )
